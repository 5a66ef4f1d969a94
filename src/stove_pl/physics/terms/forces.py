"""The forms of a named force: a strength, which may depend on the kinds, times a function that the term gives."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from stove_pl.physics.laws import FORCES, Law, Laws
from stove_pl.physics.solver.block_kernel import CELLS, FARTHEST
from stove_pl.physics.terms.term import SCALES, NamedTerm, Parameter, Quantities, Rows, Typical, Units, place, quantity

Values = Any  # a NumPy array or a torch tensor. The built-in shapes take both, so that they need no torch.
DIRECTIONS = {"between": "toward each other", "scene": "toward (x, y)", "drag": "against the velocity"}
ACCELERATION = Parameter(length=1, time=-2)
_PLACES = np.arange(CELLS) / CELLS
_NODES = np.append(_PLACES / (1 - _PLACES), np.inf).clip(max=2 * FARTHEST)


class Force(NamedTerm):
    """F = strength × shape(…). The shape's arguments and parameters are in units of the tracks' own scales."""

    shape: Callable[..., Any]
    strength = ACCELERATION
    strength_name = "strength"  # what the equation calls it

    def own(self, law: Law) -> dict[str, float]:
        """Give the values of the shape's parameters."""
        return {name: law.values[name] for name in self.parameters if name != "strength"}

    def candidate(self, role: str, strengths: dict[str, float], typical: Typical) -> Law:
        starts = {name: parameter.start for name, parameter in self.parameters.items() if name != "strength"}
        return Law(self.name, role, strengths | starts | self._scales(role, typical), SCALES)

    def is_possible(self, law: Law, laws: Laws) -> bool:
        """Judge strengths by their sum, since one that is truly zero scatters to both sides. A drag must slow."""
        least = max(self.strength.least, 0) if law.role == "drag" else self.strength.least
        return bool(least <= law.strengths(laws.kinds).sum() <= self.strength.most)

    def sped_up(self, law: Law, speed: float) -> Law:
        faster = {name: speed**2 * value for name, value in law.values.items() if name.startswith("strength")}
        scale = "unit" if law.role == "drag" else "unit:speed"
        return law.with_values(faster | ({scale: speed * law.values[scale]} if scale in law.values else {}))

    def _scales(self, role: str, typical: Typical) -> dict[str, float]:
        raise NotImplementedError


class Curve(Force):
    """This force depends on the distance that it shortens, or on the speed that it lowers. Kernels tabulate it."""

    roles: tuple[str, ...] = ("between", "scene")  # a drag has ("drag",)
    bounded = True  # whether it can be trusted at any x. If not, it is held below the least x in the tracks.
    homogeneous = True  # whether scaling x and its like parameters scales the shape by a power, so no scale is stated

    def _scales(self, role: str, typical: Typical) -> dict[str, float]:
        return (typical.anchor if role == "scene" else {}) | typical.scales | ({"least": 0.0} if self.bounded else {})

    def at(self, law: Law, x: Values) -> Values:
        """Give the force for each unit of strength, at distances or speeds in coordinates."""
        return self.shape((x / law.values["unit"]).clip(law.values["least"], FARTHEST), **self.own(law))

    def tabulated(self, x: np.ndarray, **parameters: float) -> np.ndarray:
        return self.shape(x, **parameters)

    def pack(self, law: Law, laws: Laws, rows: Rows) -> None:
        values = law.values
        row = [FORCES.index(law.role), values["unit"], values["least"], values.get("x", 0.0), values.get("y", 0.0)]
        rows.curves.append((row, _table(self, values["least"], *self.own(law).items()), law.strengths(laws.kinds)))

    def sentence(self, law: Law) -> str:
        is_drag, like_x = law.role == "drag", [name for name in self.own(law) if self.parameters[name].length]
        charges = "charge charge′ " * any(name.startswith("charge:") for name in law.values)
        scale = "" if self.homogeneous else f", with {', '.join(['v' if is_drag else 'r', *like_x])} in units of scale"
        return f"{'a' if is_drag else 'F'} = {charges}{self.equation}, {DIRECTIONS[law.role]}{scale}"

    def strength_of(self, law: Law) -> Parameter:
        """Give the strength with its unit, which may depend on the law's values."""
        return self.strength

    def quantities(self, law: Law, laws: Laws, units: Units) -> Quantities:
        """Convert the fit's F = strength shape(x / scale), in which a shape of the degree n is shape(x) / scaleⁿ."""
        scale, strength = law.values["unit"], self.strength_of(law)
        degree, found = 1 - strength.length, {}
        for name, value in law.values.items():
            if name.startswith("strength"):
                found[name.replace("strength", self.strength_name)] = quantity(value / scale**degree, strength, units)
            elif name in self.parameters or name.startswith("charge:"):
                parameter = self.parameters.get(name, Parameter())
                found[name] = quantity(value * scale**parameter.length, parameter, units)
        if not self.homogeneous:
            found["scale"] = quantity(scale, Parameter(length=1, time=-(law.role == "drag")), units)
        return found | place(law.values, units)


@lru_cache(256)
@np.errstate(all="ignore")  # a fit may try any values
def _table(curve: Curve, least: float, *parameters: tuple[str, float]) -> np.ndarray:
    table = curve.tabulated(_NODES.clip(min=least / 2), **dict(parameters))
    return np.nan_to_num(np.concatenate([[3 * table[0] - 3 * table[1] + table[2]], table]), posinf=0, neginf=0)
