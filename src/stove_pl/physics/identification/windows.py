"""Tracks as the search for laws reads them, and the windows that it cuts from them."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from stove_pl.numerics.noise import MEDIAN_FOURTH_DIFFERENCE
from stove_pl.physics.laws import Laws
from stove_pl.state import Detections, Objects
from stove_pl.tracks import SURE

STILL_FRAMES = 24  # for which an object must stay in place to count as resting
MOST_FOLDS = 32  # of whole clips, in the cross-validation
FEWEST_FOLDS = 6  # of stretches of time, where the clips are too few
LEAST_NOISE = 1e-6  # in coordinates
LENGTHS = (12, 24, 48, 96)  # of a window, in frames
SHORTEST = 6  # frames of a window
CURVED = 400.0  # deviations of the noise by which a window should depart from a straight line
OVERLAP = 8  # windows that may share a frame, where there are few
CALM = 3  # frames without an impulse at the start of a window
NEARLY_WHOLE = 0.7  # of its wanted length, from which a window is as good as a whole one


@dataclass(frozen=True)
class Arrays:
    """Its fields share their first axis, and are indexed together."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, index: slice | np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))


@dataclass(frozen=True)
class Impulses(Arrays):
    """These are E changes of velocity, each between `frame` and the next."""

    clip: np.ndarray
    frame: np.ndarray
    index: np.ndarray  # of the object
    place: np.ndarray  # (E, 2)
    before: np.ndarray  # (E, 2): the velocity
    change: np.ndarray  # (E, 2)
    time: np.ndarray  # after `frame`

    @property
    def normal(self) -> np.ndarray:
        return self.change / np.linalg.norm(self.change, axis=-1, keepdims=True)


@dataclass(frozen=True)
class Windows(Arrays):
    """These are N clips or parts of them. An absent object has the weight 0, and False on the diagonal of `meets`."""

    position: np.ndarray  # (N, T, O, 2)
    weight: np.ndarray  # (N, T, O): 1 for an object in plain view
    still: np.ndarray  # (N, T, O) bool
    kind: np.ndarray  # (N, O)
    radius: np.ndarray  # (N, O)
    meets: np.ndarray  # (N, O, O) bool: which pairs can collide
    fold: np.ndarray  # (N): windows of one fold are held out together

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
        """Keep the last frames, and the objects that are seen in the first two of them."""
        part = np.s_[:, -frames:]
        there = in_a_row(self.seen[part], 2)[:, 0]
        weight = self.weight[part] * there[:, None]
        meets = self.meets & there[:, None] & there[..., None]
        return replace(self, position=self.position[part], weight=weight, still=self.still[part], meets=meets)

    def cut(self, clip: np.ndarray, start: np.ndarray, length: np.ndarray) -> Self:
        """Cut windows (W) of the objects that are seen in their first two frames. The shorter ones are padded."""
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

    def affordable(self, budget: int) -> int:
        """Count how many windows of the shortest length cost as much as `budget` windows of three objects."""
        objects = max(float(self.seen.sum(-1)[self.seen.any(-1)].mean()), 2.0)
        return max(round(budget * (3 / objects) ** 2), 16)

    def joined(self, other: Self) -> Self:
        """Put both sets in one, padded to the same frames and objects."""

        def stack(name: str, axes: tuple[int, ...]) -> np.ndarray:
            arrays = [getattr(part, name) for part in (self, other)]
            shape = np.maximum(arrays[0].shape, arrays[1].shape)
            gaps = [[(0, shape[axis] - a.shape[axis] if axis in axes else 0) for axis in range(a.ndim)] for a in arrays]
            return np.concatenate([np.pad(array, gap) for array, gap in zip(arrays, gaps, strict=True)])

        axes = {"position": (1, 2), "weight": (1, 2), "still": (1, 2), "kind": (1,), "radius": (1,), "meets": (1, 2)}
        return type(self)(**{name: stack(name, padded) for name, padded in (axes | {"fold": ()}).items()})

    def _folds(self, clip: np.ndarray, middle: np.ndarray) -> np.ndarray:
        """Make folds of whole clips if there are many, or else of stretches of time with as many windows each."""
        clips, index = np.unique(clip, return_inverse=True)
        if len(clips) >= 2 * FEWEST_FOLDS:
            return index % MOST_FOLDS
        return np.lexsort((middle, clip)).argsort() * min(FEWEST_FOLDS, len(clip)) // max(len(clip), 1)


