"""The true states that an environment may give in its infos, for metrics and the supervised baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stove_envs.failures import EnvironmentFailure

KEY = "stove_true_state"
NAME_SETS = ({"positions"}, {"positions", "velocities"})  # that a true state may have


def true_state(info: Mapping[str, Any], like: Mapping[str, np.ndarray] | None = None) -> dict[str, np.ndarray]:
    """Give the arrays (O, 2) under `KEY`, if any. They must have the names and shapes of `like`, an earlier state."""
    if like is not None and not like:
        return {}
    try:
        state = {name: np.asarray(values, float) for name, values in info.get(KEY, {}).items()}
    except (AttributeError, TypeError, ValueError):
        raise _failure("is no dict of arrays") from None
    shapes = {name: values.shape for name, values in state.items()}
    if like is not None and shapes != {name: values.shape for name, values in like.items()}:
        raise _failure("is missing after some calls of reset or step, or changes its shape")
    if state and (set(state) not in NAME_SETS or set(shapes.values()) != {(*shapes["positions"][:1], 2)}):
        raise _failure(f"has the shapes {shapes}")
    if not all(np.isfinite(values).all() for values in state.values()):
        raise _failure("has numbers that are not finite")
    return state


def _failure(fault: str) -> EnvironmentFailure:
    return EnvironmentFailure(
        f"the environment's info['{KEY}'] {fault}; give 'positions' and perhaps 'velocities' there, each (objects, 2), "
        "after every reset and step, or leave it out"
    )
