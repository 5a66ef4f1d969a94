"""Frames that only repeat the one before, as when 25 frames a second are saved as 30."""

import numpy as np
from scipy import ndimage

from stove_pl.data.takes.changes import Changes

LONGEST = 4  # repeats in a row; a longer pause is rest
FALL = 0.03  # a repeat has at most this share of the change in the frames around it
MOVING = 0.1  # of the contrast, by which some pixel of those must change
REFRESH = 0.2  # of the usual change: by so much a codec may alter a frame that it repeats
FEWEST_RECURRENCES = 3  # that establish a period
FEW = 0.1  # the share of exceptions that a regular pattern may have
LONGEST_PATTERN = 30  # frames; 24 a second that are saved as 25 have one repeat in 25
VOTERS = 5  # the nearest plain frames at the same place in the pattern, which settle one that is not plain


def repeats(changes: Changes, ignored: np.ndarray) -> np.ndarray:
    """Tell which frames (T) are repeats: motion stops dead, and then goes on as it was."""
    pauses = [pause for pause in _pauses(changes) if not ignored[pause.start - 1 : pause.stop + 1].any()]
    onward = [pause for pause in pauses if not _turns_back(changes, pause)]
    if (by_pattern := _by_pattern(changes, onward)) is not None:
        return by_pattern
    marked = np.zeros(len(changes), bool)
    if _is_slow_motion(onward, changes):
        return marked
    # Among regular repeats, one that falls on a turning point is a repeat too.
    regular = len(onward) > max((1 - 2 * FEW) * len(pauses), 4)
    for pause in pauses if regular else onward:
        marked[pause] = True
    if regular:  # so is one at either end, which has motion on one side only
        longest = max(pause.stop - pause.start for pause in onward)
        for inward in (np.arange(1, longest + 2), -np.arange(1, longest + 2)):
            energy = changes.energy[inward]
            marked[inward[: np.argmax(energy > FALL * energy.max())]] = True
    return marked


def _by_pattern(changes: Changes, pauses: list[slice]) -> np.ndarray | None:
    """Find the repeats (T), if the plain ones recur with a period.

    Where things move slowly or rest, a repeat looks like any other frame, and only the pattern tells them apart.
    """
    if not pauses:
        return None
    usual = np.median([changes.energy[pause.stop] for pause in pauses])
    moving = (changes.peak > MOVING * changes.contrast) & (changes.energy > REFRESH * usual)
    paused = np.zeros(len(changes), bool)
    for pause in pauses:
        paused[pause] = True
    plain = moving | paused
    if (period := _period(paused, plain)) is None:
        return None
    marked = np.zeros(len(changes), bool)
    for phase in range(period):
        frames = np.arange(phase, len(changes), period)
        if len(voters := frames[plain[frames]]):
            votes = ndimage.uniform_filter1d(paused[voters].astype(float), VOTERS, mode="reflect")
            marked[frames] = np.interp(frames, voters, votes) > 0.5
    marked &= ~moving
    for pause in (pause for pause in pauses if not marked[pause].any()):
        marked[pause] = True
    marked[0] = False
    return marked


def _period(paused: np.ndarray, plain: np.ndarray) -> int | None:
    """Give the fewest frames after which nearly every plain repeat is followed by another."""
    for period in range(2, min(LONGEST_PATTERN, len(paused) // FEWEST_RECURRENCES) + 1):
        earlier, later = paused[:-period], paused[period:]
        either = (earlier | later) & plain[:-period] & plain[period:]
        if (both := (earlier & later).sum()) >= FEWEST_RECURRENCES and both >= (1 - FEW) * either.sum():
            return period
    return None


def _pauses(changes: Changes) -> list[slice]:
    energy, pauses = changes.energy, []
    moving = changes.peak > MOVING * changes.contrast
    for start in map(int, np.flatnonzero(moving[:-1] & (energy[1:] <= FALL * energy[:-1])) + 1):
        for stop in range(start + 1, min(start + LONGEST + 1, len(energy))):
            if moving[stop] and energy[start:stop].max() <= FALL * min(energy[start - 1], energy[stop]):
                pauses.append(slice(start, stop))
                break
    return pauses


def _turns_back(changes: Changes, pause: slice) -> bool:
    """Tell whether the motion returns to where it was, as a pendulum's does, which can be in one place twice."""
    across = np.square(changes.frames[pause.stop].astype(np.float32) - changes.frames[pause.start - 2]).sum()
    return bool(across < max(changes.energy[pause.start - 1], changes.energy[pause.stop]))


def _is_slow_motion(pauses: list[slice], changes: Changes) -> bool:
    """Tell whether pauses grow, as with slow objects that are drawn at whole pixels. Repeats keep two lengths."""
    lengths = np.bincount([pause.stop - pause.start for pause in pauses], minlength=LONGEST + 1)
    lengths[0] = max((changes.peak > MOVING * changes.contrast).sum() - len(pauses), 0)
    regular = (lengths[:-1] + lengths[1:]).max()
    return bool(lengths.sum() - regular > max(FEW * len(pauses), 2))
