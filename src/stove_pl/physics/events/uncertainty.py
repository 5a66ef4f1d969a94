"""What is not known about a fit: through the noise, through its residuals' pattern, and through the lens.

A lens and a camera's tilt displace every place smoothly. Those displacements are written as a few modes with weights
from a standard normal distribution. The fit is linear in them, so they give both a likelihood and errors.
"""

from functools import cached_property

import numpy as np

from stove_pl.physics.events import settings
from stove_pl.physics.events.fitting import START, SpanFit, gram, solved, start_matrix, without_starts

MODES = 8  # of `distortions`
LEAST_NOISE = 1e-5  # of the extent; the solver is no more exact
LAGS = 40  # the most autocovariances in a long-run variance
OWN_RIDGE = 1e-4  # of what all spans tell, so that one span may leave a value open


def distortions(places: np.ndarray) -> np.ndarray:
    """Give the modes (..., 2, 8) at places (..., 2).

    A radial distortion k |p − c|² (p − c) about an unknown centre c has a cubic mode, two quadratic ones, and a scale
    that differs a little between directions. A tilt t adds (t · p) p.
    """
    x, y = np.moveaxis(places, -1, 0)
    square = x * x + y * y
    radial = [(square * x, square * y), (2 * x * x + square, 2 * x * y), (2 * x * y, 2 * y * y + square)]
    linear = [(x, y), (x, -y), (y, x)]
    tilts = [(x * x, x * y), (x * y, y * y)]
    sizes = np.array([0.4, 0.12, 0.12, 0.3, 0.1, 0.1, 0.3, 0.3])
    return settings.LENS * sizes * np.moveaxis(np.array([*radial, *linear, *tilts]), (0, 1), (-1, -2))


