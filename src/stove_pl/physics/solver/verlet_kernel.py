"""The Numba version of `verlet.py`. It takes one sequence at a time, in the float64 that finite differences need."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from stove_pl.numerics.kernels import Array, compiled

# Sums keep their order, so that differences of two runs are smooth. A `leaf` neither allocates nor counts references.
# It is inlined, since a call would copy the whole `System`, and the steps would take half as long again.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_LEAF: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
kernel: Callable[[Any], Any] = compiled(nogil=True, **_OPTIONS)
leaf: Callable[[Any], Any] = numba.njit(**_OPTIONS, **_LEAF)

BETWEEN, SCENE, DRAG = 0, 1, 2  # the roles of a curve
CELLS, FARTHEST = 256, 40.0  # a curve is tabulated at x / (x + 1) = 0, 1 / CELLS, ..., for x up to FARTHEST
CLOSING = 1e-9  # the least speed of approach that makes a contact
EVENTS = 8  # in one substep, beside one for each object
SLACK = 0.1  # a link holds the objects whose distance is within this share of its length
STATE_COLUMNS = 6  # of a callback's row, before its parameters: its force, and the position and velocity
IMPLICIT_ROUNDS = 4  # of the fixed-point iteration for forces that depend on the velocity
SWEEPS = 64  # of SHAKE or RATTLE over several links, at most
TAUT = 1e-13  # they end once no link is off by more than this


class System(NamedTuple):
    """These are the laws as arrays, for K kinds of object."""

    curves: Array  # (C, 5): the role, the unit of x, the least x, and the anchor
    tables: Array  # (C, CELLS + 2), from one cell before 0
    strengths: Array  # (C, K, K)
    callbacks: Array  # (S, 3 + K): the address of a `StateForce`, its units of length and speed, its strengths
    arguments: Array  # (S, ·): the row that each is called with, and writes to
    field: Array  # (2, D, D): the acceleration's coefficients of x^i y^j; [:, 0, 0] is a uniform force
    frame: Array  # (4): the origin and the unit of those x and y, and the share of the mean that a camera follows
    inverse_mass: Array  # (K)
    collision: Array  # (3): the reach in radii, or 0 if objects pass; the restitution; the delay
    walls: Array  # (·, 5): the inward normal, its product with the wall's points, the restitution, the delay
    discs: Array  # (·, 5): the centre, the radius, the restitution, the delay
    links: Array  # (·, 5): the two kinds, of which the second is -1 for an anchor; the anchor; the length
    substeps: int
    holds: bool  # whether an object at rest stays so until it is hit


@kernel
def simulate(states: Array, kinds: Array, radii: Array, meets: Array, system: System, frames: int) -> Array:
    """Move states (N, O, 4) of position and velocity on, in place. Give the path (N, 1 + frames, O, 2).

    State n has the objects n mod B of `kinds` and `radii` (B, O) and `meets` (B, O, O).
    """
    count, objects, _ = states.shape
    path = np.empty((count, 1 + frames, objects, 2))
    acceleration, free = np.empty((objects, 2)), np.empty(objects, np.bool_)
    rods = np.empty((len(system.links) * objects * objects, 8))
    for n in range(count):
        b = n % len(kinds)
        _sequence(path[n], states[n], (kinds[b], radii[b], meets[b]), system, (acceleration, free, rods))
    return path


@leaf
def _sequence(path: Array, state: Array, bodies: tuple, system: System, scratch: tuple) -> None:
    (kind, radius, meets), (acceleration, free, rods) = bodies, scratch
    dt = 1 / system.substeps
    for i in range(len(state)):
        free[i] = meets[i, i] and not (system.holds and state[i, 2] == 0 and state[i, 3] == 0)
    rods = rods[: _find_rods(rods, state, kind, free, system)]
    _accelerate(acceleration, state, kind, meets, free, system, 0.5)
    _kick(state, acceleration, 0.5)
    _shake(state, rods, 0.0)
    _rattle(state, rods)
    for frame in range(len(path)):
        for _ in range(system.substeps if frame else 0):
            _kick(state, acceleration, dt / 2)
            _brake(state, kind, system, dt / 2)
            _drift(state, acceleration, kind, radius, meets, free, system, dt)
            _shake(state, rods, 1 / dt)
            _accelerate(acceleration, state, kind, meets, free, system, dt / 2)
            _brake(state, kind, system, dt / 2)
            _kick(state, acceleration, dt / 2)
            _rattle(state, rods)
        for i in range(len(state)):
            path[frame, i, 0], path[frame, i, 1] = state[i, 0], state[i, 1]
    _kick(state, acceleration, -0.5)
    _rattle(state, rods)


@leaf
def _kick(state: Array, acceleration: Array, dt: float) -> None:
    for i in range(len(state)):
        state[i, 2] += dt * acceleration[i, 0]
        state[i, 3] += dt * acceleration[i, 1]


@leaf
def _look_up(curves: Array, tables: Array, curve: int, x: float) -> float:
    """Read a curve from its table, by Catmull-Rom interpolation."""
    x = max(x / curves[curve, 1], curves[curve, 2])
    x = x if x < FARTHEST else FARTHEST  # also if it is not a number
    place = CELLS * x / (x + 1)
    cell = int(place)
    a, b, c, d = tables[curve, cell], tables[curve, cell + 1], tables[curve, cell + 2], tables[curve, cell + 3]
    t = place - cell
    return b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))


@leaf
def _accelerate(
    acceleration: Array, state: Array, kind: Array, meets: Array, free: Array, system: System, lead: float
) -> None:
    """Write the acceleration at the velocity that a kick of `lead` frames is about to give."""
    curves, field, frame, objects = system.curves, system.field, system.frame, len(state)
    for axis in range(2):
        total, present = 0.0, 0
        for i in range(objects):
            x, y, value = (state[i, 0] - frame[0]) / frame[2], (state[i, 1] - frame[1]) / frame[2], 0.0
            for row in range(field.shape[1] - 1, -1, -1):
                inner = 0.0
                for column in range(field.shape[1] - 1 - row, -1, -1):
                    inner = inner * y + field[axis, row, column]
                value = value * x + inner
            acceleration[i, axis] = value
            if meets[i, i]:
                total, present = total + value, present + 1
        for i in range(objects):
            acceleration[i, axis] -= frame[3] * total / max(present, 1)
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
                force = system.strengths[curve, kind[i], kind[j]] * _look_up(curves, system.tables, curve, distance)
                own = force / distance * system.inverse_mass[kind[i]]
                other = 0.0 if anchored else force / distance * system.inverse_mass[kind[j]]
                acceleration[i, 0], acceleration[i, 1] = acceleration[i, 0] + own * x, acceleration[i, 1] + own * y
                acceleration[j, 0], acceleration[j, 1] = acceleration[j, 0] - other * x, acceleration[j, 1] - other * y
    for i in range(objects):
        if not free[i]:
            acceleration[i, 0] = acceleration[i, 1] = 0.0
        elif len(system.callbacks):
            _add_callbacks(acceleration[i], state[i], kind[i], system, lead)


@intrinsic
def _call(typing_context: Any, address: Any, row: Any) -> Any:
    """Call the C function at an address with a pointer to a row. So a user's term needs no new kernel."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.make_array(signature.args[1])(context, builder, values[1]).data
        function = ir.FunctionType(ir.VoidType(), [pointer.type])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), [pointer])
        return context.get_dummy_value()

    return numba.void(numba.int64, row), generate


