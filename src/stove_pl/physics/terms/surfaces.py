"""The terms `wall` and `disc`, which are fixed surfaces, and `rebound`, which holds the values that they share."""

import math
from dataclasses import replace

import numpy as np

from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.terms.collision import RESTITUTION
from stove_pl.physics.terms.term import NamedTerm, Parameter, Quantities, Quantity, Rows, Units


class Rebound(NamedTerm):
    """It holds the `restitution` and the `delay` of all surfaces. Each may have a restitution of its own."""

    name, equation, acts = "rebound", "u′ = −restitution u", False
    restitution = RESTITUTION


class Wall(NamedTerm):
    """A wall is a line, given by the `angle` of its inward normal and its `offset` along that."""

    name, equation = "wall", "u′ = −restitution u, across a line through (x, y) whose normal has this angle"
    restitution = RESTITUTION

    def pack(self, law: Law, laws: Laws, rows: Rows) -> None:
        values = with_rebound(law, laws)
        rows.walls.append([*normal_of(law), values["offset"], values["restitution"], values["delay"]])

    def quantities(self, law: Law, laws: Laws, units: Units) -> Quantities:
        x, y = law.values["offset"] * normal_of(law)  # its nearest point to the middle
        found = super().quantities(replace(law, values=with_rebound(law, laws) | {"x": x, "y": y}), laws, units)
        return found | {"angle": Quantity(math.degrees(law.values["angle"]), "°")}


class Disc(NamedTerm):
    name, equation = "disc", "u′ = −restitution u, across the rim of a disc at (x, y)"
    restitution = RESTITUTION
    radius = Parameter(length=1, least=0)

    def pack(self, law: Law, laws: Laws, rows: Rows) -> None:
        rows.discs.append([with_rebound(law, laws)[name] for name in ("x", "y", "radius", "restitution", "delay")])

    def quantities(self, law: Law, laws: Laws, units: Units) -> Quantities:
        return super().quantities(replace(law, values=with_rebound(law, laws)), laws, units)


def with_rebound(surface: Law, laws: Laws) -> dict[str, float]:
    """Give a surface's own values, and the shared ones that it lacks."""
    return next((law.values for law in laws.named("rebound")), {"restitution": 1.0, "delay": 0.0}) | surface.values


def normal_of(wall: Law) -> np.ndarray:
    return np.array([math.cos(wall.values["angle"]), math.sin(wall.values["angle"])])
