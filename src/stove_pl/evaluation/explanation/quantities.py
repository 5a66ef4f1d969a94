"""Laws as equations, with their parameters in users' units."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stove_pl.data.units import Units
from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.terms.library import TERMS

NUDGE = 1e-7
EQUATIONS = {
    "uniform": "a = (x, y), everywhere",
    "masses": "a = F / mass, and kind 0 has the mass 1",
    "collision": "u′ = −restitution u, along the line of centres, at reach × the sum of the radii",
    "wall": "u′ = −restitution u, across a line through (x, y) whose normal has this angle",
    "disc": "u′ = −restitution u, across the rim of a disc at (x, y)",
    "slant": "the picture shows [[1 + stretch, shear], [shear, 1 − stretch]] d / (1 + tilt · d) for d in the plane",
}
DIRECTIONS = {"between": "toward each other", "scene": "toward (x, y)", "drag": "against the velocity"}


class Quantity(NamedTuple):
    value: float
    unit: str = ""


Quantities = dict[str, Quantity]


def equation(law: Law) -> str:
    if law.name == "link":
        return "r = length, " + ("from (x, y)" if "x" in law.values else "between two objects")
    if not law.is_curve:
        return EQUATIONS[law.name]
    term = TERMS[law.name]
    charges = "charge charge′ " * any(name.startswith("charge:") for name in law.values)
    scaled = ", ".join(["v" if law.role == "drag" else "r", *term.like_x])
    scale = f", with {scaled} in units of scale" if term.degree is None else ""
    return f"{'a' if law.role == 'drag' else 'F'} = {charges}{term.equation}, {DIRECTIONS[law.role]}{scale}"


def parameters(laws: Laws, index: int, units: Units) -> Quantities:
    law, length, time = laws.laws[index], units.length_name, units.time_name
    values = law.values
    if law.is_curve:
        return _of_term(law, units) | _place(values, units)
    if law.name == "uniform":
        pull = {"x": values["x"], "y": values["y"], "size": math.hypot(values["x"], values["y"])}
        return {name: Quantity(a * units.length / units.time**2, f"{length}/{time}²") for name, a in pull.items()}
    if law.name == "masses":
        return {f"mass:{kind}": Quantity(float(mass)) for kind, mass in enumerate(laws.masses()) if kind}
    if law.name == "link":
        return {"length": Quantity(values["length"] * units.length, length)} | _place(values, units)
    if law.name == "collision":
        return {name: Quantity(values[name]) for name in ("restitution", "reach")}
    if law.name == "slant":
        tilts = {name: Quantity(values[name] / units.length, f"1/{length}") for name in ("tilt_x", "tilt_y")}
        return {name: Quantity(values[name]) for name in ("stretch", "shear")} | tilts
    bounce = {"restitution": _restitution(law, laws)}
    if law.name == "disc":
        return bounce | _place(values, units) | {"radius": Quantity(values["radius"] * units.length, length)}
    angle, offset = values["angle"], values["offset"]
    nearest = {"x": offset * math.cos(angle), "y": offset * math.sin(angle)}
    return bounce | _place(nearest, units) | {"angle": Quantity(math.degrees(angle), "°")}


def headlines(laws: Laws, objects: int, units: Units) -> Quantities:
    """The figures that a textbook would give, of those that the laws have."""
    found: Quantities = {}
    if (squared := _squared_frequency(laws, objects)) > 0:
        found["period"] = Quantity(2 * math.pi / math.sqrt(squared) * units.time, units.time_name)
    surfaces = laws.named("wall", "disc")
    if collisions := laws.named("collision"):
        found["restitution"] = Quantity(collisions[0].values["restitution"])
    elif len(surfaces) == 1 or (surfaces and not any("restitution" in law.values for law in surfaces)):
        found["restitution"] = _restitution(surfaces[0], laws)
    if powers := laws.named("power"):
        found["exponent"] = Quantity(powers[0].values["exponent"])
    if springs := laws.named("spring"):
        found["rest_length"] = _of_term(springs[0], units)["rest_length"]
    return found


def with_errors(measure: Callable[[Laws], Quantities], laws: Laws, covariance: np.ndarray) -> dict[str, dict[str, Any]]:
    """By the delta method: error² = slopes · covariance · slopes, where the slopes are by the laws' free values."""
    quantities = measure(laws)
    nudged = [measure(laws.shifted([key], [NUDGE])) for key in laws.free()]
    stated = {}
    for name, (value, unit) in quantities.items():
        slopes = np.array([(other.get(name, quantities[name]).value - value) / NUDGE for other in nudged])
        stated[name] = {"value": value, "error": math.sqrt(max(slopes @ covariance @ slopes, 0)), "unit": unit}
    return stated