@leaf
def _add_callbacks(acceleration: Array, state: Array, kind: int, system: System, lead: float) -> None:
    """Solve a = a₀ + F(x, v + lead a) / m by fixed-point iteration. Like Boris's method, that adds no energy."""
    callbacks, other_x, other_y = system.callbacks, acceleration[0], acceleration[1]
    for _ in range(IMPLICIT_ROUNDS):
        x, y = other_x, other_y
        for index in range(len(callbacks)):
            row, strength = system.arguments[index], callbacks[index, 3 + kind] * system.inverse_mass[kind]
            for axis in range(2):
                row[2 + axis] = state[axis] / callbacks[index, 1]
                row[4 + axis] = (state[2 + axis] + lead * acceleration[axis]) / callbacks[index, 2]
            _call(int(callbacks[index, 0]), row)  # type: ignore[call-arg]
            x, y = x + strength * row[0], y + strength * row[1]
        acceleration[0], acceleration[1] = x, y


@leaf
def _brake(state: Array, kind: Array, system: System, dt: float) -> None:
    for curve in range(len(system.curves)):
        if system.curves[curve, 0] == DRAG:
            for i in range(len(state)):
                speed = math.sqrt(state[i, 2] ** 2 + state[i, 3] ** 2 + 1e-14)
                loss = system.strengths[curve, kind[i], kind[i]] * _look_up(system.curves, system.tables, curve, speed)
                kept = min(max(1 - dt * loss / speed, 0.0), 2.0)
                state[i, 2], state[i, 3] = kept * state[i, 2], kept * state[i, 3]