class Uncertainty:
    """It linearises a fit of P values. Its reduced columns are those values, then the modes, then the residuals."""

    def __init__(self, best: SpanFit) -> None:
        self.fit, self.count = best, len(best.laws.free())
        self.modes = distortions(best.windows.places - best.residuals) * best.windows.is_real[..., None]
        self.grams = gram(np.concatenate([best.columns[..., :-1], self.modes, best.columns[..., -1:]], axis=-1))
        self.reduced, self.response = without_starts(self.grams)
        self.normal = self.reduced.sum(0)
        self.inverse = solved(self.normal[: self.count, : self.count], np.eye(self.count))
        self.by_lens = self.inverse @ self.normal[: self.count, self.count : -1]  # (P, 8)

    @cached_property
    def white(self) -> float:
        """Give the variance of a coordinate's white noise, from the residuals' second differences."""
        spans = zip(self.fit.residuals, self.fit.windows.counts, strict=True)
        differences = np.concatenate([np.diff(own[:count], 2, axis=0) for own, count in spans])
        return float(np.square(differences).mean()) / 6

    @cached_property
    def _noise(self) -> tuple[float, np.ndarray]:
        """Give the residuals' long-run variance once the lens has explained what it can, and each span's gradient."""
        fit, windows = self.fit, self.fit.windows
        points = int(windows.counts.sum())
        freedom = max(2 * points - START * len(windows.spans) - self.count, 1)
        least = (LEAST_NOISE * windows.cuts.path.extent) ** 2
        variance = max(fit.square * points / freedom, least)
        for _ in range(2):
            weights = self._lens_weights(variance, 1.0)
            change = np.concatenate([self.by_lens @ weights, -weights, [1]])
            columns = np.concatenate([fit.columns[..., :-1], self.modes, fit.columns[..., -1:]], axis=-1)
            own = np.concatenate([-self.response @ change, np.tile(change, (len(columns), 1))], axis=1)
            residuals = np.einsum("slac,sc->sla", columns, own)
            variance = max(_long_run_variance(residuals, points) * 2 * points / freedom, least)
        return variance, (self.reduced @ change)[:, : self.count]

    @cached_property
    def variance(self) -> float:
        """Give the variance of white noise that would leave the values as uncertain as the residuals do.

        That is their long-run variance, or the spread between the spans if those disagree by more (Birge's ratio).
        """
        return max(self._noise[0], self._spread())

    def chi_square(self, variance: float, doubt: float) -> float:
        """Give the χ² of the residuals under this noise, and under a lens that is `doubt` times the usual one."""
        left = self._left()
        explained = left[-1, :-1] @ self._lens_weights(variance, doubt)
        return float(self.fit.square * self.fit.windows.counts.sum() - explained) / variance

    @cached_property
    def covariance(self) -> np.ndarray:
        """Give the covariance (P, P) of the laws' free values.

        Birge's ratio shares a disagreement among all P values. Its rest is added along the spans' own shifts.
        """
        noise, gradients = self._noise
        shifts, spans = gradients @ self.inverse, len(gradients)
        rest = (1 - noise / self.variance) * (1 - 1 / max(self.count, 1)) * spans / max(spans - 1, 1)
        return self.variance * self.inverse + rest * shifts.T @ shifts + self.by_lens @ self.by_lens.T

    def draws(self, lens: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Draw errors (S, 4 + P, D) of each span's start and of the laws, for some weights (8, D) of the modes."""
        count, spans = lens.shape[1], len(self.grams)
        sizes, axes = np.linalg.eigh(self.variance * self.inverse)
        by_noise = axes * np.sqrt(sizes.clip(min=0)) @ generator.standard_normal((self.count, count))
        values = by_noise + self.by_lens @ lens
        factors = np.linalg.cholesky(self.variance * np.linalg.inv(start_matrix(self.grams)))
        starts = factors @ generator.standard_normal((spans, START, count))
        starts += self.response[..., :-1] @ np.concatenate([-values, lens])
        return np.concatenate([starts, np.broadcast_to(values, (spans, *values.shape))], axis=1)

    def departures(self) -> np.ndarray:
        """Give the change (S, 4 + P) of each span's start and of the laws by which that span alone would fit better.

        It is shrunk toward 0 by the share of its gain that noise accounts for (James and Stein, 1961).
        """
        count = self.count
        gradients = self.reduced[:, :count, -1:]
        changes = solved(self.reduced[:, :count, :count] + OWN_RIDGE * self.normal[:count, :count], gradients)
        gains = (gradients * changes).sum((1, 2), keepdims=True)
        changes *= (1 - settings.DRAG_GAIN * count * self.white / (gains + 1e-30)).clip(min=0)
        return np.concatenate([-self.response[..., :count] @ changes, changes], axis=1)[..., 0]

    def _left(self) -> np.ndarray:
        """Give the products of the modes and the residuals, once the laws' values have fitted what they can."""
        across = self.normal[: self.count, self.count :]
        return self.normal[self.count :, self.count :] - across.T @ self.inverse @ across

    def _lens_weights(self, variance: float, doubt: float) -> np.ndarray:
        left = self._left()
        return np.linalg.solve(left[:-1, :-1] + variance / doubt**2 * np.eye(MODES), left[:-1, -1])

    def _spread(self) -> float:
        """Give the mean square by which each span would gain from values of its own."""
        if len(self.reduced) < 2 or not self.count:
            return 0.0
        gradients = self._noise[1][..., None]
        shared = self.normal[: self.count, : self.count]
        own = self.reduced[:, : self.count, : self.count] + OWN_RIDGE * shared
        return float((gradients * solved(own, gradients)).sum()) / (self.count * (len(own) - 1))


def _long_run_variance(residuals: np.ndarray, points: int) -> float:
    """Sum the autocovariances of residuals (S, L, 2) along their widest direction, for as long as they stand out."""
    flat = residuals.reshape(-1, 2)
    sizes, axes = np.linalg.eigh(flat.T @ flat / points)
    is_even = sizes[1] < (1 + 8 / np.sqrt(points)) * sizes[0]
    series = residuals / np.sqrt(2) if is_even else residuals @ axes[:, 1:]
    variance = total = float(np.square(series).sum()) / points
    for lag in range(1, min(residuals.shape[1], LAGS)):
        if (covariance := float((series[:, lag:] * series[:, :-lag]).sum()) / points) < variance / np.sqrt(points):
            break
        total += 2 * covariance
    return total
