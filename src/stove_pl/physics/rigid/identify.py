"""From tracks to a world of rigid bodies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stove_pl.numerics.noise import jitter
from stove_pl.numerics.outlines import Outline
from stove_pl.physics.rigid.joints import find_joints
from stove_pl.physics.rigid.linkage_fit import fitted_linkage
from stove_pl.physics.rigid.scenery import solid_scenery
from stove_pl.physics.rigid.world import BACKGROUND, RigidWorld, Sightings

LEAST_NOISE = 1e-4  # pixels
LEAST_TOUCHING_NOISE = 0.03  # pixels; no outline is known better
SINGLES = 0.95  # of all sightings, that one body of each kind must hold for joints to be sought


def find_world(seen: Sightings, outlines: Sequence[Outline], background: np.ndarray | None) -> RigidWorld | None:
    """Give the world of some tracks, or None unless they have a joint between two bodies, or polygons that touch.

    Discs alone, and one pendulum, are left to the named terms. Tracks from a table have no `background`.
    """
    places = np.where(seen.weights[..., None] > 0, seen.poses[..., :2], np.nan)
    world = RigidWorld(tuple(outlines), noise=max(jitter(list(places)), LEAST_NOISE))
    singles, _ = seen.by_kind(len(outlines))
    if singles.weights.sum() > SINGLES * seen.weights.sum():  # a joint names its bodies by their kinds
        world = replace(world, joints=find_joints(world, singles))
    if world.is_linkage and any(joint.parent != BACKGROUND for joint in world.joints):
        return fitted_linkage(world, singles)
    if background is None or world.is_linkage or not world.levers.any():
        return None
    from stove_pl.physics.rigid.contact_fit import fitted_contacts  # which imports Pymunk

    pivots = tuple(joint for joint in world.joints if not joint.is_rod and world.levers[joint.body])
    world = replace(world, joints=pivots, noise=max(world.noise, LEAST_TOUCHING_NOISE))
    return fitted_contacts(replace(world, scenery=solid_scenery(world, seen, background)), seen)