@leaf
def _meeting(x: float, y: float, u: float, v: float, reach: float, delay: float) -> float:
    """Give the time at which an offset (x, y) that changes by (u, v) makes a contact, or infinity if it never does."""
    a, b = u * u + v * v + CLOSING**2, x * u + y * v
    discriminant = b * b - a * (x * x + y * y - reach * reach)
    if b >= 0 or discriminant <= 0:
        return math.inf
    time = max(delay - (b + math.sqrt(discriminant)) / a, 0.0)
    return time if b + a * time < -CLOSING * reach else math.inf


@leaf
def _drift(
    state: Array, acceleration: Array, kind: Array, radius: Array, meets: Array, free: Array, system: System, dt: float
) -> None:
    walls, discs, collision, objects, left = system.walls, system.discs, system.collision, len(state), dt
    none = objects - objects - 1  # a literal -1 would make Numba compile `_bounce` twice
    for event in range(EVENTS + objects + 1):
        # The next contact: of `first` with `other`, which counts the objects, then the walls, then the discs.
        wait, first, other = left, none, none
        for i in range(objects if event < EVENTS + objects else 0):
            if not meets[i, i]:
                continue
            x, y, u, v = state[i, 0], state[i, 1], state[i, 2], state[i, 3]
            for j in range(i if collision[0] > 0 else 0):
                if meets[i, j]:
                    reach = collision[0] * (radius[i] + radius[j])
                    apart_x, apart_y = x - state[j, 0], y - state[j, 1]
                    time = _meeting(apart_x, apart_y, u - state[j, 2], v - state[j, 3], reach, collision[2])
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
        _bounce(state, acceleration, kind, system, first, other, dt / 2 - left)
        free[first] = free[other if other < objects else first] = True


@leaf
def _bounce(state: Array, acceleration: Array, kind: Array, system: System, i: int, j: int, late: float) -> None:
    """Apply a contact's impulse. `late` is the time since the middle of the substep, which the velocities are of."""
    wall, disc, share = j - len(state), j - len(state) - len(system.walls), 1.0
    u, v, push_x, push_y = state[i, 2], state[i, 3], acceleration[i, 0], acceleration[i, 1]
    if wall < 0:
        x, y, restitution = state[i, 0] - state[j, 0], state[i, 1] - state[j, 1], system.collision[1]
        u, v = u - state[j, 2], v - state[j, 3]
        push_x, push_y = push_x - acceleration[j, 0], push_y - acceleration[j, 1]
        share = system.inverse_mass[kind[i]] / (system.inverse_mass[kind[i]] + system.inverse_mass[kind[j]])
    elif disc < 0:
        x, y, restitution = system.walls[wall, 0], system.walls[wall, 1], system.walls[wall, 3]
    else:
        x, y = state[i, 0] - system.discs[disc, 0], state[i, 1] - system.discs[disc, 1]
        restitution = system.discs[disc, 3]
    distance = math.sqrt(x * x + y * y + 1e-14)
    x, y = x / distance, y / distance
    closing = -(u * x + v * y)
    impulse = max((1 + restitution) * (closing - late * (push_x * x + push_y * y)), closing)
    state[i, 2], state[i, 3] = state[i, 2] + share * impulse * x, state[i, 3] + share * impulse * y
    if wall < 0:
        state[j, 2], state[j, 3] = state[j, 2] - (1 - share) * impulse * x, state[j, 3] - (1 - share) * impulse * y


