"""What the Numba backend of `solver.py` does before and after the terms."""

import math

import numpy as np

from stove_pl.numerics.kernels import Array, kernel
from stove_pl.numerics.network_kernel import Network, length, run


@kernel
def bodies(
    size: Array, appearance: Array, unit: float, typical_appearance: Array, network: Network
) -> tuple[Array, Array, Array]:
    """Give the radii (N), traits (F, N) and inverse masses (N) of objects (N, ·)."""
    count, width = appearance.shape
    radius, inverse_mass = np.empty(count), np.empty(count)
    traits = np.empty((1 + width, count), np.float32)
    for n in range(count):
        radius[n] = max(size[n, 0] * (1.0 + size[n, 1]), 2e-3) / (2 * unit)
        traits[0, n] = math.log(radius[n])
        for trait in range(width):
            traits[1 + trait, n] = appearance[n, trait] - typical_appearance[trait]
    own, typical = run(network, traits), run(network, np.zeros((1 + width, 1), np.float32))
    for n in range(count):
        inverse_mass[n] = math.exp(own[0, n] - typical[0, 0])
    return radius, traits, inverse_mass


@kernel
def motion(
    position: Array, velocity: Array, before: Array, top: float, floor: float, share: float, unit: float
) -> Array:
    """Give the position, the capped velocity and their deviation in coordinates, (3, B, O, 2)."""
    sequences, objects, _ = position.shape
    result = np.empty((3, sequences, objects, 2), np.float32)
    for b in range(sequences):
        for i in range(objects):
            cap = min(top / length(velocity[b, i, 0], velocity[b, i, 1]), 1.0)
            impulse = length(cap * velocity[b, i, 0] - before[b, i, 0], cap * velocity[b, i, 1] - before[b, i, 1])
            for axis in range(2):
                result[0, b, i, axis] = unit * position[b, i, axis]
                result[1, b, i, axis] = unit * cap * velocity[b, i, axis]
                result[2, b, i, axis] = unit * (floor + share * impulse)
    return result
