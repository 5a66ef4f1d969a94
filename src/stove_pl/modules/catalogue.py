"""The stages that a config can list."""

import pkgutil
import re
from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from stove_pl.config.checking import check_name
from stove_pl.config.schema import Config, StageConfig
from stove_pl.errors import StoveError
from stove_pl.modules import stages
from stove_pl.modules.base import Estimator, Stage
from stove_pl.modules.stage import StageModule

AnyStage = TypeVar("AnyStage", bound=type[Stage])
_REGISTERED: dict[str, type[Stage]] = {}


def register_stage(name: str) -> Callable[[AnyStage], AnyStage]:
    """Give a decorator that lets `stages` list a class. A `StageModule`'s `Settings` become the section `name`."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w-]*", name):
        raise StoveError(
            f"a stage's name has letters, digits, '-' and '_', as in @register_stage('mine'), not {name!r}"
        )
    if name in Config.model_fields or hasattr(Config, name) or name in ("val", "test", "out", "seeds", "extends"):
        raise StoveError(f"'{name}' has a meaning in configs already; choose another name for the stage")

    def decorate(stage: AnyStage) -> AnyStage:
        is_stage = isinstance(stage, type) and issubclass(stage, StageModule | Estimator)
        if not (is_stage and issubclass(getattr(stage, "Settings", StageConfig), StageConfig)):
            raise StoveError(
                f"the stage '{name}' must extend StageModule or Estimator, and any Settings StageModule.Settings"
            )
        known = (_REGISTERED if is_built_in(stage) else all_stages()).get(name, stage)
        known = stage if is_built_in(known) and issubclass(known, Estimator) else known  # no config depends on those
        if (known.__module__, known.__qualname__) != (stage.__module__, stage.__qualname__):
            raise StoveError(f"the stage '{name}' is already defined in {known.__module__}; choose another name")
        _REGISTERED[name] = stage
        return stage

    return decorate


def all_stages() -> dict[str, type[Stage]]:
    _import_built_in()
    return _REGISTERED


def gradient_stages() -> dict[str, type[StageModule[Any]]]:
    return {name: stage for name, stage in all_stages().items() if issubclass(stage, StageModule)}


def stage_class(name: str) -> type[Stage]:
    check_name("stage", name, all_stages())
    return all_stages()[name]


def trained_parts(names: Iterable[str]) -> set[str]:
    """Give the parts of a model that these stages train."""
    return {part for name in names for part in stage_class(name).trains}


def renewed_parts(names: Iterable[str]) -> set[str]:
    """Give the parts that start untrained when these stages go on from a stored model."""
    return {part for name in names for part in stage_class(name).renews}


def any_wide(names: Iterable[str]) -> bool:
    """Tell whether any of these stages gains from several threads. A stored model's own stage may not be imported."""
    return any(all_stages()[name].wide for name in names if name in all_stages())


def is_built_in(stage: type) -> bool:
    return stage.__module__.startswith(f"{stages.__name__}.")


@cache
def _import_built_in() -> None:
    for module in pkgutil.iter_modules(stages.__path__):
        import_module(f"{stages.__name__}.{module.name}")