@leaf
def _find_rods(rods: Array, state: Array, kind: Array, free: Array, system: System) -> int:
    """Fill a row for each link that holds: the two objects, the anchor, the length, the first's share, the offset.

    At an anchor, both objects are the same. Give their count.
    """
    count, links = 0, system.links
    for link in range(len(links)):
        for i in range(len(state)):
            for j in range(len(state)):
                paired = kind[j] == links[link, 1] and (j < i or kind[j] != kind[i])
                suits = i == j if links[link, 1] < 0 else paired
                if not (suits and kind[i] == links[link, 0] and free[i] and free[j]):
                    continue
                rod, own = rods[count], system.inverse_mass[kind[i]]
                rod[0], rod[1], rod[2], rod[3], rod[4] = i, j, links[link, 2], links[link, 3], links[link, 4]
                rod[5] = 1.0 if i == j else own / (own + system.inverse_mass[kind[j]])
                rod[6], rod[7] = _offset(state, rod)
                if abs(math.sqrt(rod[6] ** 2 + rod[7] ** 2) - rod[4]) < SLACK * rod[4]:
                    count += 1
    return count


@leaf
def _offset(state: Array, rod: Array) -> tuple[float, float]:
    i, j = int(rod[0]), int(rod[1])
    if i == j:
        return state[i, 0] - rod[2], state[i, 1] - rod[3]
    return state[i, 0] - state[j, 0], state[i, 1] - state[j, 1]


@leaf
def _correct(state: Array, rod: Array, column: int, amount: float) -> None:
    """Change the rod's offset (column 0) or its rate (column 2) along the offset that the rod noted last."""
    for axis in range(2):
        state[int(rod[0]), column + axis] += rod[5] * amount * rod[6 + axis]
        state[int(rod[1]), column + axis] -= (1 - rod[5]) * amount * rod[6 + axis]


@leaf
def _shake(state: Array, rods: Array, rate: float) -> None:
    """Give each rod its length again, by SHAKE. Velocities change by `rate` times what positions do."""
    for _ in range(SWEEPS):
        worst = 0.0
        for index in range(len(rods)):
            rod = rods[index]
            x, y = _offset(state, rod)
            amount = (rod[4] ** 2 - x * x - y * y) / (2 * max(x * rod[6] + y * rod[7], rod[4] ** 2 / 4))
            _correct(state, rod, 0, amount)
            _correct(state, rod, 2, rate * amount)
            worst = max(worst, abs(amount))
        if worst < TAUT:
            break
    for index in range(len(rods)):
        rods[index, 6], rods[index, 7] = _offset(state, rods[index])


@leaf
def _rattle(state: Array, rods: Array) -> None:
    """Take from the velocities what would stretch a rod, as RATTLE does."""
    for _ in range(SWEEPS if len(rods) > 1 else 1):
        worst = 0.0
        for index in range(len(rods)):
            rod = rods[index]
            i, j = int(rod[0]), int(rod[1])
            stretch = state[i, 2] * rod[6] + state[i, 3] * rod[7]
            if i != j:
                stretch -= state[j, 2] * rod[6] + state[j, 3] * rod[7]
            _correct(state, rod, 2, -stretch / (rod[6] ** 2 + rod[7] ** 2))
            worst = max(worst, abs(stretch))
        if worst < TAUT:
            break
