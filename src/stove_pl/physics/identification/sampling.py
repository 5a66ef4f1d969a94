"""Which windows of the tracks the search looks at."""

import numpy as np

from stove_pl.physics.identification.bounces import Impulses
from stove_pl.physics.identification.windows import Windows, in_a_row

LENGTHS = (12, 24, 48, 96)  # of a window, in frames
SHORTEST = 6
CURVED = 400.0  # deviations of the noise by which a window should depart from a straight line
OVERLAP = 8  # windows that may share a frame, where there are few
CALM = 3  # frames without an impulse at the start of a window


def affordable(tracks: Windows, budget: int) -> int:
    """How many windows of the shortest length cost as much as `budget` windows of three objects."""
    objects = max(float(tracks.seen.sum(-1)[tracks.seen.any(-1)].mean()), 2.0)
    return max(round(budget * (3 / objects) ** 2), 16)


def smooth_windows(tracks: Windows, disturbed: np.ndarray, noise: float, count: int) -> Windows:
    """Up to `count` windows without an impulse, long enough for forces to show well above the noise.

    Where there are few frames, a weak force shows only over long windows, and those cost little.
    """
    usable = np.asarray(tracks.moving.any(-1))
    few = usable.sum() < count * LENGTHS[0]
    lengths = [max(min(LENGTHS[-1], int(usable.sum()) // 2), LENGTHS[0])] if few else LENGTHS[:2]
    for length in lengths:
        clip, start, size = _spans(usable, disturbed, length)
        # The longest, in a random order. Longer windows cost more, so there are fewer.
        order = np.lexsort((np.random.default_rng(0).random(len(clip)), -size.clip(max=0.7 * length)))
        chosen = order[: max(count * LENGTHS[0] // length, 32)]
        windows = tracks.cut(clip[chosen], start[chosen], size[chosen])
        if few or not len(windows) or np.median(size[chosen]) < 0.7 * length or _departure(windows) > CURVED * noise:
            break
    return windows[np.flatnonzero(windows.moving[:, 0].any(-1))]


def bounce_windows(tracks: Windows, impulses: Impulses, disturbed: np.ndarray, length: int, count: int) -> Windows:
    """Up to `count` windows that each have an impulse, after a calm start."""
    calm = in_a_row(~disturbed & tracks.seen.any(-1), CALM)
    leads = [length // 3] if len(impulses) > 4 * count else sorted({max(length * n // 6, CALM) for n in (1, 2, 3, 4)})
    clip = np.tile(impulses.clip, len(leads))
    start = np.concatenate([impulses.frame - lead for lead in leads]).clip(min=0)
    clip, start = np.unique(np.stack([clip, start])[:, calm[clip, start.clip(max=calm.shape[1] - 1)]], axis=1)
    chosen = np.random.default_rng(0).permutation(len(clip))[:count]
    windows = tracks.cut(clip[chosen], start[chosen], (tracks.frames - start[chosen]).clip(max=length))
    return windows[np.flatnonzero(windows.moving[:, 0].any(-1))]


def joined(first: Windows, second: Windows) -> Windows:
    """Both sets in one, padded to the same frames and objects."""

    def stack(name: str, axes: tuple[int, ...]) -> np.ndarray:
        arrays = [getattr(part, name) for part in (first, second)]
        shape = np.maximum(arrays[0].shape, arrays[1].shape)
        gaps = [[(0, shape[axis] - a.shape[axis] if axis in axes else 0) for axis in range(a.ndim)] for a in arrays]
        return np.concatenate([np.pad(array, gap) for array, gap in zip(arrays, gaps, strict=True)])

    axes = {"position": (1, 2), "weight": (1, 2), "still": (1, 2), "kind": (1,), "radius": (1,), "meets": (1, 2)}
    return Windows(**{name: stack(name, padded) for name, padded in (axes | {"fold": ()}).items()})


def _spans(usable: np.ndarray, disturbed: np.ndarray, length: int) -> np.ndarray:
    """The clip, the start and the length (3, W) of windows that cover each undisturbed stretch."""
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
    """The typical distance of a window's middle from the mean of its ends."""
    every = np.arange(len(windows))
    last = (windows.seen.any(-1).sum(1) - 1) // 2 * 2
    bend = (windows.position[:, 0] + windows.position[every, last]) / 2 - windows.position[every, last // 2]
    counted = windows.moving[every, last]
    return float(np.median(np.linalg.norm(bend, axis=-1)[counted])) if counted.any() else 0.0
