"""Errors inside another party's environment, told apart from ours."""

from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb
from typing import Any, NamedTuple, SupportsFloat

import gymnasium
import numpy as np

# The modules that only pass a call on to the environment.
MESSENGERS = ("contextlib", "importlib", "gymnasium.core", "gymnasium.envs.registration", "gymnasium.wrappers")
ADAPTERS = ("stove_envs.failures", "stove_envs.gym_task", "stove_envs.seeding")
LONGEST_QUOTE = 300  # characters of the environment's own message


class EnvironmentFailure(ValueError):
    """An environment raised an exception, which is this one's cause, or gave something that Gymnasium's API forbids."""


class Place(NamedTuple):
    module: str
    file: str
    line: int


def own_place(error: BaseException) -> Place | None:
    """Find the last line of the environment's own package that ran before the error, if any did."""
    frames = walk_tb(error.__traceback__)
    places = [Place(frame.f_globals.get("__name__", ""), frame.f_code.co_filename, line) for frame, line in frames]
    places = [place for place in places if not place.module.startswith((*MESSENGERS, *ADAPTERS))]
    if not places:
        return None
    package = places[0].module.partition(".")[0]
    return [place for place in places if place.module.partition(".")[0] == package][-1]


@contextmanager
def blaming(name: str, method: str) -> Iterator[None]:
    """Turn what is raised within into a failure of the environment `name`."""
    try:
        yield
    except Exception as error:
        # A signal's handler raises stove_pl's request to stop in whatever code is running.
        if isinstance(error, MemoryError) or type(error).__module__.startswith("stove_pl."):
            raise
        raise EnvironmentFailure(_describe(name, method, error)) from error


def _describe(name: str, method: str, error: BaseException) -> str:
    if own_place(error) is None and error.__cause__ is not None:  # `gymnasium.make` raises some errors anew
        error = error.__cause__
    quote = " ".join(str(error).split())[:LONGEST_QUOTE]
    what = f"{type(error).__name__}: {quote}" if quote else type(error).__name__
    if (place := own_place(error)) is not None:
        where = f" ({place.file}:{place.line}); mend the environment, or check its options"
    elif method == "make":
        where = "; check its options and its registration"
    else:
        where = "; check that it follows Gymnasium's API"
    return f"the environment {name} failed in its own {method}: {what}{where}"


class Blamed(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Whatever the environment raises becomes an `EnvironmentFailure`."""

    def __init__(self, environment: gymnasium.Env[Any, Any], name: str) -> None:
        super().__init__(environment)
        self.name = name

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        with blaming(self.name, "reset"):
            observation, info = self.env.reset(seed=seed, options=options)
            return observation, info or {}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        with blaming(self.name, "step"):
            observation, reward, ended, cut, info = self.env.step(action)
            return observation, float(np.asarray(reward).item()), bool(ended), bool(cut), info or {}

    def render(self) -> Any:
        with blaming(self.name, "render"):
            return self.env.render()

    def close(self) -> None:
        with blaming(self.name, "close"):
            self.env.close()
