"""The term `uniform`: one acceleration for all objects, such as weight."""

import math

from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.terms.forces import ACCELERATION
from stove_pl.physics.terms.term import NamedTerm, Quantities, Rows, Typical, Units, quantity


class Uniform(NamedTerm):
    name, equation = "uniform", "a = (x, y), everywhere"
    roles = ("scene",)
    x = y = ACCELERATION

    def candidate(self, role: str, strengths: dict[str, float], typical: Typical) -> Law | None:
        return Law(self.name, role, {"x": 0.0, "y": 0.0}) if "strength" in strengths else None

    def pack(self, law: Law, laws: Laws, rows: Rows) -> None:
        rows.uniform = law.values["x"], law.values["y"]

    def sped_up(self, law: Law, speed: float) -> Law:
        return law.with_values({name: speed**2 * value for name, value in law.values.items()})

    def quantities(self, law: Law, laws: Laws, units: Units) -> Quantities:
        values = law.values | {"size": math.hypot(law.values["x"], law.values["y"])}
        return {name: quantity(value, ACCELERATION, units) for name, value in values.items()}
