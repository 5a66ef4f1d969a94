"""`models/laws/stepping.py`, one sequence at a time and in double precision, which fitting by differences needs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from stove_pl.numerics.kernels import compiled

# Sums keep their order, so that differences of two runs are smooth. A `leaf` neither allocates nor counts references.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_LEAF: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}
kernel: Callable[[Any], Any] = compiled(nogil=True, **_OPTIONS)
leaf: Callable[[Any], Any] = numba.njit(**_OPTIONS, **_LEAF)

BETWEEN, SCENE, DRAG = 0, 1, 2  # the roles of a curve
CELLS, FARTHEST = 256, 40.0  # a curve is tabulated at x / (x + 1) = 0, 1 / CELLS, ..., for x up to FARTHEST
CLOSING = 1e-9  # the least speed of approach that makes a contact
EVENTS = 8  # in one substep, beside one for each object
SLACK = 0.1  # a link holds the objects whose distance is within this share of its length
SWEEPS, TAUT = 64, 1e-13  # over several links, until none is off by more than this


class World(NamedTuple):
    """Laws as arrays, for K kinds of object."""

    curves: np.ndarray  # (C, 5): the role, the unit of x, the least x, and the anchor
    tables: np.ndarray  # (C, CELLS + 2), from one cell before 0
    strengths: np.ndarray  # (C, K, K)
    field: np.ndarray  # (2, D, D): the acceleration's coefficients of x^i y^j; [:, 0, 0] is a uniform force
    frame: np.ndarray  # (4): the origin and the unit of those x and y, and the share of the mean that a camera follows
    inverse_mass: np.ndarray  # (K)
    collision: np.ndarray  # (3): the reach in radii, or 0 if objects pass; the restitution; the delay
    walls: np.ndarray  # (·, 5): the inward normal, its product with the wall's points, the restitution, the delay
    discs: np.ndarray  # (·, 5): the centre, the radius, the restitution, the delay
    links: np.ndarray  # (·, 5): the two kinds, of which the second is -1 for an anchor; the anchor; the length
    substeps: int
    holds: bool  # whether an object at rest stays so until it is hit


@kernel
def simulate(
    states: np.ndarray, kinds: np.ndarray, radii: np.ndarray, meets: np.ndarray, world: World, frames: int
) -> np.ndarray:
    """Move states (N, O, 4) of position and velocity on, in place. Gives the path (N, 1 + frames, O, 2).

    State n has the objects n mod B of `kinds` and `radii` (B, O) and `meets` (B, O, O).
    """
    count, objects, _ = states.shape
    path, push, free = np.empty((count, 1 + frames, objects, 2)), np.empty((objects, 2)), np.empty(objects, np.bool_)
    rods = np.empty((len(world.links) * objects * objects, 8))
    for n in range(count):
        b = n % len(kinds)
        _sequence(path[n], states[n], kinds[b], radii[b], meets[b], world, push, free, rods)
    return path


@leaf
def _sequence(
    path: np.ndarray,
    state: np.ndarray,
    kind: np.ndarray,
    radius: np.ndarray,
    meets: np.ndarray,
    world: World,
    push: np.ndarray,
    free: np.ndarray,
    rods: np.ndarray,
) -> None:
    dt = 1 / world.substeps
    for i in range(len(state)):
        free[i] = meets[i, i] and not (world.holds and state[i, 2] == 0 and state[i, 3] == 0)
    rods = rods[: _find_rods(rods, state, kind, free, world)]
    _accelerate(push, state, kind, meets, free, world)
    _kick(state, push, 0.5)
    _tighten(state, rods, 0.0)
    _straighten(state, rods)
    for frame in range(len(path)):
        for _ in range(world.substeps if frame else 0):
            _kick(state, push, dt / 2)
            _brake(state, kind, world, dt / 2)
            _drift(state, push, kind, radius, meets, free, world, dt)
            _tighten(state, rods, 1 / dt)
            _accelerate(push, state, kind, meets, free, world)
            _brake(state, kind, world, dt / 2)
            _kick(state, push, dt / 2)
            _straighten(state, rods)
        for i in range(len(state)):
            path[frame, i, 0], path[frame, i, 1] = state[i, 0], state[i, 1]
    _kick(state, push, -0.5)
    _straighten(state, rods)


@leaf
def _kick(state: np.ndarray, push: np.ndarray, dt: float) -> None:
    for i in range(len(state)):
        state[i, 2] += dt * push[i, 0]
        state[i, 3] += dt * push[i, 1]


@leaf
def _look_up(curves: np.ndarray, tables: np.ndarray, curve: int, x: float) -> float:
    """Catmull-Rom interpolation."""
    x = max(x / curves[curve, 1], curves[curve, 2])
    x = x if x < FARTHEST else FARTHEST  # also if it is not a number
    place = CELLS * x / (x + 1)
    cell = int(place)
    a, b, c, d = tables[curve, cell], tables[curve, cell + 1], tables[curve, cell + 2], tables[curve, cell + 3]
    t = place - cell
    return b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))


@leaf
def _accelerate(
    push: np.ndarray, state: np.ndarray, kind: np.ndarray, meets: np.ndarray, free: np.ndarray, world: World
) -> None:
    curves, field, frame, objects = world.curves, world.field, world.frame, len(state)
    for axis in range(2):
        total, present = 0.0, 0
        for i in range(objects):
            x, y, value = (state[i, 0] - frame[0]) / frame[2], (state[i, 1] - frame[1]) / frame[2], 0.0
            for row in range(field.shape[1] - 1, -1, -1):
                inner = 0.0
                for column in range(field.shape[1] - 1 - row, -1, -1):
                    inner = inner * y + field[axis, row, column]
                value = value * x + inner
            push[i, axis] = value
            if meets[i, i]:
                total, present = total + value, present + 1
        for i in range(objects):
            push[i, axis] -= frame[3] * total / max(present, 1)
    for curve in range(len(curves)):
        if curves[curve, 0] == DRAG:
            continue
        anchored = curves[curve, 0] == SCENE
        for i in range(objects):
            for j in range(i if anchored else 0, i + 1 if anchored else i):
                if not (meets[i, i] and meets[j, j]):
                    continue
                x = (curves[curve, 3] if anchored else state[j, 0]) - state[i, 0]
                y = (curves[curve, 4] if anchored else state[j, 1]) - state[i, 1]
                distance = math.sqrt(x * x + y * y + 1e-14)
                pull = world.strengths[curve, kind[i], kind[j]] * _look_up(curves, world.tables, curve, distance)
                own = pull / distance * world.inverse_mass[kind[i]]
                other = 0.0 if anchored else pull / distance * world.inverse_mass[kind[j]]
                push[i, 0], push[i, 1] = push[i, 0] + own * x, push[i, 1] + own * y
                push[j, 0], push[j, 1] = push[j, 0] - other * x, push[j, 1] - other * y
    for i in range(objects):
        if not free[i]:
            push[i, 0] = push[i, 1] = 0.0


@leaf
def _brake(state: np.ndarray, kind: np.ndarray, world: World, dt: float) -> None:
    for curve in range(len(world.curves)):
        if world.curves[curve, 0] == DRAG:
            for i in range(len(state)):
                speed = math.sqrt(state[i, 2] ** 2 + state[i, 3] ** 2 + 1e-14)
                loss = world.strengths[curve, kind[i], kind[i]] * _look_up(world.curves, world.tables, curve, speed)
                kept = min(max(1 - dt * loss / speed, 0.0), 2.0)
                state[i, 2], state[i, 3] = kept * state[i, 2], kept * state[i, 3]


@leaf
def _meeting(x: float, y: float, u: float, v: float, reach: float, delay: float) -> float:
    """When an offset (x, y) that changes by (u, v) makes a contact; infinite if it never does."""
    a, b = u * u + v * v + CLOSING**2, x * u + y * v
    discriminant = b * b - a * (x * x + y * y - reach * reach)
    if b >= 0 or discriminant <= 0:
        return math.inf
    time = max(delay - (b + math.sqrt(discriminant)) / a, 0.0)
    return time if b + a * time < -CLOSING * reach else math.inf


@leaf
def _drift(
    state: np.ndarray,
    push: np.ndarray,
    kind: np.ndarray,
    radius: np.ndarray,
    meets: np.ndarray,
    free: np.ndarray,
    world: World,
    dt: float,
) -> None:
    walls, discs, collision, objects, left = world.walls, world.discs, world.collision, len(state), dt
    for event in range(EVENTS + objects + 1):
        # The next contact: of `first` with `other`, which counts the objects, then the walls, then the discs.
        wait, first, other = left, -1, -1
        for i in range(objects if event < EVENTS + objects else 0):
            if not meets[i, i]:
                continue
            x, y, u, v = state[i, 0], state[i, 1], state[i, 2], state[i, 3]
            for j in range(i if collision[0] > 0 else 0):
                if meets[i, j]:
                    reach = collision[0] * (radius[i] + radius[j])
                    time = _meeting(
                        x - state[j, 0], y - state[j, 1], u - state[j, 2], v - state[j, 3], reach, collision[2]
                    )
                    if time < wait:
                        wait, first, other = time, i, j
            for k in range(len(walls)):
                closing = -(u * walls[k, 0] + v * walls[k, 1])
                if closing > CLOSING:
                    gap = x * walls[k, 0] + y * walls[k, 1] - walls[k, 2] - radius[i]
                    time = max(gap / closing + walls[k, 4], 0.0)
                    if time < wait:
                        wait, first, other = time, i, objects + k
            for k in range(len(discs)):
                time = _meeting(x - discs[k, 0], y - discs[k, 1], u, v, discs[k, 2] + radius[i], discs[k, 4])
                if time < wait:
                    wait, first, other = time, i, objects + len(walls) + k
        for i in range(objects):
            state[i, 0] += wait * state[i, 2]
            state[i, 1] += wait * state[i, 3]
        if first < 0:
            return
        left -= wait
        _bounce(state, push, kind, world, first, other, dt / 2 - left)
        free[first] = free[other if other < objects else first] = True


@leaf
def _bounce(state: np.ndarray, push: np.ndarray, kind: np.ndarray, world: World, i: int, j: int, late: float) -> None:
    """`late` is the time since the middle of the substep, which the velocities are of."""
    wall, disc, share = j - len(state), j - len(state) - len(world.walls), 1.0
    u, v, push_x, push_y = state[i, 2], state[i, 3], push[i, 0], push[i, 1]
    if wall < 0:
        x, y, restitution = state[i, 0] - state[j, 0], state[i, 1] - state[j, 1], world.collision[1]
        u, v, push_x, push_y = u - state[j, 2], v - state[j, 3], push_x - push[j, 0], push_y - push[j, 1]
        share = world.inverse_mass[kind[i]] / (world.inverse_mass[kind[i]] + world.inverse_mass[kind[j]])
    elif disc < 0:
        x, y, restitution = world.walls[wall, 0], world.walls[wall, 1], world.walls[wall, 3]
    else:
        x, y, restitution = state[i, 0] - world.discs[disc, 0], state[i, 1] - world.discs[disc, 1], world.discs[disc, 3]
    distance = math.sqrt(x * x + y * y + 1e-14)
    x, y = x / distance, y / distance
    closing = -(u * x + v * y)
    kick = max((1 + restitution) * (closing - late * (push_x * x + push_y * y)), closing)
    state[i, 2], state[i, 3] = state[i, 2] + share * kick * x, state[i, 3] + share * kick * y
    if wall < 0:
        state[j, 2], state[j, 3] = state[j, 2] - (1 - share) * kick * x, state[j, 3] - (1 - share) * kick * y


@leaf
def _find_rods(rods: np.ndarray, state: np.ndarray, kind: np.ndarray, free: np.ndarray, world: World) -> int:
    """Fill a row for each link that holds: the two objects, the anchor, the length, the first's share, the offset.

    At an anchor, both objects are the same. Gives their count.
    """
    count, links = 0, world.links
    for link in range(len(links)):
        for i in range(len(state)):
            for j in range(len(state)):
                paired = kind[j] == links[link, 1] and (j < i or kind[j] != kind[i])
                suits = i == j if links[link, 1] < 0 else paired
                if not (suits and kind[i] == links[link, 0] and free[i] and free[j]):
                    continue
                rod, own = rods[count], world.inverse_mass[kind[i]]
                rod[0], rod[1], rod[2], rod[3], rod[4] = i, j, links[link, 2], links[link, 3], links[link, 4]
                rod[5] = 1.0 if i == j else own / (own + world.inverse_mass[kind[j]])
                rod[6], rod[7] = _offset(state, rod)
                if abs(math.sqrt(rod[6] ** 2 + rod[7] ** 2) - rod[4]) < SLACK * rod[4]:
                    count += 1
    return count


@leaf
def _offset(state: np.ndarray, rod: np.ndarray) -> tuple[float, float]:
    i, j = int(rod[0]), int(rod[1])
    if i == j:
        return state[i, 0] - rod[2], state[i, 1] - rod[3]
    return state[i, 0] - state[j, 0], state[i, 1] - state[j, 1]


@leaf
def _pull(state: np.ndarray, rod: np.ndarray, column: int, amount: float) -> None:
    """Change the rod's offset (column 0) or its rate (column 2) along the offset that the rod noted last."""
    for axis in range(2):
        state[int(rod[0]), column + axis] += rod[5] * amount * rod[6 + axis]
        state[int(rod[1]), column + axis] -= (1 - rod[5]) * amount * rod[6 + axis]


