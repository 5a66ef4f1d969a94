"""What every scene offers: seeded videos, with the true states behind them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np


@dataclass(frozen=True)
class Episodes:
    """Episodes are N videos of T frames that show O objects.

    Positions run from -1 to 1 along the frame's longer side, x to the right and y down. They serve metrics only.
    """

    frames: np.ndarray  # (N, T, H, W[, C]) uint8
    positions: np.ndarray | None = None  # (N, T, O, 2)
    velocities: np.ndarray | None = None  # (N, T, O, 2), per frame
    actions: np.ndarray | None = None  # (N, T-1) whole numbers or (N, T-1, D) floats, from frame t to t+1
    rewards: np.ndarray | None = None  # (N, T-1)
    lengths: np.ndarray | None = None  # (N): the frames after these are padding
    ended: np.ndarray | None = None  # (N): whether the last step ended the task, as opposed to the recording
    present: np.ndarray | None = None  # (N, T, O): whether any part of the object is within the frame, hidden or not
    visible: np.ndarray | None = None  # (N, T, O): the share of it that shows
    masks: np.ndarray | None = None  # (N, T, H, W): 0 for no object, and o + 1 where object o shows
    angles: np.ndarray | None = None  # (N, T, O): in radians, from x toward y

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join all videos of `parts`, which have one length and the same arrays."""
        names = [name for name, array in vars(parts[0]).items() if array is not None]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


class Scene(Protocol):
    """A scene is a source of videos. Its constructor's keyword arguments are its options in a config."""

    @property
    def objects(self) -> int | None:
        """Tell how many objects each video shows. None leaves them to be counted in the frames."""

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Make `count` videos of `length` frames, with all randomness drawn from `rng`."""
