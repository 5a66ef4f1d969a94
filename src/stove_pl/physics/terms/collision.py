"""The term `collision`: two discs bounce by Newton's law of restitution, `delay` frames after they touch."""

from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.terms.term import NamedTerm, Parameter, Rows

RESTITUTION = Parameter(least=0, most=2, preferred=1.0)  # noise, or a powered bumper, can take it above 1


class Collision(NamedTerm):
    name = "collision"
    equation = "u′ = −restitution u, along the line of centres, at reach × the sum of the radii"
    restitution = RESTITUTION
    reach = Parameter(least=0)

    def pack(self, law: Law, laws: Laws, rows: Rows) -> None:
        rows.collision = law.values["reach"], law.values["restitution"], law.values["delay"]