def _restitution(surface: Law, laws: Laws) -> Quantity:
    """A wall's or a disc's own, or else the one that they share."""
    return Quantity((laws.named("rebound")[0].values | surface.values)["restitution"])


def _of_term(law: Law, units: Units) -> Quantities:
    """The fit has F = strength shape(x / scale). A shape of the degree n is shape(x) / scaleⁿ."""
    term = TERMS[law.name]
    values = law.values
    per_time = int(law.role == "drag")
    scale = Quantity(values["unit"] * units.length / units.time**per_time, _unit(units, 1, per_time))
    degree = term.degree if not isinstance(term.degree, str) else values[term.degree]
    factor = units.length / units.time**2 / scale.value ** (degree or 0)
    unit = _unit(units, 1 - (degree or 0), 2 - per_time * (degree or 0))
    found = {}
    for name, value in values.items():
        if name.startswith("strength"):
            found[name.replace("strength", term.strength)] = Quantity(value * factor, unit)
        elif name in term.like_x:
            found[name] = Quantity(value * scale.value, scale.unit)
        elif name in term.start or name.startswith("charge:"):
            found[name] = Quantity(value)
    return found | ({"scale": scale} if degree is None else {})


def _place(values: dict[str, float], units: Units) -> Quantities:
    if "x" not in values:
        return {}
    x, y = units.place(np.array([values["x"], values["y"]])).tolist()
    return {"x": Quantity(x, units.length_name), "y": Quantity(y, units.length_name)}


def _unit(units: Units, lengths: float, per_times: float) -> str:
    def power(name: str, exponent: float) -> list[str]:
        return {0.0: [], 1.0: [name], 2.0: [f"{name}²"], 3.0: [f"{name}³"]}.get(
            round(exponent, 2), [f"{name}^{exponent:.3g}"]
        )

    above = power(units.length_name, max(lengths, 0)) or ["1"]
    return "/".join([*above, *power(units.length_name, max(-lengths, 0)), *power(units.time_name, per_times)])


def _squared_frequency(laws: Laws, objects: int) -> float:
    """ω² of small swings: g / length on a link, and stiffness / mass on a spring. 0 if the laws have no one period."""
    forces = laws.in_role("between", "scene")
    links, springs = laws.named("link"), laws.named("spring")
    if len(links) == 1 and "x" in links[0].values and [law.name for law in forces] == ["uniform"]:
        return math.hypot(forces[0].values["x"], forces[0].values["y"]) / links[0].values["length"]
    if links or len(springs) != 1 or any(law.is_curve and law is not springs[0] for law in forces):
        return 0.0
    spring, inverse_mass = springs[0], 1 / laws.masses()
    stiffness = spring.strengths(laws.kinds) / spring.values["unit"]
    if spring.role == "scene":
        return float(stiffness[0, 0]) if np.ptp(stiffness.diagonal() * inverse_mass) == 0 else 0.0
    return float(stiffness[0, -1] * (inverse_mass[0] + inverse_mass[-1])) if objects == 2 and laws.kinds <= 2 else 0.0
