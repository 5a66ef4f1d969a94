"""Refusing laws whose values are impossible, or which the path does not determine.

A flexible law can mimic a plain one: a spring toward a far anchor is a uniform force, and a long link a straight line.
"""

import math
from collections.abc import Collection
from functools import partial

import numpy as np

from stove_pl.physics.events import settings
from stove_pl.physics.events.fitting import SpanFit
from stove_pl.physics.events.guesses import is_stretched
from stove_pl.physics.events.uncertainty import Uncertainty
from stove_pl.physics.laws import Law
from stove_pl.physics.quantities import Coordinates, headlines, parameters, with_errors
from stove_pl.physics.terms.library import TERMS

SIZES = ("size", "length", "stiffness")  # these must stand out from their errors
AMID = 0.6  # of the free spans' extent; a swing's anchor lies no further from their middle
HANGING = 5.0  # and that of a spring with a rest length; from further away, any Lissajous figure obeys one
VAGUEST_EXPONENT = 0.5
SWING = 0.6  # periods that show a swing
PART_SWING = 0.2  # periods that do so if the period is precise
PRECISE = 0.01  # the relative error of a precise period
SHORT_ARC = 1.0  # radians; on less of a circle, a weight must hang below its pivot


def is_sound(known: Uncertainty, roles: Collection[str] = ("scene", "link", "drag")) -> bool:
    laws = enumerate(known.fit.laws.laws)
    return all(
        _is_possible(law, known) and _is_shown(law, known) and _is_determined(index, known)
        for index, law in laws
        if law.role in roles
    )


def has_sound_forces(best: SpanFit) -> bool:
    return is_sound(Uncertainty(best), ("scene", "link"))


def _is_shown(law: Law, known: Uncertainty) -> bool:
    """Tell whether the path shows what sets a spring or a pendulum apart from any other smooth start or stop."""
    laws, windows = known.fit.laws, known.fit.windows
    if law.name == "link":
        places = windows.cuts.path.places[np.concatenate(windows.spans)]
        if not laws.named("uniform") or np.linalg.norm(np.ptp(places, axis=0)) > SHORT_ARC * law.values["length"]:
            return True
        weight, arm = laws.named("uniform")[0].values, places.mean(0) - (law.values["x"], law.values["y"])
        if arm @ (weight["x"], weight["y"]) <= 0:
            return False
    elif law.name != "spring":
        return True
    period = with_errors(partial(headlines, objects=1, units=Coordinates()), laws, known.covariance).get("period")
    if period is None:
        return False
    periods = sum(map(windows.cuts.path.duration, windows.spans)) / period["value"]
    return periods > (PART_SWING if period["error"] < PRECISE * period["value"] else SWING)


def _is_possible(law: Law, known: Uncertainty) -> bool:
    term = TERMS[law.name]
    ranges = [(own, law.values[name]) for name, own in term.parameters.items() if name != "strength"]
    return term.is_possible(law, known.fit.laws) and all(own.least <= value <= own.most for own, value in ranges)


def _is_determined(index: int, known: Uncertainty) -> bool:
    laws, windows = known.fit.laws, known.fit.windows
    law, places = laws.laws[index], windows.places.reshape(-1, 2)
    values = with_errors(partial(parameters, index=index, units=Coordinates()), laws, known.covariance)
    sizes = [values[name] for name in (*SIZES, *["rest_length"] * is_stretched(law)) if name in values]
    if not all(size["value"] > settings.DETERMINED * size["error"] for size in sizes):
        return False
    if law.role != "scene" or law.name == "uniform" or "x" not in law.values:
        return True
    extent = float(np.linalg.norm(np.ptp(places, axis=0)))
    distance = math.dist((law.values["x"], law.values["y"]), (places.min(0) + places.max(0)) / 2)
    if is_stretched(law):
        error = math.hypot(values["x"]["error"], values["y"]["error"])
        return distance < HANGING * extent and settings.DETERMINED * error < max(distance, extent)
    return distance < AMID * extent and values.get("exponent", {"error": 0})["error"] < VAGUEST_EXPONENT
