"""Fitting how a body yields to a pusher, to the steps in which the two are near."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from stove_pl.numerics.outlines import Outline
from stove_pl.physics.mechanisms.mechanism import Mechanism, Observations, Pushing, wrapped
from stove_pl.physics.mechanisms.pushing_kernel import pushed

FEWEST_PUSHES = 12  # steps in which the body moved
MOST_STEPS = 600  # that are read
HELD_OUT = 5  # one of so many steps is held out
MOVED = 0.3  # pixels in a step, from which the body counts as pushed
OUTLIER = 0.2  # pixels; the scale of Cauchy's loss
NUDGE = 0.05  # of a prior's width; so long a difference passes over the roughness of contacts


def fitted_pushing(
    mechanism: Mechanism, trial: Observations, kind: int, outline: Outline, radius: float, size: tuple[int, int]
) -> tuple[Pushing, float] | None:
    """Fit the body of this kind, for a pusher of about that radius. Give None while it was pushed too seldom.

    Give also the share of its motion that is left unexplained in held-out steps.
    """
    poses, states, lever = trial.poses[:, kind], mechanism.filtered(trial)[0], math.sqrt(outline.gyration)
    is_seen = ~trial.is_first & (trial.weights[:, kind] == 1)
    is_known = is_seen & np.roll(is_seen, 1)

    def misses(predicted: np.ndarray, frames: np.ndarray) -> np.ndarray:
        own = predicted - poses[frames]
        return np.column_stack([own[:, :2], bool(outline.corners) * lever * wrapped(own[:, 2])])

    frames = np.flatnonzero(is_known)
    moved = np.linalg.norm(misses(poses[frames - 1], frames), axis=1)
    if np.count_nonzero(moved > MOVED) < FEWEST_PUSHES:
        return None
    is_near = np.linalg.norm(states[frames, :2] - poses[frames, :2], axis=1) < outline.reach + radius
    frames = frames[(moved > MOVED) | is_near]
    frames = frames[:: len(frames) // MOST_STEPS + 1]
    held_out, learned = frames[::HELD_OUT], np.delete(frames, np.s_[::HELD_OUT])
    # Each value's first guess, and the width of its prior.
    priors = {
        "centre_x": (0, lever),
        "centre_y": (0, lever),
        "arm": (lever, lever / 2),
        "radius": (radius, 0.5),
        "friction": (0.2, 0.5),
        "inset": (1, 2),
    }
    first, widths = np.array(list(priors.values()), float).T

    def at(shifts: np.ndarray) -> Pushing:
        values = dict(zip(priors, (first + widths * shifts).tolist(), strict=True))
        positive = {name: max(values[name], 0.0) + 1e-3 for name in ("arm", "radius", "friction")}
        return Pushing(kind, outline, size, values | positive)

    def errors(shifts: np.ndarray, at_frames: np.ndarray) -> np.ndarray:
        predicted = pushed(at(shifts).contact, poses[at_frames - 1], states[at_frames - 1], states[at_frames])
        return misses(predicted, at_frames)

    def residuals(shifts: np.ndarray) -> np.ndarray:
        return np.append(errors(shifts, learned) / OUTLIER, shifts)

    def jacobian(shifts: np.ndarray) -> np.ndarray:
        differences = [residuals(shifts + own) - residuals(shifts - own) for own in NUDGE * np.eye(len(first))]
        return np.column_stack(differences) / (2 * NUDGE)

    best = least_squares(residuals, np.zeros(len(first)), jacobian, loss="cauchy", ftol=1e-3, max_nfev=30)
    deviations = widths * np.hypot(np.sqrt(np.linalg.inv(best.jac.T @ best.jac + np.eye(len(first))).diagonal()), 0.05)
    ours = np.linalg.norm(errors(best.x, held_out), axis=1)
    still = np.linalg.norm(misses(poses[held_out - 1], held_out), axis=1)
    noise = float(np.median(ours[still > 0])) / 2 if still.any() else 0.0
    found = replace(at(best.x), errors=dict(zip(priors, deviations.tolist(), strict=True)), noise=noise)
    return found, float(ours.sum() / max(still.sum(), 1e-9))
