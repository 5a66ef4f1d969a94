"""A mechanism's equations of motion, A(q) q″ = f(q, q′, action), and a filter on them.

Each coordinate q moves its body along a direction u: an axis for a slide, and i exp(iq) for an angle. These are
Lagrange's equations for a tree of such bodies, with each divided by its own inertia. A state is q and then q′.
"""

import math
from typing import NamedTuple

import numpy as np

from stove_pl.numerics.kernels import Array, helper, kernel, without_allocation

# The forms of a term in the equation of the coordinate i, with another coordinate j and a number k.
WEIGHT = 0  # u_i · (axis k)
SLOPE = 1  # q_i to the power k, from −1 to 1 over the range that was seen
DRAG = 2  # −q′_i
ACTION = 3  # the action's number k
THRUST, SIDE_THRUST = 4, 5  # that, times u_i · exp(iq_j), or times u_i · i exp(iq_j)
INERTIA = 6  # −u_i · (u_j q′_j)′, by which one body carries another along
SURPRISE = 6.0  # deviations of an innovation
TOP_SPEED = 1e3  # pixels a step; this keeps any rollout finite
TOP_SPIN = 8.0  # radians a step, likewise


class Equations(NamedTuple):
    axes: Array  # (n) complex: 1 or i for a slide, and 0 for an angle
    ranges: Array  # (n, 2): the middle and the half width of what was seen
    terms: Array  # (m, 4): the form, i, j and k
    values: Array  # (m)
    delay: float  # the steps by which places trail velocities: 1/2 for Euler's method, and −1/2 for the symplectic one
    substeps: int


@helper
def room_for(equations: Equations) -> Array:
    """Make the scratch space of `advance`."""
    count = len(equations.axes)
    return np.zeros((7 + count, 2 * count))


@without_allocation
def _rates(equations: Equations, state: Array, action: Array, rates: Array, room: Array) -> None:
    count = len(equations.axes)
    along, inertia = room[6], room[7:]
    for i in range(count):
        axis = equations.axes[i]
        along[i], along[count + i] = (axis.real, axis.imag) if axis else (-math.sin(state[i]), math.cos(state[i]))
        rates[i], rates[count + i] = state[count + i], 0.0
        for j in range(count):
            inertia[i, j] = i == j
    for term in range(len(equations.values)):
        form, k = equations.terms[term, 0], equations.terms[term, 3]
        i, j = equations.terms[term, 1], equations.terms[term, 2]
        parallel = along[i] * along[j] + along[count + i] * along[count + j]
        across = along[i] * along[count + j] - along[count + i] * along[j]
        if form == WEIGHT:
            force = along[k * count + i]
        elif form == SLOPE:
            force = min(max((state[i] - equations.ranges[i, 0]) / equations.ranges[i, 1], -1.1), 1.1) ** k
        elif form == DRAG:
            force = -state[count + i]
        elif form == INERTIA:
            inertia[i, j] += equations.values[term] * parallel
            force = 0.0 if equations.axes[j] else across * state[count + j] ** 2
        elif form == ACTION:
            force = action[k]
        else:
            force = action[k] * (across if form == THRUST else parallel)
        rates[count + i] += equations.values[term] * force
    for i in range(count):  # Gauss-Jordan elimination
        inertia[i, i] = max(inertia[i, i], 0.02)
        for j in range(count):
            if j != i and inertia[j, i] != 0:
                factor = inertia[j, i] / inertia[i, i]
                rates[count + j] -= factor * rates[count + i]
                for k in range(count):
                    inertia[j, k] -= factor * inertia[i, k]
    for i in range(count):
        rates[count + i] /= inertia[i, i]


@without_allocation
def advance(equations: Equations, state: Array, action: Array, room: Array) -> None:
    """Take a step in place, by the classical Runge-Kutta scheme."""
    count, step, trial, before = len(equations.axes), 1 / equations.substeps, room[4], room[5]
    for i in range(2 * count):
        before[i] = state[i]
    for _ in range(equations.substeps):
        _rates(equations, state, action, room[0], room)
        for stage in range(1, 4):
            for i in range(2 * count):
                trial[i] = state[i] + (step if stage == 3 else step / 2) * room[stage - 1, i]
            _rates(equations, trial, action, room[stage], room)
        for i in range(2 * count):
            state[i] += step / 6 * (room[0, i] + 2 * room[1, i] + 2 * room[2, i] + room[3, i])
    for i in range(count):
        fastest = TOP_SPEED if equations.axes[i] else TOP_SPIN
        state[count + i] = min(max(state[count + i], -fastest), fastest)
        state[i] -= equations.delay * (state[count + i] - before[count + i])


@kernel
def stepped(equations: Equations, states: Array, actions: Array) -> Array:
    """Give the states (B, 2n) a step later, under encoded actions (B, A)."""
    states, room = states.copy(), room_for(equations)
    for row in range(len(states)):
        advance(equations, states[row], actions[row], room)
    return states


@kernel
def filtered(
    equations: Equations, seen: Array, weights: Array, actions: Array, is_first: Array, variances: Array
) -> Array:
    """Filter coordinates (T, n), with the action (T, A) that led to each, by a Kalman filter for each coordinate.

    `variances` (3, n) are those of a first velocity and of a step's kick, in that of a sighting, and then that one.
    Give (T, 4n): the states, the innovations, and the variances of those.
    """
    count, room = seen.shape[1], room_for(equations)
    found, state, covariances = np.zeros((len(seen), 4 * count)), np.zeros(2 * count), np.zeros((count, 3))
    for now in range(len(seen)):
        if not is_first[now]:
            advance(equations, state, actions[now], room)
        for i in range(count):
            place, both, speed, kick = covariances[i, 0], covariances[i, 1], covariances[i, 2], variances[1, i]
            place = max(place + 2 * both + speed, 0.0) + kick / 3
            both = both + speed + kick / 2
            speed = max(speed, 0.0) + kick
            if is_first[now]:
                state[i], state[count + i], place, both, speed = seen[now, i], 0.0, 1e12, 0.0, variances[0, i]
            miss = seen[now, i] - state[i]
            if not equations.axes[i]:
                miss -= 2 * math.pi * math.floor(miss / (2 * math.pi) + 0.5)
            noise = 1 / (weights[now, i] + 1e-12)
            found[now, 2 * count + i], found[now, 3 * count + i] = miss, place + noise
            if miss**2 > SURPRISE**2 * variances[2, i] * (place + noise):  # it has struck something, so start afresh
                place, speed = place + miss**2 / variances[2, i], speed + miss**2 / variances[2, i]
            total = place + noise
            state[i] += place / total * miss
            state[count + i] += both / total * miss
            covariances[i, 0] = place * noise / total
            covariances[i, 1] = both * noise / total
            covariances[i, 2] = speed - both**2 / total
            found[now, i], found[now, count + i] = state[i], state[count + i]
    return found
