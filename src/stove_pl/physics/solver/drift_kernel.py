"""The straight motion of one sequence through a substep, from one named contact to the next."""

import math

from stove_pl.numerics.kernels import Array
from stove_pl.physics.solver.block_kernel import (
    ACCELERATION,
    FREE,
    INVERSE_MASS,
    System,
    inlined,
)

CLOSING = 1e-9  # the least speed of approach that makes a contact
EVENTS = 8  # in one substep, beside one for each object


@inlined
def _meeting(x: float, y: float, u: float, v: float, reach: float, delay: float) -> float:
    """Give the time at which an offset (x, y) that changes by (u, v) makes a contact, or infinity if it never does."""
    a, b = u * u + v * v + CLOSING**2, x * u + y * v
    discriminant = b * b - a * (x * x + y * y - reach * reach)
    if b >= 0 or discriminant <= 0:
        return math.inf
    time = max(delay - (b + math.sqrt(discriminant)) / a, 0.0)
    return time if b + a * time < -CLOSING * reach else math.inf


@inlined
def drift(state: Array, radius: Array, meets: Array, system: System, dt: float) -> None:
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
        _bounce(state, system, first, other, dt / 2 - left)
        state[first, FREE] = state[other if other < objects else first, FREE] = 1.0


@inlined
def _bounce(state: Array, system: System, i: int, j: int, late: float) -> None:
    """Apply a contact's impulse. `late` is the time since the middle of the substep, which the velocities are of."""
    wall, disc, share = j - len(state), j - len(state) - len(system.walls), 1.0
    u, v, push_x, push_y = state[i, 2], state[i, 3], state[i, ACCELERATION], state[i, ACCELERATION + 1]
    if wall < 0:
        x, y, restitution = state[i, 0] - state[j, 0], state[i, 1] - state[j, 1], system.collision[1]
        u, v = u - state[j, 2], v - state[j, 3]
        push_x, push_y = push_x - state[j, ACCELERATION], push_y - state[j, ACCELERATION + 1]
        share = state[i, INVERSE_MASS] / (state[i, INVERSE_MASS] + state[j, INVERSE_MASS])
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
