"""Fitting laws to some spans of a path by multiple shooting: the spans share the laws, and each has its own start."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stove_pl.physics.events import settings
from stove_pl.physics.events.cutting import Cuts
from stove_pl.physics.events.paths import Rows
from stove_pl.physics.laws import Laws
from stove_pl.physics.solver.packing import system_of
from stove_pl.physics.solver.verlet_kernel import simulate

START = 4  # the values of a start: a place and a velocity
NUDGE = 1e-8  # the step of a finite difference
COARSE, FINE = 0.15, 0.05  # radians that a swing may advance in a substep; its period is then right to 0.1% and 0.01%
MOST_SUBSTEPS = 16
SETTLED = 1e-3  # a step that lowers the squared misfit by a smaller share ends the fit
RIDGE = 1e-8  # a link leaves half of a start without effect
_BODIES = np.zeros((1, 1), np.int64), np.zeros((1, 1)), np.ones((1, 1, 1), bool)


class SpanWindows:
    """These are S spans, padded to L points."""

    def __init__(self, cuts: Cuts, spans: list[Rows], turn: float = COARSE) -> None:
        self.cuts, self.spans, path = cuts, spans, cuts.path
        self.counts = np.array([len(rows) for rows in spans])
        rows = np.stack([np.pad(rows, (0, self.counts.max() - len(rows)), "edge") for rows in spans])
        self.is_real = (np.arange(rows.shape[1]) < self.counts[:, None])[..., None]  # (S, L, 1)
        self.rows, self.times, self.places = rows, path.times[rows], path.places[rows]
        velocity, acceleration = np.linalg.norm(cuts.states[np.concatenate(spans), 1:], axis=2).mean(0)
        self.substeps = min(int(acceleration / (velocity + 1e-12) / turn) + 1, MOST_SUBSTEPS)
        self.floor = min(path.noise, settings.NOISIEST * path.extent) ** 2 * 2 + (settings.FLOOR * path.extent) ** 2
        self.stencil = self.stencil_at(self.times)

    def stencil_at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the frames and the weights (S, ·, 4) of Lagrange's cubic interpolation at some times (S, ·)."""
        elapsed = times - self.times[:, :1]
        first = np.floor(elapsed - 1).clip(min=0)
        t = elapsed - first
        weights = [
            (1 - t) * (2 - t) * (3 - t),
            3 * t * (2 - t) * (3 - t),
            3 * t * (t - 1) * (3 - t),
            t * (t - 1) * (t - 2),
        ]
        return first.astype(int)[..., None] + np.arange(4), np.stack(weights, axis=-1) / 6

    def first_starts(self) -> np.ndarray:
        """Give the smoothed starts (S, 4). The solver's velocity is the displacement over the last frame."""
        place, velocity, acceleration = self.cuts.states[self.rows[:, 0]].swapaxes(0, 1)
        return np.concatenate([place, velocity - acceleration / 2], axis=1)

    def moved(self, laws: Laws, starts: np.ndarray, stencil: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Give the places (..., S, ·, 2) to which starts (..., S, 4) lead."""
        frames, weights = stencil
        states = starts.reshape(-1, 1, START).copy()
        for link in laws.named("link"):  # it only holds an object that starts near its circle
            offset = states[:, 0, :2] - (link.values["x"], link.values["y"])
            states[:, 0, :2] += offset * (link.values["length"] / np.hypot(*offset.T) - 1)[:, None]
        paths = simulate(states, *_BODIES, system_of(laws, self.substeps), int(frames.max()))
        paths = paths.reshape(*starts.shape[:-1], -1, 2)[..., np.arange(len(frames))[:, None, None], frames, :]
        return (weights[..., None, :] @ paths)[..., 0, :]

    def jacobian(self, laws: Laws, starts: np.ndarray, stencil: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Give the derivatives (S, ·, 2, 4 + P) of the places, by a span's start and by the laws' free values."""
        places, *nudged = self.moved(laws, starts + NUDGE * np.eye(1 + START, START, -1)[:, None], stencil)
        nudged += [self.moved(laws.shifted([key], [NUDGE]), starts, stencil) for key in laws.free()]
        return np.nan_to_num(np.stack(nudged, axis=-1) - places[..., None], posinf=0, neginf=0) / NUDGE


@dataclass(frozen=True)
class SpanFit:
    """These are some laws and a start for each span, with what they miss the spans by."""

    laws: Laws
    windows: SpanWindows
    starts: np.ndarray  # (S, 4)

    @cached_property
    def residuals(self) -> np.ndarray:
        """Give the observed places less the fitted ones (S, L, 2), and 0 in the padding."""
        windows = self.windows
        residuals = windows.places - windows.moved(self.laws, self.starts, windows.stencil)
        return np.nan_to_num(residuals, nan=1e3).clip(-1e3, 1e3) * windows.is_real

    @cached_property
    def squares(self) -> np.ndarray:
        """Give each span's mean squared distance (S)."""
        return np.square(self.residuals).sum((1, 2)) / self.windows.counts

    @cached_property
    def square(self) -> float:
        return float(np.average(self.squares, weights=self.windows.counts))

    @property
    def misfit(self) -> float:
        """Give the root mean square distance from the fit, as a share of the path's extent."""
        return math.sqrt(self.square) / self.windows.cuts.path.extent

    @cached_property
    def columns(self) -> np.ndarray:
        """Give the Jacobian, with the residuals as a last column: (S, L, 2, 4 + P + 1)."""
        jacobian = self.windows.jacobian(self.laws, self.starts, self.windows.stencil) * self.windows.is_real[..., None]
        return np.concatenate([jacobian.clip(-1e12, 1e12), self.residuals[..., None]], axis=-1)

    def effects(self) -> list[float]:
        """Give the sum of the changes of velocity that each law makes along the spans."""
        windows = self.windows
        starts = windows.cuts.states[np.concatenate(windows.spans), :2].reshape(-1, 1, START)
        worlds = [self.laws, *map(self.laws.without, self.laws.laws)]
        whole, *others = ends = [starts.copy() for _ in worlds]
        for laws, states in zip(worlds, ends, strict=True):
            simulate(states, *_BODIES, system_of(laws), 1)
        step = windows.cuts.path.step
        return [float(np.linalg.norm((whole - other)[:, 0, 2:], axis=1).sum()) * step for other in others]

    def cost(self, robust: bool) -> float:
        """Give the logarithm of the squared misfit. If `robust`, each span has its own, so a bad one counts less."""
        if robust:
            return float(np.average(np.log(self.squares + self.windows.floor), weights=self.windows.counts))
        return math.log(self.square + 1e-20)


def fit(
    laws: Laws, windows: SpanWindows, starts: np.ndarray | None = None, robust: bool = False, steps: int = 12
) -> SpanFit:
    """Fit by Levenberg-Marquardt. The Schur complement takes the starts out of the normal equations."""
    best, damping = SpanFit(laws, windows, windows.first_starts() if starts is None else starts), 1e-6
    for _ in range(steps):
        grams = gram(best.columns)
        weights = 1 / (best.squares + windows.floor) if robust else np.ones(len(grams))
        for _ in range(5):
            reduced, response = without_starts(grams, damping)
            normal = np.tensordot(weights, reduced, 1)
            change = solved(normal[:-1, :-1], normal[:-1, -1:], damping)[:, 0]
            moved = best.laws.shifted(best.laws.free(), change)
            trial = replace(best, laws=moved, starts=best.starts + response @ np.append(-change, 1))
            if (gain := best.cost(robust) - trial.cost(robust)) > -SETTLED / 10:
                break
            damping = max(30 * damping, 1e-4)
        best, damping = trial if gain > 0 else best, damping / 30
        if gain < SETTLED:
            break
    return best


def accelerations(laws: Laws, places: np.ndarray) -> np.ndarray:
    """Give the acceleration (N, 2) of an object that is let go at some places (N, 2)."""
    states = np.hstack([places, np.zeros_like(places)])[:, None]
    simulate(states, *_BODIES, system_of(laws, 1), 1)
    return states[:, 0, 2:]


def gram(columns: np.ndarray) -> np.ndarray:
    """Give each span's products (S, C, C) of its columns (S, L, 2, C)."""
    flat = columns.reshape(len(columns), -1, columns.shape[-1])
    return flat.swapaxes(1, 2) @ flat


def without_starts(grams: np.ndarray, damping: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Give the products (..., C − 4, C − 4) of what a start cannot fit, and the best starts (..., 4, C − 4)."""
    response = np.linalg.solve(start_matrix(grams, damping), grams[..., :START, START:])
    return grams[..., START:, START:] - grams[..., START:, :START] @ response, response


def start_matrix(grams: np.ndarray, damping: float = 0.0) -> np.ndarray:
    """Give the normal matrix (..., 4, 4) of a start, with a ridge that is the same along x and y."""
    own = grams[..., :START, :START]
    sizes = own.diagonal(axis1=-2, axis2=-1)
    sizes = sizes + sizes[..., [1, 0, 3, 2]] + 1e-6
    return own + (RIDGE + damping) * sizes[..., None] * np.eye(START)


def solved(matrix: np.ndarray, right: np.ndarray, damping: float = 0.0) -> np.ndarray:
    """Solve normal equations (..., P, P), with a ridge for the values that the data leave open."""
    sizes = np.abs(matrix.diagonal(axis1=-2, axis2=-1))
    return np.linalg.solve(matrix + ((1e-10 + damping) * sizes + 1e-12)[..., None] * np.eye(sizes.shape[-1]), right)
