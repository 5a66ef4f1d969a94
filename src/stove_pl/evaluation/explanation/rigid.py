"""The laws of a world of rigid bodies, by the names that those of discs have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stove_pl.numerics.outlines import as_pairs
from stove_pl.physics.rigid.world import BACKGROUND, Joint, RigidWorld
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.term import Units

Stated = dict[str, Any]  # a value, its error and its unit
LEAST_ERROR = 0.003  # of a value; no real linkage is rigid enough, and no outline sharp enough, for less
SIGNIFICANT = 3.0  # errors, by which a drag must differ from none
DETERMINED = 0.25  # the largest error of the logarithm of a ratio of masses that is stated
CONTACT = "u′ = −restitution u, and the tangential impulse is at most friction times the normal one"


@dataclass(frozen=True)
class RigidLaws:
    """It states the laws of a fitted `world` in some `units`."""

    world: RigidWorld
    units: Units
    pixel: float  # of the world, in coordinates
    corner: complex  # the world's origin, in coordinates
    numbers: Sequence[int]  # of the object of each kind

    def laws(self) -> list[dict[str, Any]]:
        world, laws = self.world, []
        if abs(world.gravity) > SIGNIFICANT * self._error("gravity_x", "gravity_y"):
            parts = {axis: self._fitted(f"gravity_{axis}", length=1, time=-2) for axis in "xy"}
            laws.append(self._law("uniform", "scene", TERMS["uniform"].equation, parts | {"size": self._weight()}))
        if world["drag"] > SIGNIFICANT * self._error("drag"):
            laws.append(self._law("viscous", "drag", "a = −rate v", {"rate": self._fitted("drag", time=-1)}))
        laws += map(self._link, world.joints)
        if not world.is_linkage:
            contact = {name: self._fitted(name) for name in ("restitution", "friction")}
            laws += [self._law("collision", "contact", CONTACT, contact)] * (len(self.numbers) > 1)
            laws += [self._law("wall", "contact", f"{CONTACT}, on all that is fixed", contact)] * bool(world.scenery)
        if ratios := self._mass_ratios():
            laws.append(self._law("masses", "masses", "each body has a mass of its own", ratios))
        return laws

    def headlines(self) -> dict[str, Stated]:
        laws = {law["name"]: law["parameters"] for law in self.laws()}
        found = {"acceleration": self._weight()} if "uniform" in laws else {}
        found |= {} if self.world.is_linkage else {"restitution": self._fitted("restitution")}
        if len(self.numbers) == 2 and "masses" in laws:
            (ratio,) = laws["masses"].values()
            lighter = min(ratio["value"], 1 / ratio["value"])
            found["mass_ratio"] = self._stated(lighter, lighter * ratio["error"] / ratio["value"])
        return found

    def _link(self, joint: Joint) -> dict[str, Any]:
        """State the distance from the pivot to the tracked point, and where the pivot is if that is fixed."""
        noise, is_fixed = self.world.noise, joint.parent == BACKGROUND
        values = {"length": self._stated(math.hypot(*joint.anchor), noise, length=1)}
        if is_fixed:
            x, y = self.units.place(as_pairs(self.corner + self.pixel * complex(*joint.at))).tolist()
            values |= {"x": self._stated(0, noise, length=1) | {"value": x}}
            values |= {"y": self._stated(0, noise, length=1) | {"value": y}}
        other = "the background at (x, y)" if is_fixed else f"object {self.numbers[joint.parent]}"
        equation = f"a {'rod' if joint.is_rod else 'pivot'} joins object {self.numbers[joint.body]} to {other}"
        joined = [self.numbers[kind] for kind in (joint.parent, joint.body) if kind != BACKGROUND]
        return self._law("link", "link", equation, values) | {"objects": joined}

    def _mass_ratios(self) -> dict[str, Stated]:
        """Give those that the tracks determine. A linkage's motion cannot tell a mass from where that lies."""
        world, first = self.world, self.numbers[0]
        if world.is_linkage:
            return {}
        ratios = {}
        for kind in range(1, len(self.numbers)):
            error = math.hypot(self._error(f"log_density:{kind}"), world.errors.get("log_density:0", 0))
            if error < DETERMINED:
                ratio = world.mass(kind) / world.mass(0)
                ratios[f"mass:{self.numbers[kind]}/mass:{first}"] = self._stated(ratio, ratio * error)
        return ratios

    def _weight(self) -> Stated:
        return self._stated(abs(self.world.gravity), self._error("gravity_x", "gravity_y"), length=1, time=-2)

    def _error(self, *names: str) -> float:
        return max(self.world.errors.get(name, math.inf) for name in names)

    def _fitted(self, name: str, length: int = 0, time: int = 0) -> Stated:
        return self._stated(self.world[name], self._error(name), length, time)

    def _stated(self, value: float, error: float, length: int = 0, time: int = 0) -> Stated:
        """Convert a value that has these powers of length and time."""
        units = self.units
        scale = (self.pixel * units.length) ** length * units.time**time
        unit = (units.length_name if length else "1") + {0: "", -1: "/{}", -2: "/{}²"}[time].format(units.time_name)
        return {
            "value": scale * value,
            "error": scale * math.hypot(error, LEAST_ERROR * value),
            "unit": "" if unit == "1" else unit,
        }

    @staticmethod
    def _law(name: str, role: str, equation: str, parameters: dict[str, Stated]) -> dict[str, Any]:
        return {"name": name, "role": role, "equation": equation, "parameters": parameters, "share": None}
