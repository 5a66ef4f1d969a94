"""One description of a task's actions, discrete or continuous."""

from dataclasses import dataclass
from typing import Self

import gymnasium
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F


@dataclass(frozen=True)
class ActionSpace:
    """A discrete action is an integer below `width`. A continuous one is `width` numbers, in the task's own units."""

    width: int
    low: tuple[float, ...] = ()  # the bounds of continuous actions
    high: tuple[float, ...] = ()

    @classmethod
    def of(cls, space: gymnasium.Space[object]) -> Self:
        """Describe a `Discrete` that starts at 0, or a flat and bounded `Box`, as a task's environment has them."""
        if isinstance(space, gymnasium.spaces.Box):
            return cls(space.low.size, tuple(space.low.tolist()), tuple(space.high.tolist()))
        assert isinstance(space, gymnasium.spaces.Discrete)
        return cls(int(space.n))

    @property
    def continuous(self) -> bool:
        return bool(self.low)

    @property
    def shape(self) -> tuple[int, ...]:
        """Give the shape of one action."""
        return (self.width,) if self.continuous else ()

    def encode(self, actions: Tensor) -> Tensor:
        """Encode actions for networks, (..., width): as one-hot vectors, or scaled from their bounds to ±1."""
        if not self.continuous:
            return F.one_hot(actions, self.width).float()
        low, high = _filled(self.low, like=actions), _filled(self.high, like=actions)
        return (2 * actions - low - high) / (high - low).clamp(min=1e-9)

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw uniform actions (*shape, *self.shape)."""
        if self.continuous:
            return rng.uniform(self.low, self.high, (*shape, self.width)).astype(np.float32)
        return rng.integers(self.width, size=shape)

    def rest(self, discrete: int = 0) -> np.ndarray:
        """Give the action that does least: the discrete one that is given, or the continuous one nearest to zero."""
        return np.clip(0, self.low, self.high).astype(np.float32) if self.continuous else np.array(discrete)

    def as_tensor(self, actions: np.ndarray, device: torch.device | None = None) -> Tensor:
        return torch.as_tensor(actions, dtype=torch.float32 if self.continuous else torch.int64, device=device)


def _filled(values: tuple[float, ...], like: Tensor) -> Tensor:
    """Make a vector on the device of `like`. A copy from the host would wait for the device, and filling does not."""
    return torch.stack([like.new_full((), value) for value in values])
