"""Repeatable episodes in environments that take no seed, or that draw from the global generators."""

import inspect
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

RESET_KEYWORDS = frozenset({"seed", "options"})


def seedable(environment: gymnasium.Env[Any, Any]) -> gymnasium.Env[Any, Any]:
    """Wrap the environment so that the seed of its `reset` decides the episode."""
    return OwnGlobalGenerators(_with_full_resets(environment))


def _with_full_resets(environment: gymnasium.Env[Any, Any]) -> gymnasium.Env[Any, Any]:
    """Gymnasium's wrappers always pass both keywords on, so each layer that lacks one is wrapped where it is."""
    if isinstance(environment, gymnasium.Wrapper):
        environment.env = _with_full_resets(environment.env)
    parameters = inspect.signature(environment.reset).parameters
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
        return environment
    taken = RESET_KEYWORDS & set(parameters)
    return environment if taken == RESET_KEYWORDS else FullReset(environment, taken)


class FullReset(gymnasium.Wrapper[Any, Any, Any, Any]):
    """It passes on only the keywords that the environment's `reset` has `taken`."""

    def __init__(self, environment: gymnasium.Env[Any, Any], taken: frozenset[str]) -> None:
        super().__init__(environment)
        self.taken = taken

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if "seed" not in self.taken:
            gymnasium.Env.reset(self.unwrapped, seed=seed)  # seeds its `np_random`
        given: dict[str, Any] = {"seed": seed, "options": options}
        return self.env.reset(**{name: given[name] for name in self.taken})


class OwnGlobalGenerators(gymnasium.Wrapper[Any, Any, Any, Any]):
    """From a seeded reset on, `np.random` and `random` follow that seed while the environment's code runs.

    So environments that are played side by side disturb neither each other nor the caller.
    """

    def __init__(self, environment: gymnasium.Env[Any, Any]) -> None:
        super().__init__(environment)
        self._numpy: np.random.BitGenerator | None = None
        self._python: tuple[Any, ...] = ()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._numpy = np.random.MT19937(seed)
            self._python = random.Random(seed).getstate()
        with self._generators():
            return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        with self._generators():
            return self.env.step(action)

    def render(self) -> Any:
        with self._generators():
            return self.env.render()

    @contextmanager
    def _generators(self) -> Iterator[None]:
        if self._numpy is None:
            yield
            return
        callers_numpy, callers_python = get_bit_generator(), random.getstate()
        set_bit_generator(self._numpy)
        random.setstate(self._python)
        try:
            yield
        finally:
            self._python = random.getstate()
            set_bit_generator(callers_numpy)
            random.setstate(callers_python)
