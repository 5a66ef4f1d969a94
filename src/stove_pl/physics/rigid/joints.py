"""Finding the pivots and rods that hold bodies, from their tracks alone. Poses are those of one body of each kind."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stove_pl.numerics.circles import fitted_circle
from stove_pl.numerics.outlines import as_complex, as_pairs
from stove_pl.physics.rigid.world import BACKGROUND, Joint, RigidWorld, Sightings

FEWEST_FRAMES = 12
TURNING = 0.02  # the circular variance of the angle at a joint, below which its place cannot be told
PLAY = 0.06  # the share of its arm by which a joint may miss
NOISES = 4.0  # deviations of the noise by which it may miss beyond that
SEEN = 0.9  # the weight above which a pose counts
HOLDS = 0.9  # of the frames
REFITS = 3


def find_joints(world: RigidWorld, seen: Sightings) -> tuple[Joint, ...]:
    """Grow a tree from the background, and then from the bodies that are still loose."""
    kinds = range(len(world.outlines))
    for root in (BACKGROUND, *kinds):
        if root in (joint.body for joint in world.joints) or (root != BACKGROUND and not world.levers[root]):
            continue
        parents = [root]
        for parent in parents:
            taken = {root, *(kind for joint in world.joints for kind in (joint.body, joint.parent))}
            for body in (kind for kind in kinds if kind not in taken):
                if joint := (_pivot if world.levers[body] else _rod)(world, seen, body, parent):
                    world = replace(world, joints=(*world.joints, joint))
                    parents.append(body)
    return world.joints


def seated(world: RigidWorld, poses: np.ndarray) -> np.ndarray:
    """Give poses (..., K, 3) in which each angle suits its joint.

    A rod gets its direction. A symmetric body is turned, so that the end with the pivot is the one at the pivot.
    """
    poses = poses.copy()
    for joint in world.joints:
        anchor = complex(*joint.anchor)
        arm = as_complex(poses[..., joint.body, :2]) - _point(poses, joint.parent, joint.at)
        direction, period = np.angle(-arm * anchor.conjugate()), 2 * math.pi / world.outlines[joint.body].symmetry
        angle = poses[..., joint.body, 2]
        turns = np.round((direction - angle) / period) * (abs(anchor) > 1)
        poses[..., joint.body, 2] = direction if joint.is_rod else angle + period * turns
    return poses


def _point(poses: np.ndarray, kind: int, own: Sequence[float]) -> np.ndarray:
    """Give the place (...) of a point that is fixed in a body, or in the background."""
    if kind == BACKGROUND:
        return np.full(poses.shape[:-2], complex(*own))
    return as_complex(poses[..., kind, :2]) + np.exp(1j * poses[..., kind, 2]) * complex(*own)


def _both_seen(seen: Sightings, body: int, parent: int) -> np.ndarray:
    return (seen.weights[..., body] > SEEN) & (parent == BACKGROUND or seen.weights[..., parent] > SEEN)


def _holds(world: RigidWorld, misses: np.ndarray, arm: float) -> bool:
    return bool(np.quantile(np.abs(misses), HOLDS) < PLAY * arm + NOISES * world.noise)


def _rod(world: RigidWorld, seen: Sightings, body: int, parent: int) -> Joint | None:
    """Give a rod if a body keeps its distance from a parent, or from some point of the background, and goes round."""
    poses = seen.poses[_both_seen(seen, body, parent)]
    if len(poses) < FEWEST_FRAMES:
        return None
    offsets = as_complex(poses[:, body, :2]) - _point(poses, parent, (0, 0))
    (x, y), length = fitted_circle(as_pairs(offsets), anchored=parent == BACKGROUND)
    arms = offsets - complex(x, y)
    turns = 1 - abs(np.exp(1j * np.angle(arms)).mean()) > TURNING
    is_rod = turns and length > 10 * NOISES * world.noise and _holds(world, np.abs(arms) - length, length)
    return Joint(body, parent, (-length, 0.0), (float(x), float(y)), is_rod=True) if is_rod else None


def _pivot(world: RigidWorld, seen: Sightings, body: int, parent: int) -> Joint | None:
    """Solve x + exp(iθ) anchor = x′ + exp(iθ′) at, by least squares.

    A symmetric body's angle has another zero in each clip. So the clip that turns the most gives the first solution.
    """
    poses, is_seen = seated(world, seen.poses), _both_seen(seen, body, parent)
    relative = np.exp(1j * (poses[..., body, 2] - (parent != BACKGROUND) * poses[..., parent, 2]))
    turning = (is_seen.sum(1) - np.abs((is_seen * relative).sum(1))) / is_seen.sum(1).clip(min=FEWEST_FRAMES)
    if turning.max() < TURNING or is_seen.sum() < FEWEST_FRAMES:
        return None
    own = poses[clip := turning.argmax(), is_seen[clip]]
    for _ in range(REFITS):
        origin = _point(own, parent, (0, 0))
        turns = np.stack([np.exp(1j * own[:, body, 2]), origin - _point(own, parent, (1, 0))], axis=1)
        solution = np.linalg.lstsq(turns, origin - as_complex(own[:, body, :2]), rcond=None)[0]
        anchor, at = map(tuple, as_pairs(solution).tolist())
        joint = Joint(body, parent, anchor, at)
        own = seated(replace(world, joints=(joint,)), poses[is_seen])
    misses = _point(own, body, anchor) - _point(own, parent, at)
    return joint if _holds(world, misses, max(math.hypot(*anchor), world.outlines[body].reach)) else None
