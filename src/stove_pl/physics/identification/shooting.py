"""Fitting laws to windows by multiple shooting (Bock and Plitt, 1984).

Each window has a start of its own, and all share the laws' values.
The "shooting cost" of docs/method.md is the mean over windows of log(mean squared distance + noise²). That is the
likelihood if each window has its own unknown variance, so a missed collision or a glitch counts for little, and a
difference of costs has no unit.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from stove_pl.numerics.projective import mapped
from stove_pl.physics.identification.windows import Windows
from stove_pl.physics.laws import Key, Laws
from stove_pl.physics.solver.packing import SUBSTEPS, system_of
from stove_pl.physics.solver.verlet_kernel import simulate
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.slant import homography, mapped_motion

NUDGE = 1e-8  # the step of a finite difference
JUMP = 1e6  # a larger derivative is a contact that came or went
ASTRAY = 10.0  # distances are capped here
SETTLED = 1e-3  # a fall of the cost at which a fit ends
LONGEST_STEP = 0.7  # of any value; all are at most about 1


class Shooter:
    """It gives the weighted distances between windows and the paths from their starts (W, O × 4) under some laws."""

    def __init__(self, laws: Laws, windows: Windows, substeps: int = SUBSTEPS) -> None:
        self.system = system_of(laws, substeps)
        self.view = homography(laws)
        self.windows = windows
        radius = windows.radius if laws.radius is None else np.full_like(windows.radius, laws.radius)
        self.bodies = (
            np.ascontiguousarray(windows.kind),
            np.ascontiguousarray(radius),
            np.ascontiguousarray(windows.meets),
        )

    def move(self, starts: np.ndarray, frames: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the path (·, 1 + frames, O, 2) and the last state (·, O, 4), for starts (..., W, O × 4)."""
        states = starts.reshape(-1, self.windows.kind.shape[1], 4).copy()
        if self.view is None:
            return simulate(states, *self.bodies, self.system, frames), states
        states = np.concatenate(mapped_motion(np.linalg.inv(self.view), *np.split(states, 2, axis=-1)), axis=-1)
        path = simulate(states, *self.bodies, self.system, frames)
        return mapped(self.view, path), np.concatenate(mapped_motion(self.view, *np.split(states, 2, axis=-1)), axis=-1)

    def residuals(self, starts: np.ndarray) -> np.ndarray:
        """Give the weighted offsets (..., W, T × O × 2) of the paths from the windows."""
        windows = self.windows
        path = self.move(starts, windows.frames - 1)[0].reshape(-1, *windows.position.shape)
        path -= windows.position
        np.fmax(np.fmin(path, ASTRAY, out=path), -ASTRAY, out=path)  # these also replace what is not a number
        path *= np.sqrt(windows.weight)[..., None].repeat(2, axis=-1)
        return path.reshape(*starts.shape[:-1], -1)

    def jacobian(self, starts: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Give the Jacobian of the residuals by the starts, (W, O × 4, T × O × 2). A resting object stays at rest."""
        nudged = self.residuals(starts + NUDGE * np.eye(starts.shape[1])[:, None])
        jacobian = _finite_differences(nudged, residuals).swapaxes(0, 1)
        resting = self.windows.still[:, 0, :, None] & np.array([False, False, True, True])
        jacobian[resting.reshape(len(starts), -1)] = 0
        return jacobian

    def improve(self, starts: np.ndarray, pseudoinverse: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """Take Gauss-Newton steps with one Jacobian, where they help. Give the starts and the residuals."""
        residuals, stride = self.residuals(starts), np.ones((len(starts), 1))
        for _ in range(rounds):
            trial = starts - stride * (pseudoinverse @ residuals[..., None])[..., 0]
            after = self.residuals(trial)
            helps = (np.square(after).sum(1) < np.square(residuals).sum(1))[:, None]
            starts, residuals = np.where(helps, trial, starts), np.where(helps, after, residuals)
            stride = np.where(helps, stride, stride / 3)
        return starts, residuals

    def settle(self, starts: np.ndarray) -> np.ndarray:
        return self.improve(starts, _pseudoinverse(self.jacobian(starts, self.residuals(starts))), rounds=3)[0]


def fitted_starts(laws: Laws, windows: Windows, substeps: int = SUBSTEPS) -> np.ndarray:
    """Give the starts (W, O × 4), fitted to twice as many frames at a time, so that no contact is ever far off."""
    velocity = (windows.position[:, 1] - windows.position[:, 0]) * ~windows.still[:, 0, :, None]
    starts = np.concatenate([windows.position[:, 0], velocity], axis=-1).reshape(len(windows), -1)
    for frames in [*(n for n in (3, 6, 12, 24, 48, 96) if n < windows.frames), windows.frames, windows.frames]:
        starts = Shooter(laws, windows.first(frames), substeps).settle(starts)
    return starts


def first_cost(laws: Laws, windows: Windows, noise: float, substeps: int) -> float:
    """Give the cost with fitted starts, and the laws' values as they are."""
    residuals = Shooter(laws, windows, substeps).residuals(fitted_starts(laws, windows, substeps))
    return _cost(residuals, _counts(windows), noise)


@dataclass(frozen=True)
class Fit:
    """Near it, a window's mean square after a shift d of the free values is square + 2 gradient·d + d·curvature·d."""

    laws: Laws
    windows: Windows
    noise: float
    starts: np.ndarray  # (W, O × 4)
    square: np.ndarray  # (W)
    gradient: np.ndarray  # (W, P)
    curvature: np.ndarray  # (W, P, P)
    by_field: dict[str, np.ndarray]  # the Jacobian (W, R) by each value of a field, if the laws have one

    def shift(self, kept: np.ndarray, damping: float = 0.0) -> np.ndarray:
        """Give the Gauss-Newton step for the `kept` windows. A prior of deviation 1 holds what they leave open."""
        weight = kept * _counts(self.windows) / (self.square + self.noise**2)
        information = np.tensordot(weight, self.curvature, 1)
        information += np.diag((damping + 1e-10) * information.diagonal() + 1)
        return -np.linalg.solve(information, weight @ self.gradient)

    @cached_property
    def _refits(self) -> np.ndarray:
        """Give the shift (F, P) of the values when each fold is left out."""
        fold = self.windows.fold
        return np.array([self.shift(fold != left_out) for left_out in range(fold.max() + 1)])

    @cached_property
    def held_out(self) -> np.ndarray:
        """Give each window's cost (W) under the values that the other folds give."""
        shift = self._refits[self.windows.fold]
        change = 2 * (self.gradient * shift).sum(1) + np.einsum("wp,wpq,wq->w", shift, self.curvature, shift)
        return np.log(self.square + change.clip(min=-self.square / 2) + self.noise**2)

    @property
    def cost(self) -> float:
        return float(self.held_out.mean())

    def covariance(self) -> np.ndarray:
        """Give the free values' covariance, by the jackknife over folds. It is at least that of independent noise."""
        spread, folds = self._refits - self._refits.mean(0), len(self._refits)
        jackknife = spread.T @ spread * (folds - 1) / folds
        information = np.tensordot(_counts(self.windows) / (self.square + self.noise**2), self.curvature, 1)
        least = np.linalg.inv(information + np.diag(1e-10 * information.diagonal() + 1)).diagonal()
        return jackknife + np.diag((least - jackknife.diagonal()).clip(min=0))


def fit(
    laws: Laws,
    windows: Windows,
    noise: float,
    starts: np.ndarray,
    iterations: int = 12,
    substeps: int = SUBSTEPS,
    by_field: dict[str, np.ndarray] | None = None,
) -> Fit:
    """Fit the free values by Levenberg-Marquardt, with the starts eliminated by their Schur complement.

    A field's large Jacobian hardly changes once the paths follow the tracks, so that of an earlier fit may be given.
    """
    keys, counts, every = laws.free(), _counts(windows), np.ones(len(windows))
    shooter = Shooter(laws, windows, substeps)
    residuals, damping = shooter.residuals(starts), 1e-6
    cost = partial(_cost, counts=counts, noise=noise)

    for iteration in range(iterations):
        by_start = shooter.jacobian(starts, residuals)
        pseudoinverse = _pseudoinverse(by_start)
        by_value = np.empty((len(windows), len(keys), residuals.shape[1]))
        of_field = {}
        for column, (index, name) in enumerate(keys):
            is_field = laws.laws[index].name == "field"
            if is_field and by_field:
                by_value[:, column] = of_field[name] = by_field[name]
                continue
            nudged = Shooter(laws.shifted([(index, name)], [NUDGE]), windows, substeps).residuals(starts)
            by_value[:, column] = jacobian = _finite_differences(nudged, residuals)
            of_field |= {name: jacobian} if is_field else {}
        follows = by_value @ pseudoinverse.swapaxes(1, 2)  # (W, P, O × 4): how the best start moves against each value
        by_value -= follows @ by_start
        first = cost(residuals)
        starts, residuals = shooter.improve(starts, pseudoinverse, rounds=1)
        gradient = (by_value @ residuals[..., None])[..., 0] / counts[:, None]
        curvature = by_value @ by_value.swapaxes(1, 2) / counts[:, None, None]
        here = Fit(laws, windows, noise, starts, np.square(residuals).sum(1) / counts, gradient, curvature, of_field)

        for _ in range(5):
            shift = here.shift(every, damping)
            shift /= max(np.abs(shift).max(initial=0) / LONGEST_STEP, 1)
            shift = _within_ranges(laws, keys, shift)
            trial = Shooter(laws.shifted(keys, shift), windows, substeps)
            moved, after = trial.improve(starts - shift @ follows, pseudoinverse, rounds=2)
            if cost(after) <= cost(residuals) + SETTLED / 10:
                laws = laws.shifted(keys, shift)
                shooter = trial
                starts = moved
                residuals = after
                damping = damping / 10
                square = np.square(residuals).sum(1) / counts
                here = replace(here, laws=laws, starts=starts, square=square, gradient=gradient + curvature @ shift)
                break
            damping = max(30 * damping, 1e-3)
        # A new term's shape shows only in the second iteration, once it has a strength.
        if iteration and first - cost(residuals) < SETTLED:
            break
    return here


def _within_ranges(laws: Laws, keys: list[Key], shift: np.ndarray) -> np.ndarray:
    """Project a step, so that each value stays in its parameter's range. Strengths are judged after the fit."""
    for column, (index, name) in enumerate(keys):
        law = laws.laws[index]
        if name != "strength" and (parameter := TERMS[law.name].parameters.get(name)):
            value = law.values[name]
            shift[column] = np.clip(shift[column], parameter.least - value, parameter.most - value)
    return shift


def _cost(residuals: np.ndarray, counts: np.ndarray, noise: float) -> float:
    return float(np.log(np.square(residuals).sum(1) / counts + noise**2).mean())


def _counts(windows: Windows) -> np.ndarray:
    """Count how many coordinates each window has."""
    return (2 * windows.weight.sum((1, 2))).clip(min=1)


def _finite_differences(nudged: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    nudged -= residuals
    nudged[np.abs(nudged) > JUMP * NUDGE] = 0
    nudged /= NUDGE
    return nudged


def _pseudoinverse(jacobian: np.ndarray) -> np.ndarray:
    """Give the damped pseudoinverse (W, D, R) of a Jacobian, which turns residuals into a Gauss-Newton step."""
    normal_matrix = jacobian @ jacobian.swapaxes(1, 2)
    diagonal = np.einsum("wdd->wd", normal_matrix)
    diagonal += 1e-9 * diagonal + 1e-4
    return np.linalg.inv(normal_matrix) @ jacobian
