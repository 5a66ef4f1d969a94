"""Titles, blank frames and fades: frames that are not the scene, or only partly."""

from collections.abc import Callable

import numpy as np

from stove_pl.data.takes.changes import STILL, Changes, runs

BLANK = 0.02  # of the contrast: the range of a frame that shows nothing
FAINT = 0.35  # and that of the darkest frame of a fade
OTHER = 0.15  # of the contrast, by which most pixels of a card differ from the scene's
STEEPEST = 0.55  # the largest share of a fade that one frame may take
SAME_ROOM = 1.5  # the ratio by which the part of the picture that shows may vary
LONGEST_FADE, AHEAD, RISE = 150, 9, 1.02  # it goes on while the next frames are still so much further from the card


def cards_and_fades(changes: Changes) -> tuple[np.ndarray, np.ndarray]:
    """Which frames (T) are cards, and which lead from one to the scene or back."""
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
    """The frames after `edge` that move further and further away from it, and how far from it they end."""
    onward = range(edge + direction, len(changes) if direction > 0 else -1, direction)[: LONGEST_FADE + AHEAD]
    distances = [measure(changes.between(edge, frame)) for frame in onward[:AHEAD]]
    for length in range(len(onward)):
        distances += [measure(changes.between(edge, frame)) for frame in onward[length + AHEAD : length + AHEAD + 1]]
        if np.median(distances[length + 1 :] or [0]) <= RISE * distances[length]:
            return onward[:length], float(distances[length])
    return onward[:0], 0.0


def _only_brightens(changes: Changes, edge: int, fade: range) -> bool:
    """A fade is gradual, and shows all of the scene from its start. An object that enters an empty one does not."""
    pictures = [changes.between(edge, frame) for frame in fade]
    peaks, means = (np.array([measure(picture) for picture in pictures]) for measure in (np.max, np.mean))
    gradual = all(np.diff(level, prepend=0).max() < STEEPEST * level[-1] for level in (peaks, means))
    less, more = sorted(np.median(room) for room in np.array_split(means / peaks.clip(min=1), 2))
    return bool(gradual and more < SAME_ROOM * less)
