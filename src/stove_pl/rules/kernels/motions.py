"""The ways in which a rule can move an object: along each axis, by `intercept + slope × regressor`."""

import numpy as np

from stove_pl.numerics.kernels import compiled, without_allocation
from stove_pl.rules.kernels.measures import AHEAD, REMEMBERED, VELOCITY, World, X, nearest

# The last displacement, the one before, and their mean over all that are remembered; the position x, for stopping at
# a place, and 2x + v, for bouncing there; the displacement after an elastic collision; the one that it is about to
# have; and the kind's smooth law.
LAST, EARLIER, MEAN, PLACE, MIRROR, ELASTIC, INTENDED, SMOOTH = range(8)
MONOMIALS = 35  # of degree up to 3 in 4 variables
USUAL_SPEED = 0.05  # of the frame's half side; it scales velocities to about 1


@without_allocation
def regressor(world: World, i: int, axis: int, which: int) -> float:
    """Any but SMOOTH."""
    objects = world.objects
    if which == LAST:
        return objects[i, VELOCITY + axis]
    if which == EARLIER:
        return objects[i, VELOCITY + 2 + axis]
    if which == MEAN:
        return _mean_velocity(objects, i, axis)
    if which == PLACE:
        return objects[i, X + axis]
    if which == MIRROR:
        return 2 * objects[i, X + axis] + objects[i, VELOCITY + axis]
    if which == INTENDED:
        return objects[i, AHEAD + axis] - objects[i, X + axis]
    return _after_collision(world, i, axis)


@without_allocation
def _mean_velocity(objects: np.ndarray, i: int, axis: int) -> float:
    total = 0.0
    for back in range(REMEMBERED):
        total += objects[i, VELOCITY + 2 * back + axis]
    return total / REMEMBERED


@without_allocation
def _after_collision(world: World, i: int, axis: int) -> float:
    """With the nearest object, as discs of equal mass: v' = v - max((v - u) · n, 0) n."""
    objects, other, least = world.objects, i, np.inf
    for kind in range(len(world.counts)):
        j, gap = nearest(world, i, kind)
        if j >= 0 and gap < least:
            other, least = j, gap
    x, y = objects[other, X] - objects[i, X], objects[other, X + 1] - objects[i, X + 1]
    closing = (objects[i, VELOCITY] - objects[other, AHEAD] + objects[other, X]) * x
    closing += (objects[i, VELOCITY + 1] - objects[other, AHEAD + 1] + objects[other, X + 1]) * y
    return objects[i, VELOCITY + axis] - max(closing, 0.0) * (y if axis else x) / (x * x + y * y + 1e-6)


@compiled()
def term_count(actions: int, partners: int) -> int:
    return MONOMIALS + 2 * (REMEMBERED - 1) + (REMEMBERED + 2) * actions + 6 * partners


@without_allocation
def smooth_terms(world: World, i: int, partners: np.ndarray, half_side: float, terms: np.ndarray) -> None:
    """Write the terms of a smooth law, whose weighted sum is the next displacement.

    They are a cubic in position and velocity, the earlier velocities and actions, the action times the position, and
    the offset and velocity of the nearest object of each kind in `partners`.
    """
    objects, unit, width = world.objects, USUAL_SPEED * half_side, len(world.actions) // REMEMBERED
    x, y = objects[i, X] / half_side - 1, objects[i, X + 1] / half_side - 1
    factors, at = (1.0, x, y, objects[i, VELOCITY] / unit, objects[i, VELOCITY + 1] / unit), 0
    for a in range(5):
        for b in range(a, 5):
            for c in range(b, 5):
                terms[at] = factors[a] * factors[b] * factors[c]
                at += 1
    for column in range(VELOCITY + 2, AHEAD):
        terms[at] = objects[i, column] / unit
        at += 1
    for index in range(len(world.actions)):
        terms[at] = world.actions[index]
        at += 1
    for index in range(width):
        terms[at], terms[at + 1] = world.actions[index] * x, world.actions[index] * y
        at += 2
    for kind in partners:
        j, _ = nearest(world, i, kind)
        for axis in range(2):
            terms[at] = (j >= 0) * (objects[j, X + axis] - objects[i, X + axis]) / half_side
            terms[at + 1] = (j >= 0) * objects[j, VELOCITY + axis] / unit
            terms[at + 2] = (j >= 0) * _mean_velocity(objects, j, axis) / unit
            at += 3
