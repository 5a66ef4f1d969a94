"""Resampling in time: takes onto one step whatever their rates, and tracks onto other moments by cubic splines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor

from stove_pl.data.clocks import Clock, TakeClock, steady_step
from stove_pl.data.recording import SAME_RATE, Timing
from stove_pl.data.takes.changes import runs
from stove_pl.state import Detections

SAME_MOMENT = 1e-3  # of the mean time between two frames
SLOWEST = 0.75  # the step is as long as the pictures' own for this share of the time, so that few are used twice
SAME_PLAYBACK = 0.03  # the share within which a file's rate shows that it was saved as another one was


def without_lags(seen: Detections, lags: np.ndarray, lengths: np.ndarray | None = None) -> Detections:
    """Move detections (B, T, O, ...) onto their clips' steps, from frames that were taken `lags` (B, T) steps later."""
    sequences = []
    for index, own in enumerate(lags):
        length = len(own) if lengths is None else max(int(lengths[index]), 1)
        steps = np.arange(len(own)).clip(max=length - 1)
        sequences.append(retimed(seen[index : index + 1, :length], (steps + own)[:length], steps))
    return Detections.join(sequences, torch.cat)


def retimed(seen: Detections, times: np.ndarray, moments: np.ndarray) -> Detections:
    """Move detections (1, T, O, ...) from `times` to other `moments`. Appearances are the nearest frame's."""
    moved = seen[:, nearest(times, moments)]
    present = seen.present[0, ..., 0].numpy(force=True) > 0

    def at_moments(path: Tensor) -> Tensor:
        values = interpolated(path[0].numpy(force=True), times, moments, present)
        return torch.from_numpy(values[None]).to(path.dtype).to(path.device)

    moved = replace(moved, position=replace(moved.position, mean=at_moments(seen.position.mean)))
    if seen.angle is None or moved.spin is None or len(times) < 2 or np.ptp(moments) == 0:
        return moved
    durations = np.diff(times, prepend=2 * times[0] - times[1])[nearest(times, moments)]
    longer = np.diff(moments).max() / np.where(durations > 0, durations, np.inf)  # a spin is an angle for each step
    return replace(moved, angle=at_moments(seen.angle), spin=moved.spin * moved.spin.new_tensor(longer).view(-1, 1, 1))


def interpolated(paths: np.ndarray, times: np.ndarray, moments: np.ndarray, present: np.ndarray | None) -> np.ndarray:
    """Interpolate values (T, O, D) from `times` to `moments`, by a spline for each stretch that is `present`."""
    frames = nearest(times, moments)
    values = paths[frames].astype(float)
    is_new = np.diff(times, prepend=-np.inf) > SAME_MOMENT * np.ptp(times) / len(times)
    usable = np.isfinite(paths).all(-1) & (True if present is None else present)
    for index, own in enumerate(usable.T):
        for start, stop in runs(own):
            known = start + np.flatnonzero(is_new[start:stop])
            wanted = (start <= frames) & (frames < stop)
            if len(known) > 1:
                values[wanted, index] = CubicSpline(times[known], paths[known, index])(moments[wanted])
    return values


def nearest(times: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Give, for each moment, the index of the nearest of some rising times."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, moments)


class Picked(NamedTuple):
    """These pictures of a take become a clip's frames."""

    indices: np.ndarray  # (T)
    times: np.ndarray  # (T), in true seconds
    lags: np.ndarray  # (T): the steps by which each was taken after the moment that it stands for


def in_true_time(clock: Clock, rate: float | None, like: Timing | None) -> Clock:
    """Apply the user's `rate` of filming. Without one, a video that was saved as those of `like` is as slow."""
    if rate:
        return clock.with_step(clock.skip / rate)
    if like is None or not like.step or not clock.timed or clock.slowed != 1:
        return clock
    saved_alike = abs(clock.step / clock.skip / (like.step * like.slowed / like.skip) - 1) < SAME_PLAYBACK
    return clock.with_step(clock.step / like.slowed) if saved_alike else clock


def common_step(clocks: Sequence[Clock]) -> float:
    """Give the seconds between pictures that suit all the timed ones of these videos, or 0 if none is timed."""
    timed = [clock for clock in clocks if clock.timed]
    takes = [take for clock in timed for take in clock.takes if len(take.steps)]
    if not takes:
        return timed[0].step if timed else 0.0
    if step := steady_step(takes):
        return step
    steps = np.sort(np.concatenate([take.steps for take in takes]))
    return float(steps[np.searchsorted(steps.cumsum(), SLOWEST * steps.sum())])


def on_steps(take: TakeClock, step: float) -> Picked:
    """Pick the nearest picture to each step. Its tracks can then be moved to the step itself, by its lag."""
    if every := _pictures_in(take, step):
        return as_filmed(take, step, every)
    moments = np.arange(take.times[0], take.times[-1] + step / 4, step)
    indices = nearest(take.times, moments)
    return Picked(indices, take.times[indices], (take.times[indices] - moments) / step)


def as_filmed(take: TakeClock, step: float, skip: int) -> Picked:
    """Pick every so many pictures, at their own times. Those that the timestamps cannot tell from steps are on them."""
    indices = np.arange(0, len(take.times), skip)
    every = _pictures_in(take, step)
    times = take.times[0] + indices * step / every if every else take.times[indices]
    return Picked(indices, times, np.zeros(len(indices)))


def timing_of(first: Clock, step: float, skip: int, known: bool) -> Timing:
    """Time clips of this step, whose first video has the clock `first`. Unless `known`, it counts pictures."""
    pictures = step / first.step
    if abs(pictures - round(pictures)) <= SAME_RATE * pictures:
        pictures = round(pictures)
    stride = float(pictures * first.stride)
    return Timing(first.skip * skip, stride, round(stride / step, 9) if known else 0.0, round(first.slowed, 9))


def rates_of(clocks: Sequence[Clock]) -> str:
    """Give the slowest and the fastest rate of pictures, in words."""
    steps = np.concatenate([take.steps for clock in clocks for take in clock.takes])
    return f"{' to '.join(dict.fromkeys(f'{1 / step:.4g}' for step in (steps.max(), steps.min())))} frames a second"


def _pictures_in(take: TakeClock, step: float) -> int | None:
    """Count how many pictures one step spans throughout a take, if that is a whole number."""
    every = max(round(step / take.steps.mean()), 1) if take.steps.any() else 1
    return every if take.keeps(step / every) or not take.steps.any() else None
