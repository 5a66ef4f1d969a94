"""The state that a prediction starts from, fitted under the laws to the last of the given frames."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from stove_pl.physics.identification.shooting import Shooter, fitted_starts
from stove_pl.physics.identification.windows import STILL_FRAMES, Windows, windows_of
from stove_pl.physics.laws import Laws
from stove_pl.state import Detections, Gaussian, State

FEWEST = 3  # frames
FAILED = 2.0  # times the laws' `misfit`


def with_resting_objects_still(laws: Laws, seen: Detections) -> Detections:
    """Put the objects that rest in all these frames in one place, so that they have no velocity."""
    if not (laws and laws.rest):
        return seen
    position = seen.position.mean
    low, high = position.aminmax(dim=1, keepdim=True)
    rests = (high - low < 2 * laws.rest).all(-1, keepdim=True)
    return replace(seen, position=Gaussian(position.mean(1, keepdim=True).where(rests, position), seen.position.std))


def fitted_state(laws: Laws, filtered: State, seen: Detections, meets: Tensor) -> State:
    """Give the filter's state with the position and velocity that fit the last frames. Gradients stay the filter's."""
    given = windows_of(seen[:, -max(laws.memory, STILL_FRAMES) :], filtered, meets, laws)
    states, known = map(torch.from_numpy, last_states(laws, given))
    states, known = states.to(filtered.position.dtype).to(meets.device), known.to(meets.device)
    moved = {}
    for name, fitted in zip(("position", "velocity"), states.chunk(2, dim=-1), strict=True):
        own = getattr(filtered, name)
        moved[name] = (fitted + (own - own.detach())).where(known.unsqueeze(-1), own)
    return replace(filtered, **moved)


def last_states(laws: Laws, given: Windows) -> tuple[np.ndarray, np.ndarray]:
    """Give positions and velocities (B, O, 4) in the last frame, and for which objects (B, O) the fit gave them.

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
