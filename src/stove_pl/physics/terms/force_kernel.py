"""The Numba versions of `force_networks.py` and `action_network.py`. Vectors are (B, O, 2), traits (F, B × O)."""

import numpy as np

from stove_pl.numerics.kernels import Array, kernel
from stove_pl.numerics.network_kernel import Network, exp, length, run, squash

RANGES = (1.0, 2.0, 4.0, 8.0)  # the network sees a pair's gap on each of these scales
DRAG = 0.03  # scales the outputs for drag, which is then learned only where the videos insist on it


@kernel
def add_pair_forces(total: Array, position: Array, velocity: Array, bodies: tuple, weights: tuple) -> None:
    traits, inverse_mass, present = bodies
    network, pairs, reciprocal = weights
    (sequences, objects, _), count, width = position.shape, pairs.shape[1], len(traits)
    inputs = np.empty((len(RANGES) + 2 * width, sequences * count), np.float32)
    distance = np.empty(sequences * count)
    for b in range(sequences):
        for pair in range(count):
            i, j, column = pairs[0, pair], pairs[1, pair], b * count + pair
            distance[column] = length(position[b, i, 0] - position[b, j, 0], position[b, i, 1] - position[b, j, 1])
            for trait in range(width):
                own, other = traits[trait, b * objects + i], traits[trait, b * objects + j]
                inputs[len(RANGES) + trait, column] = own + other if reciprocal else own
                inputs[len(RANGES) + width + trait, column] = own * other if reciprocal else other
    for scale in range(len(RANGES)):
        steepness = 2 / RANGES[scale]
        for column in range(len(distance)):
            inputs[scale, column] = 4 / (1 + exp(steepness * (distance[column] - 2))) - 1

    outputs = run(network, inputs)
    for b in range(sequences):
        for pair in range(count):
            i, j, column = pairs[0, pair], pairs[1, pair], b * count + pair
            apart = max(distance[column], 1e-2)
            normal = (position[b, i, 0] - position[b, j, 0]) / apart, (position[b, i, 1] - position[b, j, 1]) / apart
            relative = velocity[b, i, 0] - velocity[b, j, 0], velocity[b, i, 1] - velocity[b, j, 1]
            push, damping, drag = outputs[0, column], outputs[1, column], outputs[2, column]
            if not (present[b * objects + i] and present[b * objects + j]):
                continue
            along = push + DRAG * damping * (relative[0] * normal[0] + relative[1] * normal[1])
            for axis in range(2):
                force = along * normal[axis] + DRAG * drag * relative[axis]
                total[b, i, axis] += inverse_mass[b * objects + i] * force
                if reciprocal:
                    total[b, j, axis] -= inverse_mass[b * objects + j] * force


@kernel
def add_scene_forces(
    total: Array, place: Array, velocity: Array, traits: Array, present: Array, weights: tuple
) -> None:
    network, drag_network, uniform, mirror, has_drag = weights
    (sequences, objects, _), where = place.shape, 2 if mirror else 4
    inputs = np.empty((where + len(traits), sequences * objects), np.float32)
    drag_inputs = np.empty((where + 1 + len(traits), sequences * objects), np.float32)
    for column in range(sequences * objects):
        b, i = divmod(column, objects)
        for row in range(where):
            value = place[b, i, row] ** 2 - 1 if row < 2 else place[b, i, row - 2]
            inputs[row, column] = drag_inputs[row, column] = squash(value, 8.0)
        drag_inputs[where, column] = squash(length(velocity[b, i, 0], velocity[b, i, 1]), 4.0)
        for trait in range(len(traits)):
            inputs[where + trait, column] = drag_inputs[where + 1 + trait, column] = traits[trait, column]

    outputs = run(network, inputs)
    drag = run(drag_network, drag_inputs) if has_drag else drag_inputs  # without, it multiplies velocities of zero
    for b in range(sequences):
        for axis in range(2):
            shared, count = 0.0, 0
            for i in range(objects):
                if present[b * objects + i]:
                    shared, count = shared + outputs[2 + axis, b * objects + i] * place[b, i, axis], count + 1
            shared /= max(count, 1)
            for i in range(objects):
                column = b * objects + i
                own, free = outputs[axis, column] * place[b, i, axis], 0.0 if mirror else outputs[4 + axis, column]
                friction = 10 * DRAG * drag[0, column] * velocity[b, i, axis]
                total[b, i, axis] += present[column] * (own + shared + friction + uniform[axis] + free)


@kernel
def steer(velocity: Array, traits: Array, action: Array, network: Network, speed: float) -> None:
    """Apply the actions (B) to the velocities (B, O, 2), in place."""
    sequences, objects, _ = velocity.shape
    inputs = np.zeros((network[1][0], sequences * objects), np.float32)
    for column in range(sequences * objects):
        for trait in range(len(traits)):
            inputs[trait, column] = traits[trait, column]
        inputs[len(traits) + action[column // objects], column] = 1
    outputs = run(network, inputs)
    for column in range(sequences * objects):
        b, i = divmod(column, objects)
        for axis in range(2):
            velocity[b, i, axis] = (1 - outputs[2, column]) * velocity[b, i, axis] + speed * outputs[axis, column]
