"""What a tree can read of a game: the features that it splits on, and the regressors of its leaves.

A feature is three integers: its form, and two arguments. A leaf moves an object by `intercept + slope × regressor`.
"""

from typing import NamedTuple

import numpy as np

from stove_pl.numerics.kernels import Array, compiled, without_allocation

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
FAR = 1e4  # the value for a kind that is absent
# The last displacement, the one before, and their mean over all that are remembered; the position x, for stopping at
# a place, and 2x + v, for bouncing there; the displacement after an elastic collision; the one that it is about to
# have; and the kind's smooth law.
LAST, EARLIER, MEAN, PLACE, MIRROR, ELASTIC, ACTED, SMOOTH = range(8)
MONOMIALS = 35  # of degree up to 3 in 4 variables
USUAL_SPEED = 0.05  # of the frame's half side; it scales velocities to about 1


class GameState(NamedTuple):
    objects: Array  # (O, COLUMNS)
    actions: Array  # (REMEMBERED × A), encoded, from the present one back
    members: Array  # (K, O): the objects of each kind, as many as
    counts: Array  # (K)


@compiled()
def new_game(objects: Array, actions: Array, kinds: int) -> GameState:
    members, counts = np.zeros((kinds, len(objects)), np.int32), np.zeros(kinds, np.int32)
    return GameState(objects.copy(), actions.copy(), members, counts)


@without_allocation
def take_stock(game: GameState) -> None:
    """List each kind's members, and let every object look ahead along its velocity."""
    objects = game.objects
    for kind in range(len(game.counts)):
        game.counts[kind] = 0
    for i in range(len(objects)):
        if objects[i, PRESENT]:
            kind = int(objects[i, KIND])
            game.members[kind, game.counts[kind]] = i
            game.counts[kind] += 1
            objects[i, AHEAD] = objects[i, X] + objects[i, VELOCITY]
            objects[i, AHEAD + 1] = objects[i, X + 1] + objects[i, VELOCITY + 1]
            objects[i, SPEED] = np.sqrt(objects[i, VELOCITY] ** 2 + objects[i, VELOCITY + 1] ** 2)


@without_allocation
def evaluate(game: GameState, i: int, form: int, first: int, second: int) -> float:
    """Give the value of a feature of object i, or of the scene."""
    objects = game.objects
    if form == OWN:
        return objects[i, first]
    if form == ACTION:
        return game.actions[first]
    if form == COUNT:
        return game.counts[first]
    if form >= PAIR:
        least, one, other = FAR, -1, -1
        for member in range(game.counts[first]):
            j, gap = nearest(game, game.members[first, member], second)
            if gap < least:
                least, one, other = gap, game.members[first, member], j
        return _relation(objects, one, other, form - PAIR)
    if form >= NEAR:
        return _relation(objects, i, nearest(game, i, first)[0], form - NEAR)
    sign, least = 1.0 if form == LEAST else -1.0, FAR
    for member in range(game.counts[first]):
        least = min(least, sign * objects[game.members[first, member], second])
    return sign * least


@without_allocation
def nearest(game: GameState, i: int, kind: int) -> tuple[int, float]:
    """Give the other object of a kind whose box is nearest to that of i, or -1, and the gap between them."""
    best, least = -1, FAR
    for member in range(game.counts[kind]):
        j = game.members[kind, member]
        gap = max(_gap(game.objects, i, j, 0), _gap(game.objects, i, j, 1))
        if gap < least and j != i:
            best, least = j, gap
    return best, least


@without_allocation
def _gap(objects: Array, i: int, j: int, axis: int) -> float:
    return abs(objects[j, AHEAD + axis] - objects[i, AHEAD + axis]) - objects[i, HALF + axis] - objects[j, HALF + axis]


@without_allocation
def _relation(objects: Array, i: int, j: int, relation: int) -> float:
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


@without_allocation
def regressor(game: GameState, i: int, axis: int, which: int) -> float:
    """Evaluate any regressor but SMOOTH."""
    objects = game.objects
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
    if which == ACTED:
        return objects[i, AHEAD + axis] - objects[i, X + axis]
    return _after_collision(game, i, axis)


@without_allocation
def _mean_velocity(objects: Array, i: int, axis: int) -> float:
    total = 0.0
    for back in range(REMEMBERED):
        total += objects[i, VELOCITY + 2 * back + axis]
    return total / REMEMBERED


@without_allocation
def _after_collision(game: GameState, i: int, axis: int) -> float:
    """Collide with the nearest object, as discs of equal mass: v' = v - max((v - u) · n, 0) n."""
    objects, other, least = game.objects, i, np.inf
    for kind in range(len(game.counts)):
        j, gap = nearest(game, i, kind)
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
def smooth_terms(game: GameState, i: int, partners: Array, half_side: float, terms: Array) -> None:
    """Write the terms of a smooth law, whose weighted sum is the next displacement.

    They are a cubic in position and velocity, the earlier velocities and actions, the action times the position, and
    the offset and velocity of the nearest object of each kind in `partners`.
    """
    objects, unit, width = game.objects, USUAL_SPEED * half_side, len(game.actions) // REMEMBERED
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
    for index in range(len(game.actions)):
        terms[at] = game.actions[index]
        at += 1
    for index in range(width):
        terms[at], terms[at + 1] = game.actions[index] * x, game.actions[index] * y
        at += 2
    for kind in partners:
        j, _ = nearest(game, i, kind)
        for axis in range(2):
            terms[at] = (j >= 0) * (objects[j, X + axis] - objects[i, X + axis]) / half_side
            terms[at + 1] = (j >= 0) * objects[j, VELOCITY + axis] / unit
            terms[at + 2] = (j >= 0) * _mean_velocity(objects, j, axis) / unit
            at += 3
