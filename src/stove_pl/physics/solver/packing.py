"""Laws as the arrays that both backends move by."""

import numpy as np

from stove_pl.physics.laws import FORCES, Laws
from stove_pl.physics.solver.block_kernel import CELLS, STATE_COLUMNS, System
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.term import Rows

SUBSTEPS = 4  # of a frame, where forces or links act


def system_of(laws: Laws, substeps: int = SUBSTEPS) -> System:
    rows, kinds = Rows(), laws.kinds
    for law in laws.laws:
        TERMS[law.name].pack(law, laws, rows)
    rows.polynomial[:, 0, 0] += rows.uniform
    arguments = np.zeros((len(rows.callbacks), STATE_COLUMNS + max((len(own) for _, own in rows.callbacks), default=0)))
    for row, (_, own) in zip(arguments, rows.callbacks, strict=True):
        row[STATE_COLUMNS : STATE_COLUMNS + len(own)] = own

    def table(values: list, *shape: int) -> np.ndarray:
        return np.array(values, dtype=np.float64).reshape(-1, *shape)

    return System(
        curves=table([curve[0] for curve in rows.curves], 5),
        tables=table([curve[1] for curve in rows.curves], CELLS + 2),
        strengths=table([curve[2] for curve in rows.curves], kinds, kinds),
        callbacks=table([row for row, _ in rows.callbacks], 3 + kinds),
        arguments=arguments,
        field=rows.polynomial,
        frame=np.array(rows.frame),
        inverse_mass=1 / laws.masses(),
        collision=np.array(rows.collision),
        walls=table(rows.walls, 5),
        discs=table(rows.discs, 5),
        links=table(rows.links, 5),
        substeps=substeps if laws.in_role(*FORCES, "link") else 1,
        holds=laws.rest > 0,
    )
