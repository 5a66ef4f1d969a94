"""`python -m stove_pl.kernels` compiles the kernels into Numba's cache, in the order in which a run needs them."""

from typing import Any

import numba
import numpy as np

from stove_pl.perception import glimpse_kernel as detector
from stove_pl.physics import rewards_kernel as reward
from stove_pl.physics.solver import step_kernel as pair
from stove_pl.physics.solver import verlet_kernel as laws
from stove_pl.physics.solver.block_kernel import System
from stove_pl.physics.terms import contact_kernel as contacts
from stove_pl.physics.terms import force_kernel as forces


def compile_all(for_tasks: bool = True) -> None:
    """Compile them for arguments of the types that the models pass, with or without those of actions and rewards."""
    frames, fields, table, row = (np.zeros(shape, np.float32) for shape in ((0, 8, 8), (0, 1, 2), (2, 0), (2,)))
    vectors, numbers, actions = np.zeros((0, 1, 2)), np.zeros(0), np.zeros(0, np.int64)
    network = np.zeros(2, np.float32), np.array([1, 1])
    flags = np.zeros(2, bool)
    bodies = numbers, table, numbers, flags[None]
    rows = np.zeros((2, 2))
    world = System(rows, rows, vectors, rows, rows, vectors, numbers, numbers, numbers, rows, rows, rows, 1, True)
    scratch = vectors, rows, vectors, actions
    calls: list[tuple[Any, ...]] = [
        (detector.peaks, frames, 1, 1.0, numbers),
        (laws.move, vectors[None], vectors, actions[None], rows, flags[None, None], world, *scratch),
        (pair.bodies, table, table, 1.0, row, network),
        (pair.motion, vectors, vectors, vectors, 1.0, 1.0, 1.0, 1.0),
        (forces.add_scene_forces, vectors, vectors, vectors, table, flags, (network, network, row, True, True)),
        (contacts.drift, vectors, vectors, bodies, (network, table, 1.0, row, 1.0, 1, True), 1.0),
        (forces.add_pair_forces, vectors, vectors, vectors, (table, numbers, flags), (network, actions[None], True)),
        (detector.glimpses, frames, fields, 1.0, 1, 1, 1.0),  # a run that needs it sooner compiles it itself
    ]
    of_tasks: list[tuple[Any, ...]] = [
        (forces.steer, vectors, table, actions, network, 1.0),
        (reward.reward_logits, (fields,) * 5, actions, 1.0, (network,) * 3),
    ]
    for kernel, *arguments in calls + of_tasks * for_tasks:
        kernel.compile(tuple(map(numba.typeof, arguments)))


if __name__ == "__main__":
    compile_all()
