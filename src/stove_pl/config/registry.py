"""Parts by name. A config or checkpoint only ever holds the name; modules are imported when the user names them."""

import importlib
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import create_model

from stove_envs import EnvironmentFailure
from stove_pl.config.checking import check_name
from stove_pl.config.schema import Part
from stove_pl.config.validation import Section, validate
from stove_pl.errors import StoveError, first_line, missing_path

T = TypeVar("T")
Factory = TypeVar("Factory", bound=Callable[..., Any])


class Registry(Generic[T]):
    """It holds the choices for the setting `key`, whose options are their parameters but `spec` and `config`."""

    def __init__(self, key: str, **built_in: Callable[..., T]) -> None:
        self.key, self.factories = key, built_in

    def register(self, name: str) -> Callable[[Factory], Factory]:
        """Give a class decorator that lets configs select the class by `name`. It replaces a built-in of that name."""

        def decorate(factory: Factory) -> Factory:
            known = self.factories.get(name, factory)
            known = factory if known.__module__.startswith(("stove_pl.", "stove_envs.")) else known
            if (known.__module__, known.__qualname__) != (factory.__module__, factory.__qualname__):
                raise StoveError(f"{self.key} '{name}' is already defined in {known.__module__}; choose another name")
            self.factories[name] = factory
            return factory

        return decorate

    def complete(self, part: Part) -> Part:
        """Check the options and spell out their defaults, so that a stored config never depends on later ones."""
        return Part(name=part.name, **self._options(part).model_dump(mode="json"))

    def build(self, part: Part, *spec: Any) -> T:
        options = dict(self._options(part))
        with self.blaming(part):
            return self.factories[part.name](*spec, **options)

    @contextmanager
    def blaming(self, part: Part) -> Iterator[None]:
        """Put a `ValueError` within down to the part's options, unless it is an environment's own failure."""
        try:
            yield
        except EnvironmentFailure:
            raise
        except ValueError as error:
            raise StoveError(f"{self.key} '{part.name}': {first_line(error)}") from error

    def factory(self, part: Part) -> Callable[..., T]:
        check_name(self.key, part.name, self.factories)
        return self.factories[part.name]

    def _options(self, part: Part) -> Section:
        factory = self.factory(part)
        fields: dict[str, Any] = {
            name: (Any if p.annotation is p.empty else p.annotation, _default(factory, p))
            for name, p in inspect.signature(factory, eval_str=True).parameters.items()
            if name not in ("spec", "config") and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        }
        return validate(create_model("Options", __base__=Section, **fields), part.options, f"{self.key}.")


def _default(factory: Any, parameter: inspect.Parameter) -> Any:
    """Give the default for pydantic. A dataclass's signature has only a placeholder for one that is made anew."""
    field = getattr(factory, "__dataclass_fields__", {}).get(parameter.name)
    if field is not None and callable(field.default_factory):
        return field.default_factory()
    return ... if parameter.default is parameter.empty else parameter.default


def import_modules(names: Iterable[str]) -> None:
    """Import the user's modules, by name or by the path of a .py file, so that their parts register."""
    for name in names:
        folder, module = Path.cwd(), name
        if name.endswith(".py"):
            path = Path(name).expanduser()
            if not path.is_file():
                raise missing_path("the module", path)
            folder, module = path.resolve().parent, path.stem
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise StoveError(f"cannot import '{name}': {error}; give a module's name or a .py file's path") from None
