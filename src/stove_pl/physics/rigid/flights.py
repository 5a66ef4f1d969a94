"""The stretches in which a body flies freely or slides smoothly. They give gravity, and states without any solver."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stove_pl.numerics.outlines import as_complex
from stove_pl.physics.rigid.world import RigidWorld, Sightings

FITS = 3.5  # deviations of the noise, within which all poses of a smooth stretch lie
STRETCH = 7  # frames in which an acceleration is measured
CANDIDATES = 200  # stretches from which a fit may start
DRAGS = (0.0, 0.003, 0.01, 0.02, 0.04, 0.08)  # rates from which it may start, per frame
REFITS = 3  # each to the stretches that agree with the last fit
SIGNIFICANT = 3.0  # errors by which a drag must differ from none


class Stretch(NamedTuple):
    states: np.ndarray  # (..., 6)
    accelerations: np.ndarray  # (..., 3)
    fits: np.ndarray  # (...)


def fitted(world: RigidWorld, poses: np.ndarray, levers: np.ndarray, at: int, is_free: bool) -> Stretch:
    """Fit poses (..., 3, L) by parabolas, under gravity alone if `is_free`. Give the states in the frame `at`."""
    times = np.arange(poses.shape[-1]) - at % poses.shape[-1]
    basis = np.stack([times**0, times, times**2 / 2][: min(3 - is_free, len(times))])
    known = is_free * np.array([world.gravity.real, world.gravity.imag, 0])
    if is_free and (drag := world["drag"]):  # v′ = gravity − drag v
        basis[1:] = -np.expm1(-drag * times) / drag
    rest = poses - known[:, None] * ((times - basis[-1]) / drag if is_free and drag else times**2 / 2)
    coefficients = rest @ np.linalg.pinv(basis)
    scales = np.stack(np.broadcast_arrays(1.0, 1.0, levers), axis=-1)
    misses = np.abs(rest - coefficients @ basis).max(-1) * scales
    accelerations = known + (coefficients[..., 2] if len(basis) > 2 else 0 * coefficients[..., 0])
    states = np.concatenate([coefficients[..., 0], coefficients[..., 1]], axis=-1)
    return Stretch(states, accelerations, misses.max(-1) < FITS * world.noise)


def stretches(world: RigidWorld, seen: Sightings, frames: int, at: int, is_free: bool) -> Stretch:
    """Fit each stretch (N, T − frames + 1, O) of so many frames. One that does not show its body does not fit."""
    poses = sliding_window_view(seen.poses, frames, axis=1)
    found = fitted(world, poses, world.levers[seen.kinds][:, None], at, is_free)
    return found._replace(fits=found.fits & sliding_window_view(seen.weights > 0, frames, axis=1).all(-1))


def with_forces(world: RigidWorld, seen: Sightings) -> RigidWorld:
    """Fit a = gravity − drag v to the most common smooth motion. Slides have many accelerations, and flights one."""
    found = stretches(world, seen, STRETCH, STRETCH // 2, is_free=False)
    is_moving = found.fits & (np.abs(as_complex(found.states[..., 3:5])) > 10 * world.noise)
    velocities = as_complex(found.states[is_moving][:, 3:5])
    accelerations = as_complex(found.accelerations[is_moving][:, :2])
    if len(accelerations) < STRETCH:
        return world

    def most_alike(drag: float) -> np.ndarray:
        forces = accelerations + drag * velocities
        is_near = np.abs(forces[:: len(forces) // CANDIDATES + 1, None] - forces) < world.noise / 2
        return is_near[is_near.sum(1).argmax()]

    flies = max(map(most_alike, DRAGS), key=np.count_nonzero)
    for _ in range(REFITS):
        v, a = velocities[flies] - velocities[flies].mean(), accelerations[flies]
        spread = np.vdot(v, v).real + 1e-12
        drag = -np.vdot(v, a).real / spread
        # Overlapping stretches are not independent.
        scatter = max(float(np.std(a + drag * v)), world.noise / STRETCH) * math.sqrt(STRETCH)
        drag *= drag > SIGNIFICANT * scatter / math.sqrt(spread)
        gravity = (a + drag * velocities[flies]).mean()
        flies = flies | (np.abs(accelerations + drag * velocities - gravity) < world.noise / 2)
    of_gravity, of_drag = scatter / math.sqrt(len(a)), scatter / math.sqrt(spread)
    errors = {"gravity_x": of_gravity, "gravity_y": of_gravity, "drag": of_drag}
    values = {"gravity_x": gravity.real, "gravity_y": gravity.imag, "drag": drag}
    return replace(world, errors=errors).with_values(values)
