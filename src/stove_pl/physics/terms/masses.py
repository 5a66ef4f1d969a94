"""The term `masses`: a `log_mass:K` for each kind but the first. As a logarithm, it can take any value."""

from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.terms.term import NamedTerm, Quantities, Quantity, Units


class Masses(NamedTerm):
    name, equation, acts = "masses", "a = F / mass, and kind 0 has the mass 1", False

    def quantities(self, law: Law, laws: Laws, units: Units) -> Quantities:
        return {f"mass:{kind}": Quantity(float(mass)) for kind, mass in enumerate(laws.masses()) if kind}
