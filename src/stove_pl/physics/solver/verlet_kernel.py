"""The Numba version of `verlet.py`. It works in the float64 that finite differences need."""

import numpy as np

from stove_pl.numerics.kernels import Array
from stove_pl.physics.solver.acceleration_kernel import add_callbacks, add_curves, brake, hold, write_field
from stove_pl.physics.solver.block_kernel import (
    ACCELERATION,
    DRAG,
    FREE,
    INVERSE_MASS,
    KIND,
    PRESENT,
    ROWS,
    VELOCITY,
    WORK_ROWS,
    System,
    helper,
    kernel,
)
from stove_pl.physics.solver.drift_kernel import drift
from stove_pl.physics.solver.rods_kernel import find_rods, rattle, shake

BLOCK = 64  # sequences


def simulate(states: Array, kinds: Array, radii: Array, meets: Array, system: System, frames: int) -> Array:
    """Move states (N, O, 4) of position and velocity on, in place. Give the path (N, 1 + frames, O, 2).

    State n has the objects n mod B of `kinds` and `radii` (B, O) and `meets` (B, O, O).
    """
    count, objects, _ = states.shape
    size = max(min(count, BLOCK), 1)
    path = np.empty((count, 1 + frames, objects, 2))
    block, work = np.empty((objects, ROWS, size)), np.empty((WORK_ROWS, size))
    rods = np.empty((size, len(system.links) * objects * objects, 8))
    move(path, states, kinds, radii, meets, system, block, work, rods, np.empty(size, np.int64))
    return path


@kernel
def move(
    path: Array,
    states: Array,
    kinds: Array,
    radii: Array,
    meets: Array,
    system: System,
    block: Array,
    work: Array,
    rods: Array,
    rod_counts: Array,
) -> None:
    """Take velocity Verlet steps. Step 0 takes the velocities from the frame before to the moment of the positions."""
    curves, objects, dt = system.curves, len(block), 1 / system.substeps
    drags = 0
    for curve in range(len(curves)):
        drags += curves[curve, 0] == DRAG
    has_contacts = system.collision[0] > 0 or len(system.walls) + len(system.discs) > 0
    for first in range(0, len(states), block.shape[2]):
        size = min(block.shape[2], len(states) - first)
        linked = size if len(system.links) else 0
        _load(block, size, first, states, kinds, meets, system.inverse_mass, system.holds)
        for n in range(linked):
            rod_counts[n] = find_rods(rods[n], block[:, :, n], system.links)

        for step in range((path.shape[1] - 1) * system.substeps + 1):
            lead = dt / 2 if step else 0.5
            if step:
                _kick(block, size, lead)
                if drags:
                    brake(block, size, curves, system.tables, system.strengths, lead)
                if has_contacts:
                    for n in range(size):
                        b = (first + n) % len(kinds)
                        drift(block[:, :, n], radii[b], meets[b], system, dt)
                else:
                    _coast(block, size, dt)
                for n in range(linked):
                    shake(block[:, :, n], rods[n, : rod_counts[n]], 1 / dt)

            # The acceleration is that at the velocity which the next kick is about to give.
            write_field(block, size, system.field, system.frame, work)
            if len(curves) > drags:
                add_curves(block, size, curves, system.tables, system.strengths, work)
            hold(block, size)
            for n in range(size if len(system.callbacks) else 0):
                add_callbacks(block[:, :, n], system.callbacks, system.arguments, lead)

            if step and drags:
                brake(block, size, curves, system.tables, system.strengths, lead)
            _kick(block, size, lead)
            for n in range(linked):
                if not step:
                    shake(block[:, :, n], rods[n, : rod_counts[n]], 0.0)
                rattle(block[:, :, n], rods[n, : rod_counts[n]])
            frame = step // system.substeps
            for n in range(size if step % system.substeps == 0 else 0):
                for i in range(objects):
                    path[first + n, frame, i, 0], path[first + n, frame, i, 1] = block[i, 0, n], block[i, 1, n]

        _kick(block, size, -0.5)
        for n in range(linked):
            rattle(block[:, :, n], rods[n, : rod_counts[n]])
        for n in range(size):
            for i in range(objects):
                for column in range(4):
                    states[first + n, i, column] = block[i, column, n]


@helper
def _load(
    block: Array, size: int, first: int, states: Array, kinds: Array, meets: Array, inverse_mass: Array, holds: bool
) -> None:
    for n in range(size):
        b = (first + n) % len(kinds)
        for i in range(len(block)):
            for column in range(4):
                block[i, column, n] = states[first + n, i, column]
            is_held = holds and block[i, 2, n] == 0 and block[i, 3, n] == 0
            block[i, KIND, n], block[i, INVERSE_MASS, n] = kinds[b, i], inverse_mass[kinds[b, i]]
            block[i, PRESENT, n], block[i, FREE, n] = meets[b, i, i], meets[b, i, i] and not is_held


@helper
def _kick(block: Array, size: int, dt: float) -> None:
    for i in range(len(block)):
        for axis in range(2):
            for n in range(size):
                block[i, VELOCITY + axis, n] += dt * block[i, ACCELERATION + axis, n]


@helper
def _coast(block: Array, size: int, dt: float) -> None:
    for i in range(len(block)):
        for axis in range(2):
            for n in range(size):
                block[i, axis, n] += dt * block[i, VELOCITY + axis, n]
