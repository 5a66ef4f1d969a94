"""The Numba version of `contact_network.py`, for B sequences of O objects. It runs the network only at contacts."""

import math

import numpy as np

from stove_pl.numerics.kernels import Array, helper, kernel
from stove_pl.numerics.network_kernel import length, run, squash

NEVER = 1e3  # frames
CREEP = 1e-5  # radii a frame; anything slower makes no contact
FINE = 0.1  # scales the parameters and outputs that only adjust the geometry


@kernel
def drift(origin: Array, velocity: Array, bodies: tuple, weights: tuple, duration: float) -> None:
    """Move positions and velocities (B, O, 2) on by `duration`, in place.

    Objects are numbered b × O + i, and `meets` (B × O, O) says which of its sequence each can collide with.
    """
    radius, traits, inverse_mass, meets = bodies
    network, walls, reach, strength, speed, rounds, reciprocal = weights
    origin, velocity = origin.reshape(-1, 2), velocity.reshape(-1, 2)
    clock = np.zeros(len(origin))  # the time of each object's last contact
    for _ in range(rounds):
        time, choice = _earliest(origin, velocity, radius, clock, walls, reach, meets)
        met, count = np.empty(len(origin), np.int64), 0
        for i in range(len(origin)):
            if time[i] < duration and (choice[i] < 0 or choice[choice[i]] == i):
                met[count], count = i, count + 1
                clock[i] = max(time[i], clock[i])
        if count == 0:
            break
        met = met[:count]
        geometry = _geometry(met, choice, clock, origin, velocity, speed)
        outputs = run(network, _inputs(met, choice, geometry, velocity, traits, speed, reciprocal))
        for n in range(count):
            i = met[n]
            at_wall = choice[i] < 0
            share = inverse_mass[i] / (inverse_mass[i] + (0.0 if at_wall else inverse_mass[choice[i]]))
            impulse = _impulse(geometry[n], outputs[:, n], velocity[i], share, speed)
            for axis in range(2):
                change = strength[int(at_wall)] * impulse[axis]
                origin[i, axis] -= change * (clock[i] + FINE * outputs[2, n])
                velocity[i, axis] += change
    for i in range(len(origin)):
        for axis in range(2):
            origin[i, axis] += duration * velocity[i, axis]


@helper
def _earliest(
    origin: Array, velocity: Array, radius: Array, clock: Array, walls: Array, reach: float, meets: Array
) -> tuple[Array, Array]:
    """Find when each object next meets something, and what: another's number, or -1 - the axis of a wall."""
    time, choice = np.full(len(origin), NEVER), np.full(len(origin), -1)
    objects = meets.shape[1]
    for first in range(0, len(origin), objects):
        for i in range(first, first + objects):
            for j in range(first, first + objects):
                x, y = origin[i, 0] - origin[j, 0], origin[i, 1] - origin[j, 1]
                u, v = velocity[i, 0] - velocity[j, 0], velocity[i, 1] - velocity[j, 1]
                a, b = u * u + v * v + CREEP**2, x * u + y * v
                discriminant = b * b - a * (x * x + y * y - (reach * (radius[i] + radius[j])) ** 2)
                if j != i and discriminant > 0 and meets[i, j - first]:
                    when = max(-(b + math.sqrt(max(discriminant, 1e-4 * a))) / a, clock[i], clock[j])
                    if b + a * when < -CREEP and when < time[i]:
                        time[i], choice[i] = when, j
            for axis in range(2):
                if abs(velocity[i, axis]) > CREEP and meets[i, i - first]:
                    wall = walls[1, axis] - radius[i] if velocity[i, axis] > 0 else walls[0, axis] + radius[i]
                    when = (wall - origin[i, axis]) / velocity[i, axis]
                    if when < time[i]:
                        time[i], choice[i] = when, -1 - axis
    return time, choice


@helper
def _geometry(met: Array, choice: Array, time: Array, origin: Array, velocity: Array, speed: float) -> Array:
    """Give each contact's normal, and then its relative velocity in units of `speed`, (N, 4)."""
    geometry = np.zeros((len(met), 4))
    for n, i in enumerate(met):
        j = choice[i]
        for axis in range(2):
            relative = velocity[i, axis] - (0.0 if j < 0 else velocity[j, axis])
            geometry[n, 2 + axis] = relative / speed
            if j >= 0:
                geometry[n, axis] = origin[i, axis] - origin[j, axis] + time[i] * relative
            elif j == -1 - axis:
                geometry[n, axis] = -math.copysign(1.0, relative)
        distance = length(geometry[n, 0], geometry[n, 1])
        geometry[n, 0], geometry[n, 1] = geometry[n, 0] / distance, geometry[n, 1] / distance
    return geometry


@helper
def _inputs(
    met: Array, choice: Array, geometry: Array, velocity: Array, traits: Array, speed: float, reciprocal: bool
) -> Array:
    speeds, width = 2 if reciprocal else 3, len(traits)
    inputs = np.empty((speeds + 1 + 2 * width, len(met)), np.float32)
    for n, i in enumerate(met):
        x, y, u, v = geometry[n, 0], geometry[n, 1], geometry[n, 2], geometry[n, 3]
        parting = u * x + v * y
        inputs[0, n] = squash(0.5 * parting, 4.0)
        inputs[1, n] = squash(0.25 * ((u - parting * x) ** 2 + (v - parting * y) ** 2), 4.0)
        if not reciprocal:
            inputs[2, n] = squash(2 * (velocity[i, 0] * x + velocity[i, 1] * y) / speed, 4.0)
        inputs[speeds, n] = choice[i] < 0
        for trait in range(width):
            own, other = traits[trait, i], 0.0 if choice[i] < 0 else traits[trait, choice[i]]
            inputs[speeds + 1 + trait, n] = own + other if reciprocal else own
            inputs[speeds + 1 + width + trait, n] = own * other if reciprocal else other
    return inputs


@helper
def _impulse(geometry: Array, outputs: Array, velocity: Array, share: float, speed: float) -> tuple[float, float]:
    x, y, u, v = geometry[0], geometry[1], geometry[2], geometry[3]
    bounce, tilt, parting = outputs[0], FINE**2 * outputs[1], u * x + v * y
    tilted_x, tilted_y = x + tilt * (u - parting * x), y + tilt * (v - parting * y)
    size = -speed * bounce * share * (u * tilted_x + v * tilted_y) / (tilted_x**2 + tilted_y**2 + 1e-14)
    if len(outputs) == 3:
        return size * tilted_x, size * tilted_y
    stop, reflected = outputs[3], outputs[4] * (velocity[0] * x + velocity[1] * y)
    return size * tilted_x - stop * velocity[0] - reflected * x, size * tilted_y - stop * velocity[1] - reflected * y
