"""The Numba version of `PairReward`."""

import math

import numpy as np

from stove_pl.numerics.kernels import Array, helper, kernel
from stove_pl.numerics.network_kernel import length, run, squash

GAP_SCALES = (0.05, 0.3, 2.0, 8.0)  # in typical radii
BEND_GAIN = 20  # per typical radius by which a step departs from straight motion
BEND_LIMIT = 2.0  # at which that input saturates


@kernel
def reward_logits(fields: tuple, action: Array, unit: float, networks: tuple) -> Array:
    """Give the logits (outputs, B) of steps (B, O, ·) from `start` to `end`. Without actions, `action` is empty."""
    start, end, velocity, size, appearance = fields
    each_network, pair_network, together_network = networks
    sequences, objects, width = appearance.shape
    radius, each = np.empty((sequences, objects)), np.empty((6 + width, sequences * objects), np.float32)
    for b in range(sequences):
        for i in range(objects):
            column = b * objects + i
            radius[b, i] = (max(size[b, i, 0], 1e-3) + max(size[b, i, 0] * size[b, i, 1], 1e-3)) / (2 * unit)
            for axis in range(2):
                each[axis, column], each[2 + axis, column] = 2 * end[b, i, axis], velocity[b, i, axis] / unit
            each[4, column] = math.log(radius[b, i])
            for trait in range(width):
                each[5 + trait, column] = appearance[b, i, trait]
            bend_x = end[b, i, 0] - start[b, i, 0] - velocity[b, i, 0]
            bend_y = end[b, i, 1] - start[b, i, 1] - velocity[b, i, 1]
            each[5 + width, column] = squash(BEND_GAIN * length(bend_x / unit, bend_y / unit), BEND_LIMIT)

    of_each = run(each_network, each)
    of_pairs = run(pair_network, _pair_inputs(start, end, radius, each[4:], unit))
    pooled, pairs = len(of_each), objects * (objects - 1) // 2
    together = np.zeros((together_network[1][0], sequences), np.float32)
    for b in range(sequences):
        for row in range(pooled):
            for i in range(objects):
                together[row, b] += of_each[row, b * objects + i]
            for pair in range(pairs):
                together[pooled + row, b] += of_pairs[row, b * pairs + pair]
        if len(action):
            together[2 * pooled + action[b], b] = 1
    return run(together_network, together)


@helper
def _pair_inputs(start: Array, end: Array, radius: Array, traits: Array, unit: float) -> Array:
    (sequences, objects), first_trait = radius.shape, 3 * len(GAP_SCALES)
    gaps = np.empty((3, sequences * objects * (objects - 1) // 2))  # before, at the closest, and after
    inputs, column = np.empty((first_trait + 2 * len(traits), gaps.shape[1]), np.float32), 0
    for b in range(sequences):
        for i in range(objects):
            for j in range(i + 1, objects):
                x, y = (start[b, i, 0] - start[b, j, 0]) / unit, (start[b, i, 1] - start[b, j, 1]) / unit
                u, v = (end[b, i, 0] - end[b, j, 0]) / unit - x, (end[b, i, 1] - end[b, j, 1]) / unit - y
                closest = min(max(-(x * u + y * v) / (u * u + v * v + 1e-9), 0.0), 1.0)
                for moment, time in enumerate((0.0, closest, 1.0)):
                    gaps[moment, column] = length(x + time * u, y + time * v) - radius[b, i] - radius[b, j]
                for trait in range(len(traits)):
                    own, other = traits[trait, b * objects + i], traits[trait, b * objects + j]
                    inputs[first_trait + trait, column] = own + other
                    inputs[first_trait + len(traits) + trait, column] = own * other
                column += 1
    for row in range(first_trait):
        steepness, moment = 1 / GAP_SCALES[row // 3], row % 3
        for column in range(gaps.shape[1]):
            inputs[row, column] = squash(steepness * gaps[moment, column], 1.0)
    return inputs