@leaf
def _tighten(state: np.ndarray, rods: np.ndarray, rate: float) -> None:
    """Give each rod its length again. Velocities change by `rate` times what positions do."""
    for _ in range(SWEEPS):
        worst = 0.0
        for index in range(len(rods)):
            rod = rods[index]
            x, y = _offset(state, rod)
            amount = (rod[4] ** 2 - x * x - y * y) / (2 * max(x * rod[6] + y * rod[7], rod[4] ** 2 / 4))
            _pull(state, rod, 0, amount)
            _pull(state, rod, 2, rate * amount)
            worst = max(worst, abs(amount))
        if worst < TAUT:
            break
    for index in range(len(rods)):
        rods[index, 6], rods[index, 7] = _offset(state, rods[index])


@leaf
def _straighten(state: np.ndarray, rods: np.ndarray) -> None:
    """Take from the velocities what would stretch a rod."""
    for _ in range(SWEEPS if len(rods) > 1 else 1):
        worst = 0.0
        for index in range(len(rods)):
            rod = rods[index]
            i, j = int(rod[0]), int(rod[1])
            stretch = state[i, 2] * rod[6] + state[i, 3] * rod[7]
            if i != j:
                stretch -= state[j, 2] * rod[6] + state[j, 3] * rod[7]
            _pull(state, rod, 2, -stretch / (rod[6] ** 2 + rod[7] ** 2))
            worst = max(worst, abs(stretch))
        if worst < TAUT:
            break
