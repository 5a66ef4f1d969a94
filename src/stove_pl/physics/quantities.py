"""The quantities that some laws imply, in a user's units and with their errors."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stove_pl.physics.laws import Laws
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.surfaces import with_rebound
from stove_pl.physics.terms.term import Quantities, Quantity, Units

Explanation = dict[str, Any]  # as `stove explain --json` prints it
NUDGE = 1e-9  # the step of a finite difference


class Coordinates:
    """These are the units in which laws are fitted."""

    length = time = 1.0
    length_name, time_name = "coordinate", "step"

    def place(self, positions: np.ndarray) -> np.ndarray:
        return positions


def parameters(laws: Laws, index: int, units: Units) -> Quantities:
    return TERMS[laws.laws[index].name].quantities(laws.laws[index], laws, units)


def headlines(laws: Laws, objects: int, units: Units) -> Quantities:
    """Give the figures that a textbook would give, of those that the laws have."""
    found: Quantities = {}
    if (squared := _squared_frequency(laws, objects)) > 0:
        found["period"] = Quantity(2 * math.pi / math.sqrt(squared) * units.time, units.time_name)
    if uniform := laws.named("uniform"):
        found["acceleration"] = TERMS["uniform"].quantities(uniform[0], laws, units)["size"]
    if laws.named("masses") and laws.kinds == 2:
        found["mass_ratio"] = Quantity(float(laws.masses().min() / laws.masses().max()))
    surfaces = laws.named("wall", "disc")
    if collisions := laws.named("collision"):
        found["restitution"] = Quantity(collisions[0].values["restitution"])
    elif len(surfaces) == 1 or (surfaces and not any("restitution" in law.values for law in surfaces)):
        found["restitution"] = Quantity(with_rebound(surfaces[0], laws)["restitution"])
    if powers := laws.named("power"):
        found["exponent"] = Quantity(powers[0].values["exponent"])
    if springs := laws.named("spring"):
        found["rest_length"] = TERMS["spring"].quantities(springs[0], laws, units)["rest_length"]
    return found


def with_errors(measure: Callable[[Laws], Quantities], laws: Laws, covariance: np.ndarray) -> dict[str, dict[str, Any]]:
    """Give quantities their errors by the delta method: error² = gradient · covariance · gradient."""
    quantities = measure(laws)
    nudged = [measure(laws.shifted([key], [NUDGE])) for key in laws.free()]
    stated = {}
    for name, (value, unit) in quantities.items():
        gradient = np.array([(other.get(name, quantities[name]).value - value) / NUDGE for other in nudged])
        stated[name] = {"value": value, "error": math.sqrt(max(gradient @ covariance @ gradient, 0)), "unit": unit}
    return stated


def _squared_frequency(laws: Laws, objects: int) -> float:
    """Give ω² of small swings: g / length on a link, stiffness / mass on a spring, and 0 without one period."""
    forces = laws.in_role("between", "scene")
    links, springs = laws.named("link"), laws.named("spring")
    if len(links) == 1 and "x" in links[0].values and [law.name for law in forces] == ["uniform"]:
        return math.hypot(forces[0].values["x"], forces[0].values["y"]) / links[0].values["length"]
    if links or len(springs) != 1 or any(law.name != "uniform" and law is not springs[0] for law in forces):
        return 0.0
    spring, inverse_mass = springs[0], 1 / laws.masses()
    stiffness = spring.strengths(laws.kinds) / spring.values["unit"]
    if spring.role == "scene":
        return float(stiffness[0, 0]) if np.ptp(stiffness.diagonal() * inverse_mass) == 0 else 0.0
    return float(stiffness[0, -1] * (inverse_mass[0] + inverse_mass[-1])) if objects == 2 and laws.kinds <= 2 else 0.0
