"""The term `link`: a fixed distance between objects of two kinds, or from those of one kind to an anchor."""

from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.terms.term import NamedTerm, Parameter, Rows


class Link(NamedTerm):
    name, equation = "link", "r = length"
    length = Parameter(length=1, least=0)

    def pack(self, law: Law, laws: Laws, rows: Rows) -> None:
        anchor = law.values.get("x", 0.0), law.values.get("y", 0.0)
        rows.links.append([*(*law.kinds, -1)[:2], *anchor, law.values["length"]])

    def sentence(self, law: Law) -> str:
        return f"{self.equation}, {'from (x, y)' if 'x' in law.values else 'between two objects'}"
