"""The state that a prediction starts from, fitted under the laws to the last of the given frames."""

import numpy as np

from stove_pl.physics.identification.shooting import Shooter, fitted_starts
from stove_pl.physics.identification.windows import Windows
from stove_pl.physics.laws import Laws

FEWEST = 3  # frames
FAILED = 2.0  # times the laws' `misfit`


def last_states(laws: Laws, given: Windows) -> tuple[np.ndarray, np.ndarray]:
    """Positions and velocities (B, O, 4) in the last frame, and for which objects (B, O) the fit gave them.

    Where the laws do not fit all of their `memory`, as after a bounce that they missed, fewer frames are tried.
    """
    states = np.zeros((*given.kind.shape, 4))
    known, left = np.zeros(given.kind.shape, bool), np.arange(len(given))
    frames = min(laws.memory, given.frames)
    while frames >= FEWEST and len(left):
        windows = given[left].last(frames)
        shooter, starts = Shooter(laws, windows), fitted_starts(laws, windows)
        square = np.square(shooter.residuals(starts)).sum(1) / (2 * windows.weight.sum((1, 2))).clip(min=1)
        there = windows.seen[:, 0]
        fits = (square < (FAILED * laws.misfit) ** 2) & (there | ~given.seen[left, -1]).all(1)
        states[left[fits]], known[left[fits]] = shooter.move(starts, frames - 1)[1][fits], there[fits]
        left, frames = left[~fits], frames * 2 // 3
    return states, known
