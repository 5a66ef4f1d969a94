"""Tracks as the search for laws reads them, and the windows that it cuts from them."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from stove_pl.physics.laws import Laws
from stove_pl.state import Detections, Objects
from stove_pl.tracks import MEDIAN_FOURTH_DIFFERENCE, SURE

STILL_FRAMES = 24  # for which an object must stay in place to count as resting
MOST_FOLDS, FEWEST_FOLDS = 32, 6
LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class Windows:
    """N clips or parts of them. An object that is not there has the weight 0, and False on the diagonal of `meets`."""

    position: np.ndarray  # (N, T, O, 2)
    weight: np.ndarray  # (N, T, O): 1 for an object in plain view
    still: np.ndarray  # (N, T, O) bool
    kind: np.ndarray  # (N, O)
    radius: np.ndarray  # (N, O)
    meets: np.ndarray  # (N, O, O) bool: which pairs can collide
    fold: np.ndarray  # (N): windows of one fold are held out together

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, index: slice | np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))

    @property
    def frames(self) -> int:
        return self.position.shape[1]

    @property
    def seen(self) -> np.ndarray:
        return self.weight > 0

    @property
    def moving(self) -> np.ndarray:
        return self.seen & ~self.still

    def first(self, frames: int) -> Self:
        part = np.s_[:, :frames]
        return replace(self, position=self.position[part], weight=self.weight[part], still=self.still[part])

    def last(self, frames: int) -> Self:
        """Of the objects that are seen in the first two of those frames, in their order."""
        part = np.s_[:, -frames:]
        there = in_a_row(self.seen[part], 2)[:, 0]
        weight = self.weight[part] * there[:, None]
        meets = self.meets & there[:, None] & there[..., None]
        return replace(self, position=self.position[part], weight=weight, still=self.still[part], meets=meets)

    def cut(self, clip: np.ndarray, start: np.ndarray, length: np.ndarray) -> Self:
        """Windows (W) of the objects that are seen in their first two frames. The shorter ones are padded."""
        time = np.arange(length.max(initial=2))
        frame = (start[:, None] + time).clip(max=self.frames - 1)
        there = self.seen[clip, start] & self.seen[clip, start + 1]
        order = np.argsort(~there, axis=1, kind="stable")[:, : there.sum(1).max(initial=1)]
        there, row = np.take_along_axis(there, order, 1), clip[:, None]
        at = row[..., None], frame[..., None], order[:, None]
        return type(self)(
            self.position[at],
            self.weight[at] * (time < length[:, None])[..., None] * there[:, None],
            self.still[at],
            self.kind[row, order],
            self.radius[row, order],
            self.meets[row[..., None], order[..., None], order[:, None]] & there[:, None] & there[..., None],
            self._folds(clip, start + length // 2),
        )

    def _folds(self, clip: np.ndarray, middle: np.ndarray) -> np.ndarray:
        """Whole clips if there are many, and otherwise stretches of time with as many windows each."""
        clips, index = np.unique(clip, return_inverse=True)
        if len(clips) >= 2 * FEWEST_FOLDS:
            return index % MOST_FOLDS
        return np.lexsort((middle, clip)).argsort() * min(FEWEST_FOLDS, len(clip)) // max(len(clip), 1)


def in_a_row(flags: np.ndarray, frames: int) -> np.ndarray:
    """Whether flags (N, T, ...) hold in so many frames from each on, (N, T - frames + 1, ...)."""
    return np.asarray(sliding_window_view(flags, frames, axis=1).all(-1))


def noise_of(position: np.ndarray, seen: np.ndarray) -> float:
    """The deviation of a coordinate."""
    rough = np.abs(np.diff(position, n=4, axis=1))[in_a_row(seen, 5)]
    rough = rough[rough > 0]  # a resting object may be detected in exactly the same place
    return max(float(np.median(rough)) / MEDIAN_FOURTH_DIFFERENCE, LEAST_NOISE) if rough.size else LEAST_NOISE


def stillness(position: np.ndarray, seen: np.ndarray, tolerance: float) -> np.ndarray:
    """Whether each frame (N, T, O) lies in a stretch in which the object stays within `tolerance` of one place."""
    frames = min(STILL_FRAMES, position.shape[1])
    spans = sliding_window_view(position, frames, axis=1)
    stays = ((spans.max(-1) - spans.min(-1)).max(-1) < 2 * tolerance) & in_a_row(seen, frames)
    return ~in_a_row(~np.pad(stays, [(0, 0), (frames - 1, frames - 1), (0, 0)]), frames)


def windows_of(seen: Detections, objects: Objects, meets: Tensor, laws: Laws) -> Windows:
    """Convert the detections (B, T, O, ...) of some objects (B, O, ...)."""
    position = seen.position.mean.numpy(force=True).astype(np.float64)
    weight = np.ones(position.shape[:3])
    if seen.certainty is not None:
        weight *= (seen.certainty * (seen.certainty > SURE))[..., 0].numpy(force=True)
    still = stillness(position, weight > 0, laws.rest) if laws.rest else weight < 0
    bodies = laws.kind_of(objects.kind), objects.half_extent.mean(-1).cpu().double(), meets
    kind, radius, pairs = (tensor.numpy(force=True) for tensor in bodies)
    return Windows(position, weight, still, kind, radius, pairs, np.arange(len(position)))
