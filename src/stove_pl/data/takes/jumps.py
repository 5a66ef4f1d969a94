"""Where a video leaves its scene: at gaps in its timestamps, at cuts, and in titles, blank frames and fades."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from stove_pl.data.takes.changes import STILL, Changes, runs

GAP = 1.7  # times the usual step. A lost frame gives 2, and a browser's coarse clock up to 1.5.
NEARBY = 15  # steps, whose median is the usual one where the rate changes
CUT = 2.5  # times the change in the frames around it
RARE = 0.9  # the quantile of all the video's changes that a cut must pass too
AROUND = 4  # frames on each side
PLAIN = 0.15  # of the contrast, by which a pixel must change to count; a new key frame of a still scene does not
BOTH_WAYS = 0.15  # the least ratio of what gets darker to what gets lighter, or the reverse
EDGE = 2  # pixels
WHOLE = 0.25  # the share of the pixels whose change is a cut in any case
BLANK = 0.02  # of the contrast: the range of a frame that shows nothing
FAINT = 0.35  # of the contrast: the range of the darkest frame of a fade
OTHER = 0.15  # of the contrast, by which most pixels of a card differ from the scene's
STEEPEST = 0.55  # the largest share of a fade that one frame may take
SAME_ROOM = 1.5  # the ratio by which the part of the picture that shows may vary
LONGEST_FADE = 150  # frames
AHEAD = 9  # frames that are looked at, to tell whether a fade goes on
RISE = 1.02  # it does while those are so many times as far from the card


def gaps(clock: np.ndarray) -> np.ndarray:
    """Tell which frames (T) come much later or sooner after the one before than most do, and than those nearby."""
    steps = np.diff(clock)
    overall, nearby = np.quantile(steps, 0.5, method="lower"), ndimage.median_filter(steps, NEARBY, mode="mirror")
    uneven = [(steps > GAP * usual) | (GAP * steps < usual) | (steps <= 0) for usual in (overall, nearby)]
    return np.concatenate([[False], uneven[0] & uneven[1] & (overall > 0)])


def cuts(changes: Changes, ignored: np.ndarray) -> np.ndarray:
    """Tell which frames (T) differ from the one before by far more than motion, before or after it, accounts for."""
    marked = np.zeros(len(changes), bool)
    considered = np.flatnonzero(~ignored[1:]) + 1
    if len(considered) <= 2 * AROUND:
        return marked
    change = changes.blurred[considered]
    windows = sliding_window_view(np.pad(change, AROUND, mode="reflect"), 2 * AROUND + 1)
    before, after = (np.median(side, axis=1) for side in (windows[:, :AROUND], windows[:, -AROUND:]))
    nearest = windows[:, [AROUND - 1, AROUND + 1]].max(1)
    sudden = (change > CUT * np.max([before, after, nearest], axis=0)) & (change > np.quantile(change, RARE))
    for frame in considered[sudden]:
        marked[frame] = _rearranges(changes, frame)
    return marked


def _rearranges(changes: Changes, frame: int) -> bool:
    """Tell whether things go from some places and come to others, as at a cut. A caption only comes, or only goes."""
    before, after = changes.frames[frame - 1 : frame + 1].astype(np.int32)
    plain = np.maximum(_beyond_a_nudge(before, after), _beyond_a_nudge(after, before)) > PLAIN * changes.contrast
    change = after[plain] - before[plain]
    less, more = np.sort([change.clip(min=0).sum(0), (-change).clip(min=0).sum(0)], axis=0).sum(1)
    patches, _ = ndimage.label(np.abs(after - before).max(-1) > PLAIN * changes.contrast)
    at_edges = {*patches[:EDGE].flat, *patches[-EDGE:].flat, *patches[:, :EDGE].flat, *patches[:, -EDGE:].flat}
    only_at_edges = set(patches[plain]) <= at_edges  # one object leaves, and another enters
    return bool((less > BOTH_WAYS * more and not only_at_edges) or plain.mean() > WHOLE)


def _beyond_a_nudge(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Measure how far each pixel (H, W) of `second` is from all that a one-pixel shift of `first` could put there."""
    low, high = (extreme(first, size=(3, 3, 1)) for extreme in (ndimage.minimum_filter, ndimage.maximum_filter))
    return np.maximum(low - second, second - high).max(-1)


def cards_and_fades(changes: Changes) -> tuple[np.ndarray, np.ndarray]:
    """Tell which frames (T) are cards, and which lead from one to the scene or back."""
    faint = changes.range < FAINT * changes.contrast
    unchanged = changes.peak[1:] <= STILL * changes.contrast / 4
    cards = changes.range <= BLANK * changes.contrast
    fades = np.zeros(len(changes), bool)
    if cards.all():
        return fades, fades.copy()

    for start, stop in runs(faint):
        darkest = start + np.flatnonzero(changes.range[start:stop] <= changes.range[start:stop].min() + 1)
        for edge, direction in ((darkest[0], -1), (darkest[-1], 1)):
            fade, _ = _fade(changes, edge, direction, np.max)
            if len(fade) > 1 and not faint[fade[-1]] and _only_brightens(changes, edge, fade):
                fades[[edge, *fade]] = True

    pictures = [slice(start, stop + 1) for start, stop in runs(unchanged)]
    for picture in (picture for picture in pictures if not faint[picture.start] and changes.is_still(picture)):
        edges = [edge for edge in ((picture.start, -1), (picture.stop - 1, 1)) if 0 <= sum(edge) < len(changes)]
        ways_out = [_fade(changes, edge, direction, np.median) for edge, direction in edges]
        if ways_out and all(distance > OTHER * changes.contrast for _, distance in ways_out):
            cards[picture] = True
            fades[[frame for fade, _ in ways_out for frame in fade]] = True
    return cards, fades & ~cards


def _fade(changes: Changes, edge: int, direction: int, measure: Callable[[np.ndarray], float]) -> tuple[range, float]:
    """Give the frames after `edge` that move further and further away from it, and how far from it they end."""
    onward = range(edge + direction, len(changes) if direction > 0 else -1, direction)[: LONGEST_FADE + AHEAD]
    distances = [measure(changes.between(edge, frame)) for frame in onward[:AHEAD]]
    for length in range(len(onward)):
        distances += [measure(changes.between(edge, frame)) for frame in onward[length + AHEAD : length + AHEAD + 1]]
        if np.median(distances[length + 1 :] or [0]) <= RISE * distances[length]:
            return onward[:length], float(distances[length])
    return onward[:0], 0.0


def _only_brightens(changes: Changes, edge: int, fade: range) -> bool:
    """Tell a fade, which shows all of the scene from its start, from an object that enters an empty scene."""
    pictures = [changes.between(edge, frame) for frame in fade]
    peaks, means = (np.array([measure(picture) for picture in pictures]) for measure in (np.max, np.mean))
    gradual = all(np.diff(level, prepend=0).max() < STEEPEST * level[-1] for level in (peaks, means))
    less, more = sorted(np.median(room) for room in np.array_split(means / peaks.clip(min=1), 2))
    return bool(gradual and more < SAME_ROOM * less)