def in_a_row(flags: np.ndarray, frames: int) -> np.ndarray:
    """Tell whether flags (N, T, ...) hold in so many frames from each on, (N, T - frames + 1, ...)."""
    return np.asarray(sliding_window_view(flags, frames, axis=1).all(-1))


def noise_of(position: np.ndarray, seen: np.ndarray) -> float:
    """Estimate the deviation of a coordinate."""
    rough = np.abs(np.diff(position, n=4, axis=1))[in_a_row(seen, 5)]
    rough = rough[rough > 0]  # a resting object may be detected in exactly the same place
    return max(float(np.median(rough)) / MEDIAN_FOURTH_DIFFERENCE, LEAST_NOISE) if rough.size else LEAST_NOISE


def stillness(position: np.ndarray, seen: np.ndarray, tolerance: float) -> np.ndarray:
    """Tell whether each frame (N, T, O) lies in a stretch in which the object stays within `tolerance` of one place."""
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


def smooth_windows(tracks: Windows, disturbed: np.ndarray, noise: float, count: int) -> Windows:
    """Cut up to `count` windows without an impulse, long enough for forces to show well above the noise.

    Where there are few frames, a weak force shows only over long windows, and those cost little.
    """
    usable = np.asarray(tracks.moving.any(-1))
    few = usable.sum() < count * LENGTHS[0]
    lengths = [max(min(LENGTHS[-1], int(usable.sum()) // 2), LENGTHS[0])] if few else LENGTHS[:2]
    for length in lengths:
        clip, start, size = _spans(usable, disturbed, length)
        # The longest, in a random order. Longer windows cost more, so there are fewer.
        order = np.lexsort((np.random.default_rng(0).random(len(clip)), -size.clip(max=NEARLY_WHOLE * length)))
        chosen = order[: max(count * LENGTHS[0] // length, 32)]
        windows = tracks.cut(clip[chosen], start[chosen], size[chosen])
        if (
            few
            or not len(windows)
            or np.median(size[chosen]) < NEARLY_WHOLE * length
            or _departure(windows) > CURVED * noise
        ):
            break
    return windows[np.flatnonzero(windows.moving[:, 0].any(-1))]


def bounce_windows(tracks: Windows, impulses: Impulses, disturbed: np.ndarray, length: int, count: int) -> Windows:
    """Cut up to `count` windows that each have an impulse, after a calm start."""
    calm = in_a_row(~disturbed & tracks.seen.any(-1), CALM)
    leads = [length // 3] if len(impulses) > 4 * count else sorted({max(length * n // 6, CALM) for n in (1, 2, 3, 4)})
    clip = np.tile(impulses.clip, len(leads))
    start = np.concatenate([impulses.frame - lead for lead in leads]).clip(min=0)
    clip, start = np.unique(np.stack([clip, start])[:, calm[clip, start.clip(max=calm.shape[1] - 1)]], axis=1)
    chosen = np.random.default_rng(0).permutation(len(clip))[:count]
    windows = tracks.cut(clip[chosen], start[chosen], (tracks.frames - start[chosen]).clip(max=length))
    return windows[np.flatnonzero(windows.moving[:, 0].any(-1))]


def _spans(usable: np.ndarray, disturbed: np.ndarray, length: int) -> np.ndarray:
    """Give the clip, the start and the length (3, W) of windows that cover each undisturbed stretch."""
    edges = np.diff(np.pad(usable & ~disturbed, [(0, 0), (1, 1)]).astype(np.int8), axis=1)
    (clips, starts), (_, stops) = (edges > 0).nonzero(), (edges < 0).nonzero()
    stride = length if usable.sum() > 200 * length else max(length // OVERLAP, 2)
    spans = []
    for clip, start, stop in zip(clips.tolist(), starts.tolist(), stops.tolist(), strict=True):
        if (size := min(stop - start, length)) >= SHORTEST:
            room = stop - start - size
            steps = max(round(room / stride), 1) if 2 * room >= stride else 0
            spans += [(clip, start + room * step // max(steps, 1), size) for step in range(steps + 1)]
    return np.array(spans, dtype=np.int64).reshape(-1, 3).T


def _departure(windows: Windows) -> float:
    """Give the typical distance of a window's middle from the mean of its ends."""
    every = np.arange(len(windows))
    last = (windows.seen.any(-1).sum(1) - 1) // 2 * 2
    bend = (windows.position[:, 0] + windows.position[every, last]) / 2 - windows.position[every, last // 2]
    counted = windows.moving[every, last]
    return float(np.median(np.linalg.norm(bend, axis=-1)[counted])) if counted.any() else 0.0
