"""The explanation of a mechanism: what holds each body, what acts on it, and what the actions do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from stove_pl.actions import ActionSpace
from stove_pl.physics.mechanisms import motion_kernel as forms
from stove_pl.physics.mechanisms.fitting import HORIZON
from stove_pl.physics.mechanisms.mechanism import ANGLE, Body, Mechanism
from stove_pl.physics.quantities import Explanation

Stated = dict[str, Any]  # a value, its error and its unit
LawRow = tuple[str, str, str, dict[str, Stated]]  # a law's name, role, equation and parameters
LEAST_ERROR = 0.01  # of a value, for what a task's own integrator does otherwise
QUICK = 0.5  # the rate of a drag, above which a body follows what an action asks for
EXPLAINED = 0.7  # of the straight lines' error, that the laws must remove
SIGNIFICANT = 3  # errors, by which an acceleration must differ from none
ARM_ERROR = 0.1  # pixels, of the distance from a pivot
LEAST_DELAY_ERROR = 0.05  # frames


def mechanism_explanation(model: Any) -> Explanation:
    mechanism, spec = model.dynamics.mechanism, model.spec
    described = Described(mechanism, spec.action_space)
    laws = [law for body in mechanism.bodies for law in described.laws(body)]
    ours, straight = mechanism.errors
    explained, traits = max(1 - ours / straight, 0.0), model.prototypes().traits.tolist()
    return {
        "verdict": "explained" if explained >= EXPLAINED else "partial",
        "objects": spec.objects,
        "units": {"length": "px", "time": "frame"},
        "kinds": [{"radius": math.exp(radius) / spec.pixel, "colour": colour} for radius, *colour in traits],
        "laws": laws,
        **described.headlines(),
        "terms": list(dict.fromkeys(law["name"] for law in laws)),
        "explained": explained,
        "errors": {"straight": straight, "named": ours, "all": ours},
        "horizon": HORIZON,
        "source": {"frame_rate": None, "resampled": False, "takes": []},
        **{"searched": True, "networks": False},
        **{key: [] for key in ("unexplained", "speeds", "forces", "bounces")},
    }


@dataclass(frozen=True)
class Described:
    """It states a mechanism's terms as named laws, in pixels and frames."""

    mechanism: Mechanism
    space: ActionSpace

    def laws(self, body: Body) -> Iterator[dict[str, Any]]:
        """Give the laws of one body that have any term."""
        own = [index for index, coordinate in enumerate(self.mechanism.coordinates) if coordinate.kind == body.kind]
        found = [*self._holds(body), *(law for index in own for law in (*self._forces(index), *self._actions(index)))]
        for name, role, equation, parameters in found:
            if any(value["value"] for value in parameters.values()):
                has_parent = name == "link" and body.parent >= 0
                objects = [kind for kind in (body.parent, body.kind) if kind == body.kind or has_parent]
                yield {
                    "name": name,
                    "role": role,
                    "objects": objects,
                    "equation": equation,
                    "parameters": parameters,
                    "share": None,
                }

    def headlines(self) -> dict[str, Stated]:
        """Give a lone pendulum's period, and the acceleration that would give a mass at its centroid that period."""
        (first, *others), (value, error) = self.mechanism.coordinates, self._weight(0)
        if others or first.axis != ANGLE or not value:
            return {}
        period = 2 * math.pi / math.sqrt(value)
        return {
            "period": _stated(period, period * error / value / 2, "frame"),
            "acceleration": _stated(value * first.lever, error * first.lever, "px/frame²"),
        }

    def _holds(self, body: Body) -> Iterator[LawRow]:
        if body.role == "hinged":
            parent = f"object {body.parent}" if body.parent >= 0 else "the background"
            equation = f"a pivot joins object {body.kind} to {parent}"
            yield "link", "link", equation, {"length": _stated(body.arm, ARM_ERROR, "px")}
        if body.role == "pushed" and (pushing := self.mechanism.pushing):
            values = {
                name: _stated(pushing.values[name], pushing.errors[name], unit)
                for name, unit in (("friction", ""), ("arm", "px"))
            }
            equation = "it moves only while it is pushed, and turns as a body with this arm of gyration"
            yield "collision", "contact", equation, values

    def _forces(self, index: int) -> Iterator[LawRow]:
        coordinate, unit = self.mechanism.coordinates[index], self._unit(index)
        name = self._name(index)
        if coordinate.axis == ANGLE:
            weight = {"gravity_over_length": _stated(*self._weight(index), "1/frame²")}
            yield "uniform", "scene", "angle″ = −gravity_over_length sin(angle), from where it hangs", weight
        elif not self._follows(index):
            value, error = self._term(forms.WEIGHT, index, coordinate.axis)
            constant = _stated(value + self._idle(index), error, f"{unit}/frame²")
            if abs(constant["value"]) > SIGNIFICANT * constant["error"]:
                yield "uniform", "scene", f"{name}″ = acceleration, everywhere", {"acceleration": constant}
            powers = {
                f"c{term.key[3]}": _stated(term.value, term.error, f"{unit}/frame²")
                for term in self.mechanism.terms
                if term.key[:2] == (forms.SLOPE, index)
            }
            middle, half = coordinate.range
            yield "slope", "scene", f"{name}″ = Σ c_k (({name} − {middle:.4g}) / {half:.3g})^k", powers
        if not self._follows(index):
            rate = _stated(*self._term(forms.DRAG, index), "1/frame")
            yield "viscous", "drag", f"{name}″ = −rate {name}′", {"rate": rate}

    def _actions(self, index: int) -> Iterator[LawRow]:
        name, unit, (drag, _) = self._name(index), self._unit(index), self._term(forms.DRAG, index)
        follows, delay = self._follows(index), self.mechanism.delay
        what = "a torque" if name == "angle" else f"a force along {name}"
        scale, per = 1.0, "/frame²"
        if follows == "position":
            what, scale, per = f"its {name} follows the action", 1 / self._stiffness(index), ""
            delay += drag * scale
        elif follows == "velocity":
            what, scale, per = f"the velocity of its {name} follows the action", 1 / drag, "/frame"
            delay += scale
        equations = {
            forms.ACTION: what,
            forms.THRUST: f"a force along {name}, by the part of a thrust along the body",
            forms.SIDE_THRUST: f"a force along {name}, by the part of a thrust across the body",
        }
        halves = (np.subtract(self.space.high, self.space.low) / 2).tolist() or [1.0] * self.space.width
        for form, equation in equations.items():
            idle = self._idle(index) * (form == forms.ACTION)
            terms = ((k, half, *self._term(form, index, k)) for k, half in enumerate(halves))
            gains = {
                f"gain:{k}": _stated((value - idle) * scale / half, error * scale / half, unit + per)
                for k, half, value, error in terms
                if value - idle
            }
            if gains:
                delay_error = math.hypot(self.mechanism.delay_error, LEAST_DELAY_ERROR)
                yield "action", "action", equation, gains | {"delay": _stated(delay, delay_error, "frame")}

    def _follows(self, index: int) -> str:
        """Name what of a coordinate follows the action, or nothing if the action is a force."""
        if self._term(forms.DRAG, index)[0] < QUICK:
            return ""
        return "position" if self._stiffness(index) > QUICK**2 / 10 else "velocity"

    def _stiffness(self, index: int) -> float:
        return -self._term(forms.SLOPE, index, 1)[0] / self.mechanism.coordinates[index].range[1]

    def _idle(self, index: int) -> float:
        """Give the median force of the discrete actions along a slide, which counts as part of the weight."""
        if self.space.continuous or self.mechanism.coordinates[index].axis == ANGLE:
            return 0.0
        return float(np.median([self._term(forms.ACTION, index, k)[0] for k in range(self.space.width)]))

    def _weight(self, index: int) -> tuple[float, float]:
        values, errors = zip(*(self._term(forms.WEIGHT, index, axis) for axis in range(2)), strict=True)
        return math.hypot(*values), max(errors)

    def _term(self, form: int, index: int, k: int = 0) -> tuple[float, float]:
        own = (term for term in self.mechanism.terms if (*term.key[:2], term.key[3]) == (form, index, k))
        return next(((term.value, term.error) for term in own), (0.0, 0.0))

    def _name(self, index: int) -> str:
        return ("x", "y", "angle")[self.mechanism.coordinates[index].axis]

    def _unit(self, index: int) -> str:
        return "rad" if self.mechanism.coordinates[index].axis == ANGLE else "px"


def _stated(value: float, error: float, unit: str) -> Stated:
    return {"value": float(value), "error": math.hypot(error, LEAST_ERROR * value), "unit": unit}
