"""One object's path, which is all that the analysis of an event reads."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Rows = np.ndarray  # increasing indices of a path's points

FEWEST_POINTS = 8
QUANTILE, ITS_LENGTH = 0.35, 0.928  # this share of Gaussian vectors in the plane is shorter than so many deviations
BRISK = 0.2  # of the top speed; a tracker is steadier on an object at rest, so slower points do not measure its noise
FASTEST = 0.95  # the quantile of the travel that stands for the largest, in spite of glitches


@dataclass(frozen=True)
class Trajectory:
    """Times are in frames, and need not be even. Places are in coordinates, in which the scene spans about −1 to 1."""

    number: int
    times: np.ndarray  # (N)
    places: np.ndarray  # (N, 2)
    origin: np.ndarray | None = None  # of a table's axes, if a person may have chosen it

    @cached_property
    def extent(self) -> float:
        """Give the diagonal of the box around the path."""
        return float(np.linalg.norm(np.ptp(self.places, axis=0)))

    @cached_property
    def step(self) -> float:
        """Give the usual time from one point to the next."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 1.0

    @cached_property
    def noise(self) -> float:
        """Give the deviation of a coordinate's noise, from fourth divided differences, which cancel smooth motion.

        A low quantile of those passes over the impacts.
        """
        times, places = sliding_window_view(self.times, 5), sliding_window_view(self.places, 5, axis=0)
        weights = 1 / (times[:, :, None] - times[:, None] + np.eye(5)).prod(2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        differences = np.linalg.norm((places * weights[:, None]).sum(2), axis=1)
        travel = np.linalg.norm(np.ptp(places, axis=2), axis=1)
        return float(np.quantile(differences[travel >= BRISK * np.quantile(travel, FASTEST)], QUANTILE)) / ITS_LENGTH

    def flattened(self, widest: float) -> Self | None:
        """Project the path on its principal axis, unless it spreads more than this share as far across that."""
        offsets = self.places - self.places.mean(0)
        (across, along), axes = np.linalg.eigh(offsets.T @ offsets)
        sideways = np.outer(offsets @ axes[:, 0], axes[:, 0])
        return replace(self, places=self.places - sideways) if across < widest**2 * along else None

    def duration(self, rows: Rows) -> float:
        return float(self.times[rows[-1]] - self.times[rows[0]])

    def range(self, rows: Rows) -> float:
        """Give the diagonal of the box around some points."""
        return float(np.linalg.norm(np.ptp(self.places[rows], axis=0)))
