"""Cutting a path where it rests, jumps or gets an impulse, before any law is known.

Polynomial pieces follow the path. Where two of them meet smoothly, they belong to one run.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import polynomial

from stove_pl.physics.events import settings
from stove_pl.physics.events.paths import Rows, Trajectory
from stove_pl.physics.events.pieces_kernel import partition

GLITCH = 4  # points; so short a piece may be the tracker's mistake, or a swing's turning point
SOFT_PIECES = 3  # that a soft contact may take


class Piece:
    """A piece is a polynomial through some rows of a path whose noise is `deviation`."""

    def __init__(self, path: Trajectory, rows: Rows, degree: int, deviation: float) -> None:
        self.rows, self.degree, self.times = rows, degree, path.times[rows]
        self.middle, self.duration = float(self.times.mean()), path.duration(rows)
        inverse = np.linalg.pinv(polynomial.polyvander((self.times - self.middle) / self.duration, degree))
        self.coefficients, self.noise = inverse @ path.places[rows], deviation * inverse
        self.is_still = degree == 0 or (len(rows) > 3 and self.travel < settings.STILL * path.extent)

    @cached_property
    def travel(self) -> float:
        return float(np.linalg.norm(np.ptp(self.at(self.times), axis=0)))

    @cached_property
    def strongest(self) -> float:
        """Give the largest acceleration."""
        return float(np.linalg.norm(self.at(self.times[[0, -1]], 2), axis=1).max())

    def at(self, times: np.ndarray | float, derivative: int = 0) -> np.ndarray:
        return self._basis(times, derivative) @ self.coefficients

    def error(self, time: float, derivative: int = 0) -> float:
        return float(np.linalg.norm(self._basis(time, derivative) @ self.noise))

    def _basis(self, times: np.ndarray | float, derivative: int) -> np.ndarray:
        powers = np.arange(self.degree + 1)
        factors = np.array([math.perm(power, derivative) for power in powers]) / self.duration**derivative
        return factors * ((np.asarray(times)[..., None] - self.middle) / self.duration) ** (powers - derivative).clip(0)


@dataclass(frozen=True)
class Cuts:
    """These are the parts of a path, and its smoothed motion. An outlier is in no part."""

    path: Trajectory
    runs: list[Rows]  # of smooth motion
    rests: list[Rows]
    pieces: list[Rows]  # of the runs
    states: np.ndarray  # (N, 3, 2): the place, the velocity and the acceleration

    @cached_property
    def motion(self) -> np.ndarray:
        """Give the way (N) that each point stands for."""
        motion = np.linalg.norm(self.states[:, 1], axis=1) * self.path.step
        if lasting := [rows for rows in self.pieces if len(rows) > GLITCH]:
            motion = motion.clip(max=motion[np.concatenate(lasting)].max())
        for rest in self.rests:
            motion[rest] = 0
        return motion

    def share(self, spans: list[Rows]) -> float:
        """Give the share of the motion that some spans hold."""
        return float(sum(self.motion[rows].sum() for rows in spans) / max(self.motion.sum(), 1e-12))


def cut(path: Trajectory) -> Cuts:
    pieces = _pieces(path)
    groups, index = [pieces[:1]] if pieces else [], 0
    while index + 1 < len(pieces):
        following = _after_a_break(path, pieces[index : index + SOFT_PIECES + 2])
        index += following or 1
        groups += [[]] * bool(following)
        groups[-1] = [*groups[-1], pieces[index]]
    runs: list[Rows] = []
    rests: list[Rows] = []
    moving: list[Rows] = []
    for group in groups:
        for is_still, own in _by_stillness(group):
            (rests if is_still else runs).append(np.concatenate([piece.rows for piece in own]))
            moving += [] if is_still else [piece.rows for piece in own]
    return Cuts(path, runs, rests, moving, _states(path, pieces))


def _pieces(path: Trajectory) -> list[Piece]:
    deviation = math.hypot(min(path.noise, settings.NOISIEST * path.extent), settings.ROUGHNESS * path.extent)
    starts, degrees = partition(path.times / path.step, path.places / deviation, float(settings.LONGEST_GAP))
    pieces, stop = [], len(path.times)
    while stop:
        if degrees[stop] >= 0:
            pieces.append(Piece(path, np.arange(starts[stop], stop), int(degrees[stop]), deviation))
        stop = starts[stop]
    return pieces[::-1]


def _after_a_break(path: Trajectory, pieces: list[Piece]) -> int:
    """Give the index of the piece that follows if the motion breaks after the first one, and otherwise 0.

    The pieces between the two are a soft contact, which is short beside both.
    """
    first = pieces[0]
    if pieces[1].times[0] - first.times[-1] > 2 * settings.LONGEST_GAP * path.step or _jumps(path, *pieces[:2]):
        return 1
    for index, piece in enumerate(pieces[1:], 1):
        is_short = index == 1 or piece.times[0] - first.times[-1] < min(first.duration, piece.duration)
        if is_short and _has_impulse(first, piece):
            return index
    return 0


def _has_impulse(before: Piece, after: Piece) -> bool:
    end, start = before.times[-1], after.times[0]
    expected = (start - end) * (before.at(end, 2) + after.at(start, 2)) / 2
    change = np.linalg.norm(after.at(start, 1) - before.at(end, 1) - expected)
    smooth = (start - end) * max(before.strongest, after.strongest)
    noise = math.hypot(before.error(end, 1), after.error(start, 1))
    return bool(change > max(settings.SUDDEN * smooth, settings.SURE * noise))


def _jumps(path: Trajectory, before: Piece, after: Piece) -> bool:
    middle = (before.times[-1] + after.times[0]) / 2
    noise = math.hypot(before.error(middle), after.error(middle))
    apart = np.linalg.norm(after.at(middle) - before.at(middle))
    return bool(apart > max(settings.JUMP * path.extent, settings.SURE * noise))


def _by_stillness(group: list[Piece]) -> list[tuple[bool, list[Piece]]]:
    """Split pieces that meet smoothly into rests and motion."""
    flags = [piece.is_still and (index == 0 or len(piece.rows) > GLITCH) for index, piece in enumerate(group)]
    edges = [0, *(index for index in range(1, len(group)) if flags[index] != flags[index - 1]), len(group)]
    return [(flags[start], group[start:stop]) for start, stop in pairwise(edges)]


def _states(path: Trajectory, pieces: list[Piece]) -> np.ndarray:
    """Smooth the motion. A point in no piece gets the lesser of its steps, since one of them may be a glitch."""
    steps = np.diff(path.places, axis=0) / np.diff(path.times)[:, None]
    before, after = np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])
    velocity = np.where((before**2).sum(1, keepdims=True) < (after**2).sum(1, keepdims=True), before, after)
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    velocity = velocity * np.minimum(1, np.quantile(speed, 0.9) / (speed + 1e-12))
    states = np.stack([path.places, velocity, np.zeros_like(velocity)], axis=1)
    for piece in pieces:
        states[piece.rows] = np.stack([piece.at(piece.times, derivative) for derivative in range(3)], axis=1)
    return states
