"""When each picture of a video was taken, from its timestamps, which may be coarse, and its repeated frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np
from scipy import interpolate, ndimage

from stove_pl.data.recording import SAME_RATE
from stove_pl.data.takes.jumps import gaps
from stove_pl.data.takes.repeats import LONGEST_PATTERN

JITTERS = 1.5  # timestamps may stray from a steady clock by so many times their largest jitter
EXACT = 0.02  # the share of a step by which they may stray beyond that


@dataclass(frozen=True)
class TakeClock:
    """It times the distinct frames of one take."""

    times: np.ndarray  # (T), in seconds
    steps: np.ndarray  # (T - 1): the step that the camera, or an earlier import, kept after each
    tolerance: float  # seconds that the timestamps cannot resolve

    @classmethod
    def steady(cls, start: float, step: float, count: int) -> Self:
        return cls(start + step * np.arange(count), np.full(count - 1, step), EXACT * step)

    def keeps(self, step: float) -> bool:
        """Tell whether the pictures follow each other by this step, as far as the timestamps can tell."""
        drift = self.times - step * np.arange(len(self.times))
        return bool(np.ptp(drift) <= self.tolerance or (np.abs(np.diff(drift)) <= SAME_RATE * step).all())


@dataclass(frozen=True)
class Clock:
    """It times the distinct frames of one video."""

    takes: list[TakeClock]
    step: float  # from one picture to the next; at the video's start, if that changes
    stride: float  # the source's frames for each picture
    skip: int = 1  # of the camera's pictures, every so many are left
    slowed: float = 1.0  # the source's seconds in each of these
    timed: bool = True  # if not, the times only count the pictures

    def with_step(self, step: float) -> Self:
        """Make the clock faster or slower, so that `step` is as given."""
        factor = step / self.step
        takes = [TakeClock(factor * take.times, factor * take.steps, factor * take.tolerance) for take in self.takes]
        return replace(self, takes=takes, step=step, slowed=self.slowed / factor if self.timed else 1.0, timed=True)


def read_clock(numbers: np.ndarray, stamps: np.ndarray, takes: Sequence[np.ndarray], steady: bool = False) -> Clock:
    """Read the numbers and timestamps (T) of a video's frames, given the indices of each take's pictures.

    With `steady`, the timestamps only give the usual rate.
    """
    stride = _stride([numbers[take] for take in takes])
    if len(numbers) < 2 or not np.isfinite(stamps).all() or (usual := _usual_duration(numbers, stamps)) <= 0:
        counted = [TakeClock.steady(numbers[take[0]] / stride, 1.0, len(take)) for take in takes]
        return Clock(counted, 1.0, stride, timed=False)
    if steady:
        clocks = [TakeClock.steady(stamps[take[0]], stride * usual, len(take)) for take in takes]
    else:
        tolerance = JITTERS * max(_jitter(numbers[take], stamps[take]) for take in takes) + EXACT * usual
        clocks = [_fitted(numbers[take], stamps[take], stride, tolerance) for take in takes]
    first = next((float(clock.steps[0]) for clock in clocks if len(clock.steps)), stride * usual)
    return Clock(clocks, steady_step(clocks) or first, stride)


def steady_step(takes: Sequence[TakeClock]) -> float | None:
    """Find the one step that all these takes keep, if there is one. A take's precision grows as its length cubed."""
    if not (takes := [take for take in takes if len(take.steps)]):
        return None
    step = float(np.average([take.steps.mean() for take in takes], weights=[len(take.steps) ** 3.0 for take in takes]))
    return step if all(take.keeps(step) for take in takes) else None


def _stride(takes: list[np.ndarray]) -> float:
    """Give the source's frames for each picture. With a pattern of repeats, that is a fraction such as 6/5."""
    mean = sum(int(take[-1] - take[0]) for take in takes) / max(sum(len(take) - 1 for take in takes), 1) or 1.0
    for pictures in range(1, LONGEST_PATTERN + 1):
        simple = float(Fraction(mean).limit_denominator(pictures))
        if simple and all(np.ptp(take - simple * np.arange(len(take))) < 1 - EXACT for take in takes):
            return simple
    return mean


def _durations(numbers: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    """Give the duration of a source frame, from each timestamp to the next."""
    return np.diff(stamps) / np.diff(numbers).clip(min=1)


def _usual_duration(numbers: np.ndarray, stamps: np.ndarray) -> float:
    """Give the duration of a source frame, between the gaps. A header's rate is an average over those too."""
    durations = _durations(numbers, stamps)
    return float(durations[~gaps(np.append(0, durations.cumsum()))[1:]].mean())


def _jitter(numbers: np.ndarray, stamps: np.ndarray) -> float:
    """Give the most by which a single duration stands out from both of its neighbours. A change of rate does not."""
    durations = _durations(numbers, stamps)
    return float(np.abs(durations - ndimage.median_filter(durations, 3, mode="mirror")).max(initial=0))


def _fitted(numbers: np.ndarray, stamps: np.ndarray, stride: float, tolerance: float) -> TakeClock:
    """Fit a clock that runs steadily between a few changes of rate, and space the pictures evenly on it."""
    if len(numbers) < 2 or (np.diff(numbers) <= 0).any():
        return TakeClock.steady(stamps[0], np.ptp(stamps) / max(len(stamps) - 1, 1), len(stamps))
    changes = numbers[_changes_of_rate(numbers, stamps, tolerance)]
    knots = np.concatenate([numbers[:1], changes, numbers[-1:]]).astype(float)
    time_of = interpolate.make_lsq_spline(numbers.astype(float), stamps, knots, k=1)
    times = time_of(numbers[0] + stride * np.arange(len(numbers)))
    return TakeClock(times - times[0] + stamps[0], np.diff(times), tolerance)


def _changes_of_rate(numbers: np.ndarray, stamps: np.ndarray, tolerance: float) -> list[int]:
    """Find the indices of both ends and of the corners between them, by the Ramer-Douglas-Peucker algorithm."""
    corners, stretches = [0, len(numbers) - 1], [(0, len(numbers) - 1)]
    while stretches:
        first, last = stretches.pop()
        ends, within = [first, last], slice(first, last + 1)
        off = np.abs(stamps[within] - np.interp(numbers[within], numbers[ends], stamps[ends]))
        if off.max() > tolerance:
            corners.append(corner := first + int(off.argmax()))
            stretches += [(first, corner), (corner, last)]
    return sorted(corners)
