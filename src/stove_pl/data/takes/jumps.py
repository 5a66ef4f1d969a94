"""Where a video jumps: in its timestamps, or in its pictures."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from stove_pl.data.takes.changes import Changes

GAP = 1.7  # times the usual step. A lost frame gives 2, and a browser's coarse clock up to 1.5.
NEARBY = 15  # steps, whose median is the usual one where the rate changes
CUT = 2.5  # times the change in the frames around it
AROUND = 4  # frames on each side
PLAIN = 0.15  # of the contrast, by which a pixel must change to count; a new key frame of a still scene does not
BOTH_WAYS = 0.15  # the least ratio of what gets darker to what gets lighter, or the reverse
EDGE = 2  # pixels
WHOLE = 0.25  # the share of the pixels whose change is a cut in any case


def gaps(clock: np.ndarray) -> np.ndarray:
    """Which frames (T) come much later, or much sooner, after the one before than most do, and than those nearby."""
    steps = np.diff(clock)
    overall, nearby = np.quantile(steps, 0.5, method="lower"), ndimage.median_filter(steps, NEARBY, mode="mirror")
    uneven = [(steps > GAP * usual) | (GAP * steps < usual) | (steps <= 0) for usual in (overall, nearby)]
    return np.concatenate([[False], uneven[0] & uneven[1] & (overall > 0)])


def cuts(changes: Changes, ignored: np.ndarray) -> np.ndarray:
    """Which frames (T) differ from the one before by far more than motion, before or after it, accounts for."""
    marked = np.zeros(len(changes), bool)
    considered = np.flatnonzero(~ignored[1:]) + 1
    if len(considered) <= 2 * AROUND:
        return marked
    change = changes.blurred[considered]
    windows = sliding_window_view(np.pad(change, AROUND, mode="reflect"), 2 * AROUND + 1)
    before, after = (np.median(side, axis=1) for side in (windows[:, :AROUND], windows[:, -AROUND:]))
    nearest = windows[:, [AROUND - 1, AROUND + 1]].max(1)
    sudden = (change > CUT * np.max([before, after, nearest], axis=0)) & (change > np.quantile(change, 0.9))
    for frame in considered[sudden]:
        marked[frame] = _rearranges(changes, frame)
    return marked


def _rearranges(changes: Changes, frame: int) -> bool:
    """At a cut, things go from some places and come to others. A caption, or an object, only comes or only goes."""
    before, after = changes.frames[frame - 1 : frame + 1].astype(np.int32)
    plain = np.maximum(_beyond_a_nudge(before, after), _beyond_a_nudge(after, before)) > PLAIN * changes.contrast
    change = after[plain] - before[plain]
    less, more = np.sort([change.clip(min=0).sum(0), (-change).clip(min=0).sum(0)], axis=0).sum(1)
    patches, _ = ndimage.label(np.abs(after - before).max(-1) > PLAIN * changes.contrast)
    at_edges = {*patches[:EDGE].flat, *patches[-EDGE:].flat, *patches[:, :EDGE].flat, *patches[:, -EDGE:].flat}
    only_at_edges = set(patches[plain]) <= at_edges  # one object leaves, and another enters
    return bool((less > BOTH_WAYS * more and not only_at_edges) or plain.mean() > WHOLE)


def _beyond_a_nudge(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How far each pixel (H, W) of `second` is from all that a shift of `first` by one pixel could put there."""
    low, high = (extreme(first, size=(3, 3, 1)) for extreme in (ndimage.minimum_filter, ndimage.maximum_filter))
    return np.maximum(low - second, second - high).max(-1)
