"""Laws as the arrays that the kernel and the torch code both move by."""

import math
from functools import lru_cache

import numpy as np
import torch

from stove_pl.physics.laws import FORCES, Law, Laws
from stove_pl.physics.solver.verlet_kernel import CELLS, FARTHEST, World
from stove_pl.physics.terms.library import TERMS

SUBSTEPS = 4  # of a frame, where forces or links act
_PLACES = torch.arange(CELLS + 1, dtype=torch.float64) / CELLS
_NODES = (_PLACES / (1 - _PLACES)).clamp(max=2 * FARTHEST)


def world_of(laws: Laws, substeps: int = SUBSTEPS) -> World:
    curves = [law for law in laws.laws if law.is_curve]
    rebound = next((law.values for law in laws.named("rebound")), {"restitution": 1.0, "delay": 0.0})
    walls, discs = ([rebound | law.values for law in laws.named(name)] for name in ("wall", "disc"))
    collision = next((law.values for law in laws.named("collision")), {})

    def rows(values: list[list[float]]) -> np.ndarray:
        return np.array(values, dtype=np.float64).reshape(-1, 5)

    def anchor(law: Law) -> list[float]:
        return [law.values.get("x", 0.0), law.values.get("y", 0.0)]

    def normal(wall: dict[str, float]) -> list[float]:
        return [math.cos(wall["angle"]), math.sin(wall["angle"])]

    return World(
        rows([[FORCES.index(law.role), law.values["unit"], law.values["least"], *anchor(law)] for law in curves]),
        np.array([_table_of(law) for law in curves]).reshape(-1, CELLS + 2),
        np.array([law.strengths(laws.kinds) for law in curves]).reshape(-1, laws.kinds, laws.kinds),
        *_field(laws),
        1 / laws.masses(),
        np.array([collision.get(name, 0.0) for name in ("reach", "restitution", "delay")]),
        rows([[*normal(wall), wall["offset"], wall["restitution"], wall["delay"]] for wall in walls]),
        rows([[disc[name] for name in ("x", "y", "radius", "restitution", "delay")] for disc in discs]),
        rows([[*(*law.kinds, -1)[:2], *anchor(law), law.values["length"]] for law in laws.named("link")]),
        substeps if laws.in_role(*FORCES, "link") else 1,
        laws.rest > 0,
    )


def _field(laws: Laws) -> tuple[np.ndarray, np.ndarray]:
    values = next((law.values for law in laws.named("field")), {})
    degree = int(values.get("degree", 0))
    field = np.zeros((2, degree + 1, degree + 1))
    for name, value in values.items():
        if name[0].isdigit():  # AXIS:I:J
            field[int(name[0]), int(name[2]), int(name[4])] = value
    for law in laws.named("uniform"):
        field[:, 0, 0] += law.values["x"], law.values["y"]
    frame = {"x": 0.0, "y": 0.0, "unit": 1.0, "follow": 0.0}
    return field, np.array([values.get(name, default) for name, default in frame.items()])


def _table_of(law: Law) -> np.ndarray:
    shaping = [item for item in law.values.items() if not item[0].startswith(("strength:", "charge:"))]
    return _table(law.name, TERMS[law.name].shape if law.is_named else None, tuple(shaping))


@lru_cache(256)
def _table(name: str, function: object, values: tuple[tuple[str, float], ...]) -> np.ndarray:
    """`function` only tells a term from one that took its name later."""
    law = Law(name, "", dict(values))
    with torch.no_grad():
        table = law.shape(_NODES.clamp(min=law.values["least"] / 2)).double().numpy()
    return np.nan_to_num(np.concatenate([[3 * table[0] - 3 * table[1] + table[2]], table]), posinf=0, neginf=0)
