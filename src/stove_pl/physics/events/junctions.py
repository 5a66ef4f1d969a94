"""How an object's velocity changes between two of its spans.

Each value comes as D draws from its errors, of which the first is the fitted value itself. So whatever is computed from
them has its error too, with all correlations.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from stove_pl.physics.events import settings
from stove_pl.physics.events.paths import Rows, Trajectory
from stove_pl.physics.events.uncertainty import MODES, Uncertainty

DRAWS = 400  # the D of the shapes below
REACH = 0.5  # frames on both sides of a moment, over which a velocity is measured
SHARP = 0.2  # of the speed; a smaller change needs a partner to count as an impulse
MEETING = 0.1  # of the extent; spans whose continuations pass further apart belong to two takes
NEAREST = 16  # points of a rest, from which its drift is measured
TRUSTED = 4.0  # deviations of a change of velocity


class Estimate(NamedTuple):
    """This is a value with its standard error."""

    value: float
    error: float

    @classmethod
    def of(cls, draws: np.ndarray) -> Self:
        """Take the error from the quantiles at one deviation, since a ratio's draws have long tails."""
        low, high = np.quantile(draws, [0.159, 0.841])
        return cls(float(draws[0]), float(high - low) / 2)


class Side(NamedTuple):
    """This is the motion (D, 2) of a free span or a rest, continued to the middle of a junction."""

    rows: Rows
    is_free: bool
    place: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray

    def later(self, delay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the place and the velocity so many frames (D) on."""
        velocity = self.velocity + delay[:, None] * self.acceleration
        return self.place + delay[:, None] * (self.velocity + velocity) / 2, velocity


@dataclass(frozen=True, eq=False)
class Junction:
    """This is where one span or rest of a path ends, and the next begins."""

    path: Trajectory
    before: Side
    after: Side

    @property
    def between(self) -> Rows:
        return np.arange(self.before.rows[-1] + 1, self.after.rows[0])

    @property
    def times(self) -> tuple[float, float]:
        return float(self.path.times[self.before.rows[-1]]), float(self.path.times[self.after.rows[0]])

    @property
    def moment(self) -> np.ndarray:
        """Give the time (D) at which the two sides come closest, by Gauss-Newton."""
        (end, start), delay = self.times, np.zeros(DRAWS)
        for _ in range(3):
            (here, old), (there, new) = self.before.later(delay), self.after.later(delay)
            delay = delay - ((there - here) * (new - old)).sum(1) / (np.square(new - old).sum(1) + 1e-20)
            delay = delay.clip(-(most := (start - end) / 2 + self.path.step), most)
        return (end + start) / 2 + delay

    def at(self, moment: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the place, and the velocities before and after."""
        (here, old), (there, new) = (side.later(moment - np.mean(self.times)) for side in (self.before, self.after))
        return (here + there) / 2, old, new

    @property
    def meets(self) -> bool:
        delay = self.moment - np.mean(self.times)
        apart = self.after.later(delay)[0][0] - self.before.later(delay)[0][0]
        return bool(np.linalg.norm(apart) < MEETING * self.path.extent)

    @property
    def is_felt(self) -> bool:
        """Tell whether the velocity changes by more than its errors."""
        _, old, new = self.at(np.full(DRAWS, np.mean(self.times)))
        change = new - old
        return bool(change[0] @ change[0] > TRUSTED * (change @ change[0]).std())

    @property
    def is_sharp(self) -> bool:
        """Tell whether the change is large, beside the object's speeds there and its usual one."""
        _, old, new = (own[0] for own in self.at(self.moment))
        steps = [np.diff(self.path.places[side.rows], axis=0) for side in (self.before, self.after) if side.is_free]
        usual = np.linalg.norm(np.concatenate(steps), axis=1).mean() / self.path.step
        is_large = np.linalg.norm(new - old) > SHARP * max(np.linalg.norm(old), np.linalg.norm(new), 2 * usual)
        return bool(self.is_felt and is_large)


def junctions_of(known: Uncertainty) -> list[Junction]:
    """Give the junctions of an object's free spans with each other and with its rests, where little time is between."""
    windows, path = known.fit.windows, known.fit.windows.cuts.path
    parts = [(rows, index) for index, rows in enumerate(windows.spans)] + [(rows, -1) for rows in windows.cuts.rests]
    pairs, moments = [], windows.times[:, [0, -1]].copy()  # (S, 2): at which each span's start and end are wanted
    for (old, earlier), (new, later) in pairwise(sorted(parts, key=lambda part: part[0][0])):
        end, start = path.times[old[-1]], path.times[new[0]]
        shorter = min(path.duration(old), path.duration(new))
        if max(earlier, later) >= 0 and start - end <= max(settings.LONGEST_GAP * path.step, shorter):
            pairs.append(((old, earlier, 1), (new, later, 0)))
            for _, index, which in pairs[-1]:
                moments[index, which] = (end + start) / 2 if index >= 0 else moments[index, which]
    if not pairs:
        return []
    states = _states(known, moments)

    def side(rows: Rows, index: int, which: int) -> Side:
        if index >= 0:
            return Side(rows, True, *states[index, which])
        return _resting(path, rows, rows[-NEAREST:] if which else rows[:NEAREST])

    return [Junction(path, side(*before), side(*after)) for before, after in pairs]


def _resting(path: Trajectory, rows: Rows, nearest: Rows) -> Side:
    """Give the side of a rest. It has a velocity if its `nearest` rows plainly drift, as on an air table."""
    times, places = path.times[nearest] - path.times[nearest].mean(), path.places[nearest]
    velocity = times @ places / (times @ times)
    error = max((places - places.mean(0) - np.outer(times, velocity)).std(), path.noise) / np.linalg.norm(times)
    drifts = len(nearest) > NEAREST / 2 and np.linalg.norm(velocity) > 2 * TRUSTED * error
    errors = error * np.random.default_rng([2, abs(path.number)]).standard_normal((DRAWS, 2))
    errors[0] = 0
    place = np.median(places[-5:] if nearest[-1] == rows[-1] else places[:5], axis=0)
    return Side(rows, False, np.tile(place, (DRAWS, 1)), drifts * (velocity + errors), np.zeros((DRAWS, 2)))


def _states(known: Uncertainty, moments: np.ndarray) -> np.ndarray:
    """Draw the place, velocity and acceleration (S, 2, 3, D, 2) at two moments of each span, with one lens for all."""
    best, windows = known.fit, known.fit.windows
    lens = np.random.default_rng(0).standard_normal((MODES, DRAWS))
    errors = known.draws(lens, np.random.default_rng([1, abs(windows.cuts.path.number)])) * (np.arange(DRAWS) > 0)
    # An impact is measured beside it. So where a span departs from the shared laws, it is followed, and doubted too.
    doubt = np.random.default_rng([3, abs(windows.cuts.path.number)]).standard_normal((len(moments), 1, DRAWS)) / 2
    errors += known.departures()[..., None] * (1 + doubt * (np.arange(DRAWS) > 0))
    stencil = windows.stencil_at((moments[..., None] + [-REACH, 0, REACH]).reshape(len(moments), -1))
    places = windows.moved(best.laws, best.starts, stencil)[:, :, None]
    places = places + np.einsum("stap,spd->stda", windows.jacobian(best.laws, best.starts, stencil), errors)
    early, now, late = np.moveaxis(places.reshape(len(moments), 2, 3, DRAWS, 2), 2, 0)
    return np.stack([now, (late - early) / (2 * REACH), (late - 2 * now + early) / REACH**2], axis=2)


def pooled(draws: np.ndarray, extra: np.ndarray | float = 0.0) -> Estimate:
    """Average several measurements (N, D) of one quantity, which have an `extra` error each.

    The error is at least that which their scatter shows.
    """
    weights = 1 / (np.array([Estimate.of(own).error for own in draws]) ** 2 + np.square(extra) + 1e-20)
    weights /= weights.sum()
    value, error = Estimate.of(weights @ draws)
    scatter = np.average(np.square(draws[:, 0] - value), weights=np.sqrt(weights)) / max(len(draws) - 1, 1)
    return Estimate(value, float(np.sqrt(max(error**2 + np.square(weights * extra).sum(), scatter))))
