"""What every scene offers: seeded videos, with the true states behind them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Episodes:
    """N videos of T frames that show O objects.

    Positions run from -1 to 1 along the frame's longer side, x to the right and y down. They serve metrics only.
    """

    frames: np.ndarray  # (N, T, H, W[, C]) uint8
    positions: np.ndarray | None = None  # (N, T, O, 2)
    velocities: np.ndarray | None = None  # (N, T, O, 2), per frame


class Scene(Protocol):
    """A source of videos. Its constructor's keyword arguments are its options in a config."""

    @property
    def objects(self) -> int:
        """How many objects each video shows."""

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Make `count` videos of `length` frames, with all randomness drawn from `rng`."""
