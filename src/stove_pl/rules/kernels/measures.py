"""What a rule can ask about an object or the scene. A question is three integers: its form, and two arguments."""

from typing import NamedTuple

import numpy as np

from stove_pl.numerics.kernels import compiled, without_allocation

REMEMBERED = 4  # displacements of each object, and actions
# The columns of an object. From X to HALF, and from VELOCITY to AHEAD, each is x and then y.
KIND, PRESENT, X, HALF, AGE, VELOCITY = 0, 1, 2, 4, 6, 7
AHEAD = VELOCITY + 2 * REMEMBERED  # where it is about to be, if it meets nothing
SPEED = AHEAD + 2
COLUMNS = SPEED + 1

# About an object: OWN(column), ACTION(index), and NEAR + relation (kind), of the nearest object of a kind.
# About the scene: ACTION(index), COUNT(kind), LEAST and MOST(kind, column), and PAIR + relation (kind, kind).
OWN, ACTION, COUNT, LEAST, MOST, NEAR, PAIR = 0, 1, 2, 3, 4, 10, 20
# Relations hold between the places ahead. GAP_X, OFFSET and MOTION are x and then y.
BOX_GAP, ROUND_GAP, GAP_X, OFFSET, MOTION, RELATIONS = 0, 1, 2, 4, 6, 8
FAR = 1e4  # the answer about a kind that is absent


class World(NamedTuple):
    objects: np.ndarray  # (O, COLUMNS)
    actions: np.ndarray  # (REMEMBERED × A), encoded, from the present one back
    members: np.ndarray  # (K, O): the objects of each kind, as many as
    counts: np.ndarray  # (K)


@compiled()
def new_world(objects: np.ndarray, actions: np.ndarray, kinds: int) -> World:
    return World(objects.copy(), actions.copy(), np.zeros((kinds, len(objects)), np.int32), np.zeros(kinds, np.int32))


@without_allocation
def take_stock(world: World) -> None:
    """List each kind's members, and let every object look ahead along its velocity."""
    objects = world.objects
    for kind in range(len(world.counts)):
        world.counts[kind] = 0
    for i in range(len(objects)):
        if objects[i, PRESENT]:
            kind = int(objects[i, KIND])
            world.members[kind, world.counts[kind]] = i
            world.counts[kind] += 1
            objects[i, AHEAD] = objects[i, X] + objects[i, VELOCITY]
            objects[i, AHEAD + 1] = objects[i, X + 1] + objects[i, VELOCITY + 1]
            objects[i, SPEED] = np.sqrt(objects[i, VELOCITY] ** 2 + objects[i, VELOCITY + 1] ** 2)


@without_allocation
def answer(world: World, i: int, form: int, first: int, second: int) -> float:
    """To a question about object i, or about the scene."""
    objects = world.objects
    if form == OWN:
        return objects[i, first]
    if form == ACTION:
        return world.actions[first]
    if form == COUNT:
        return world.counts[first]
    if form >= PAIR:
        least, one, other = FAR, -1, -1
        for member in range(world.counts[first]):
            j, gap = nearest(world, world.members[first, member], second)
            if gap < least:
                least, one, other = gap, world.members[first, member], j
        return _relation(objects, one, other, form - PAIR)
    if form >= NEAR:
        return _relation(objects, i, nearest(world, i, first)[0], form - NEAR)
    sign, least = 1.0 if form == LEAST else -1.0, FAR
    for member in range(world.counts[first]):
        least = min(least, sign * objects[world.members[first, member], second])
    return sign * least


@without_allocation
def nearest(world: World, i: int, kind: int) -> tuple[int, float]:
    """The other object of a kind whose box is nearest to that of i, or -1, and the gap between them."""
    best, least = -1, FAR
    for member in range(world.counts[kind]):
        j = world.members[kind, member]
        gap = max(_gap(world.objects, i, j, 0), _gap(world.objects, i, j, 1))
        if gap < least and j != i:
            best, least = j, gap
    return best, least


@without_allocation
def _gap(objects: np.ndarray, i: int, j: int, axis: int) -> float:
    return abs(objects[j, AHEAD + axis] - objects[i, AHEAD + axis]) - objects[i, HALF + axis] - objects[j, HALF + axis]


@without_allocation
def _relation(objects: np.ndarray, i: int, j: int, relation: int) -> float:
    if j < 0:
        return FAR
    if relation == BOX_GAP:
        return max(_gap(objects, i, j, 0), _gap(objects, i, j, 1))
    if relation == ROUND_GAP:
        x, y = objects[j, AHEAD] - objects[i, AHEAD], objects[j, AHEAD + 1] - objects[i, AHEAD + 1]
        radii = (objects[i, HALF] + objects[i, HALF + 1] + objects[j, HALF] + objects[j, HALF + 1]) / 2
        return np.sqrt(x * x + y * y) - radii
    axis = relation % 2
    if relation < OFFSET:
        return _gap(objects, i, j, axis)
    if relation < MOTION:
        return objects[j, AHEAD + axis] - objects[i, AHEAD + axis]
    return objects[j, AHEAD + axis] - objects[j, X + axis]
