"""Finding where the same laws hold at another speed, as in the slow-motion part of a phone's video.

Timestamps do not show that, and nor do the frames if the speed changes while things are slow. But a motion that is
played k times as fast has k² times the accelerations, and each window of a track gives its own k.
"""

from dataclasses import replace

import numpy as np

from stove_pl.physics.identification.shooting import Shooter, fitted_starts
from stove_pl.physics.identification.windows import Windows, in_a_row
from stove_pl.physics.laws import FORCES, Laws, SpeedChange
from stove_pl.physics.terms.library import TERMS

FRAMES = 16  # in a window
MOST_WINDOWS = 160  # of three objects
OCTAVE = 8  # speeds are tried in so many steps from one to its double,
SPEEDS = 2.0 ** (np.arange(-28, 29) / OCTAVE)  # from about 1/11 to 11
USUAL = len(SPEEDS) // 2  # the index of the laws' own speed
FIRST_TRIED = USUAL + np.array([-24, -16, -8, -4, 0, 4, 8, 16, 24])
WORTH_A_LOOK = 0.7  # if one of those leaves this share of the usual speed's distance, all are tried
PLAIN = 0.3  # a speed counts if it leaves at most this share of the distance that half or twice of it leaves
OTHER = 1.4  # the ratio from which two speeds are not the same; a lens or a drag changes them by far less
FEWEST = 3  # windows of one speed in a row


def window_speeds(laws: Laws, tracks: Windows) -> list[SpeedChange]:
    """Give the speeds of the windows that show theirs plainly, with clips as videos. Without a force, none does."""
    usable = np.argwhere(_in_plain_motion(tracks))
    if not laws.in_role(*FORCES) or not len(usable):
        return []
    clip, start = usable[:: max(FRAMES // 4, len(usable) // tracks.affordable(MOST_WINDOWS))].T
    windows = tracks.cut(clip, start, np.full(len(clip), FRAMES))
    distances = np.full((len(SPEEDS), len(windows)), np.inf)
    distances[FIRST_TRIED] = [_distances(sped_up(laws, speed), windows) for speed in SPEEDS[FIRST_TRIED]]
    best = np.full(len(windows), USUAL)
    if len(off := np.flatnonzero(distances.min(0) < WORTH_A_LOOK * distances[USUAL])):
        distances[:, off] = [_distances(sped_up(laws, speed), windows[off]) for speed in SPEEDS]
        best[off] = distances[:, off].argmin(0)
    speeds = []
    for window, index in enumerate(best.tolist()):
        others = distances[np.clip([index - OCTAVE, index + OCTAVE], 0, len(SPEEDS) - 1), window]
        if distances[index, window] < PLAIN * others.min():
            first = int(start[window])
            speeds.append(SpeedChange(int(clip[window]), first, first + FRAMES - 1, float(SPEEDS[index])))
    return speeds


def stretches(windows: list[SpeedChange]) -> list[SpeedChange]:
    """Join windows, in their order of time, while they keep one speed. Give none unless there are several speeds."""
    groups: list[list[SpeedChange]] = []
    for window in windows:
        if not groups or window.video != groups[-1][0].video or _differ(window.speed, groups[-1][0].speed):
            groups.append([])
        groups[-1].append(window)
    found = [
        replace(group[0], last=group[-1].last, speed=float(np.median([window.speed for window in group])))
        for group in groups
        if len(group) >= FEWEST
    ]
    speeds = [stretch.speed for stretch in found]
    return found if found and _differ(min(speeds), max(speeds)) else []


def sped_up(laws: Laws, speed: float) -> Laws:
    return replace(laws, laws=tuple(TERMS[law.name].sped_up(law, speed) for law in laws.laws))


def _in_plain_motion(tracks: Windows) -> np.ndarray:
    """Tell whether some object moves in view throughout the window that starts at each frame, (N, T - FRAMES + 1)."""
    if tracks.frames < FRAMES:
        return np.zeros((len(tracks), 0), bool)
    return np.asarray(in_a_row(tracks.moving, FRAMES).any(-1))


def _distances(laws: Laws, windows: Windows) -> np.ndarray:
    """Measure how far each window (W) is from its best path under the laws."""
    return np.linalg.norm(Shooter(laws, windows).residuals(fitted_starts(laws, windows)), axis=1)


def _differ(first: float, second: float) -> bool:
    return max(first / second, second / first) > OTHER
