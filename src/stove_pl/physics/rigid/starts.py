"""The states of free bodies in the last of some frames, from which a prediction starts."""

import numpy as np
from scipy.optimize import least_squares

from stove_pl.physics.rigid import flights
from stove_pl.physics.rigid.twin import Twin
from stove_pl.physics.rigid.world import RigidWorld

FLIGHT = 5  # frames of free flight that give a body's state
LONGEST_FLIGHT = 24  # frames that a flight is fitted to, at most
REPLAYED = 5  # frames that are simulated again, for the bodies that touch something in them
NUDGE = 0.03  # pixels
UNSURE = 0.3  # pixels, and pixels a frame: the deviation of a start that no flight gives
FAILED = 12.0  # deviations of the noise, by which a replay may miss the last poses
STEPS = 5  # evaluations of the residuals, at most


def last_state(world: RigidWorld, kinds: list[int], poses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give the states (O, 6) after poses (T, O, 3).

    A flight gives its body's state. The others' start a few frames earlier is fitted, through their contacts.
    """
    levers = world.levers[kinds]
    states, flown = _by_flight(world, poses, weights, levers)
    if (is_free := flown >= min(FLIGHT, len(poses))).all() or len(poses) <= REPLAYED + 1:
        return states
    start, earlier = _by_flight(world, poses[:-REPLAYED], weights[:-REPLAYED], levers)
    around = flights.fitted(world, np.moveaxis(poses[-REPLAYED - 2 : -REPLAYED + 1], 0, -1), levers, 1, is_free=False)
    start = np.where((earlier >= FLIGHT)[:, None], start, around.states)
    reaches = np.array([world.outlines[kind].gyration for kind in kinds]) ** 0.5
    sizes = np.stack(np.broadcast_arrays(1.0, 1.0, reaches), axis=-1)
    deviations = np.where(earlier >= FLIGHT, world.noise / np.sqrt(earlier), UNSURE)[:, None] * np.ones(6)
    deviations[earlier >= FLIGHT, 3:] /= 2
    deviations[levers == 0, 2::3] = 3 * UNSURE  # a disc shows no spin, but by how it rolls
    units, twin = (deviations / np.tile(sizes, 2))[~is_free], Twin(world, kinds)
    is_observed = np.stack(np.broadcast_arrays(1, 1, levers > 0), axis=-1)
    shown = sizes * is_observed * weights[-REPLAYED:, :, None] / world.noise

    def replayed(shifts: np.ndarray) -> np.ndarray:
        shifted = start.copy()
        shifted[~is_free] += units * shifts.reshape(-1, 6)
        twin.place(shifted)
        return twin.run(REPLAYED)

    def residuals(shifts: np.ndarray) -> np.ndarray:
        return np.append((replayed(shifts)[..., :3] - poses[-REPLAYED:]) * shown, shifts)

    def jacobian(shifts: np.ndarray) -> np.ndarray:
        here, nudges = residuals(shifts), np.diag(NUDGE / deviations[~is_free].ravel())
        return np.stack([(residuals(shifts + own) - here) / own.sum() for own in nudges], axis=1)

    best = least_squares(
        residuals, np.zeros(units.size), jacobian, x_scale=3.0, loss="soft_l1", f_scale=3.0, ftol=0.03, max_nfev=STEPS
    )
    replay = replayed(best.x)
    fits = np.abs((replay[-2:, :, :3] - poses[-2:]) * shown[-2:]).max((0, 2)) < FAILED
    states[levers == 0, 5] = replay[-1, levers == 0, 5]
    return np.where((fits & ~is_free)[:, None], replay[-1], states)


def _by_flight(
    world: RigidWorld, poses: np.ndarray, weights: np.ndarray, levers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the last states (O, 6) by each body's longest flight up to there, and its frames (O): 2 or more."""
    states = flights.fitted(world, np.moveaxis(poses[-2:], 0, -1), levers, -1, is_free=True).states
    flown = np.full(len(levers), 2)
    for frames in range(3, min(len(poses), LONGEST_FLIGHT) + 1):
        found = flights.fitted(world, np.moveaxis(poses[-frames:], 0, -1), levers, -1, is_free=True)
        goes_on = found.fits & (flown == frames - 1) & (weights[-frames:] > 0).all(0)
        states[goes_on], flown[goes_on] = found.states[goes_on], frames
    return states, flown
