"""The two kinds of actions that tasks have: whole numbers from 0, and flat vectors within bounds."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces


def plain_space(space: spaces.Space[Any], name: str) -> spaces.Space[Any]:
    """Give the space that stands for the actions of the environment `name`."""
    if isinstance(space, spaces.Discrete):
        return spaces.Discrete(int(space.n))
    if not isinstance(space, spaces.Box) or space.low.size == 0:
        raise ValueError(
            f"the actions of {name} are {type(space).__name__}, but planning needs Discrete ones or a Box of numbers; "
            "convert them with a gymnasium.ActionWrapper"
        )
    if not space.is_bounded() or max(-space.low.min(), space.high.max()) >= np.finfo(np.float32).max:
        raise ValueError(f"the actions of {name} are unbounded; give its action_space a finite low and high")
    return spaces.Box(space.low.ravel().astype(np.float32), space.high.ravel().astype(np.float32), dtype=np.float32)


class PlainActions(gymnasium.ActionWrapper[Any, Any, Any]):
    """It takes the actions of `plain_space`. A continuous action beyond its bounds is clipped."""

    def __init__(self, environment: gymnasium.Env[Any, Any], name: str) -> None:
        super().__init__(environment)
        self.action_space = plain_space(environment.action_space, name)

    def action(self, action: Any) -> Any:
        own = self.env.action_space
        if isinstance(own, spaces.Discrete):
            return int(action) + int(own.start)
        assert isinstance(own, spaces.Box)
        numbers = np.reshape(action, own.shape).clip(own.low, own.high)
        return np.asarray(numbers if np.issubdtype(own.dtype, np.floating) else numbers.round(), own.dtype)
