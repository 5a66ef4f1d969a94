"""The explanation of a model, as plain data, with its laws' parameters and errors in users' units."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.data.recording import Recording, Units
from stove_pl.evaluation.explanation.probes import curves
from stove_pl.models import Stove
from stove_pl.perception.kinds import clustered_traits
from stove_pl.physics.laws import Laws
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.surfaces import with_rebound
from stove_pl.physics.terms.term import Quantities, Quantity
from stove_pl.state import MOST_COMMON, Objects

Explanation = dict[str, Any]
NUDGE = 1e-7


def explanation(model: Stove, clips: Callable[[], Tensor | None]) -> Explanation:
    """Explain a model. `clips` gives frames (B, T, H, W, C) of the objects to probe, in case that it knows no kinds."""
    laws, recording = model.dynamics.named_laws(), Recording.of(model)
    units, findings, errors = Units.of(recording), laws.findings, laws.findings.errors
    kinds = _kinds(model, laws, clips)
    explained = min(max(1 - errors.named / max(errors.straight, 1e-12), 0.0), 1.0) if laws and errors else 0.0
    stated, covariance = _with_covariance(laws)
    in_pixels = partial(headlines, objects=model.spec.objects, units=Units.of(recording, calibrated=False))
    figures, speeds = with_errors(in_pixels, stated, covariance), list(map(asdict, findings.speeds))
    channels, timing = model.spec.channels, recording.timing
    return {
        "units": {"length": units.length_name, "time": units.time_name},
        "kinds": [
            {"radius": (laws.radius or math.exp(t[0])) * units.length, "colour": list(t[1 : 1 + channels])}
            for t in kinds.traits.tolist()
        ],
        "laws": [
            {
                "name": law.name,
                "role": law.role,
                "equation": TERMS[law.name].sentence(law),
                "parameters": with_errors(partial(parameters, index=index, units=units), stated, covariance),
                "share": share and share * explained,
            }
            for index, (law, share) in enumerate(zip(stated.laws, _shares(laws), strict=True))
            if law.name != "rebound"
        ],
        **{name: figure for name, figure in figures.items() if not (speeds and name == "period")},
        "speeds": speeds,
        "source": {
            "frame_rate": timing.frame_rate or None,
            "resampled": timing.resampled,
            "takes": [take._asdict() for take in recording.takes],
        },
        "searched": laws.searched,
        "explained": explained,
        "unexplained": sorted(set(findings.unnamed)),
        "networks": laws.has_networks or not model.dynamics.takes_laws,
        "terms": [term.name for term in model.dynamics.terms() if term.name != "rebound"],
        "errors": errors and {name: error * units.length for name, error in asdict(errors).items()},
        "horizon": errors and findings.horizon * units.time,
        **curves(model, laws, kinds, units),
    }


def _kinds(model: Stove, laws: Laws, clips: Callable[[], Tensor | None]) -> Objects:
    """Give one object (K, ...) of each kind that the laws tell apart, or else of the first few.

    A model without a table gets one from the frames. If none show an object, a white one of the typical size stands in.
    """
    kinds = model.prototypes().map(Tensor.cpu)
    if laws.searched and len(kinds.kind):
        return kinds[[min(laws.tied.index(kind), len(kinds.kind) - 1) for kind in range(laws.kinds)]]
    if not len(kinds.kind) and (frames := clips()) is not None:
        kinds = Objects.of_kinds(clustered_traits(model.detect_clips(frames)).cpu())
    white = math.log(model.spec.radius), *[1.0] * model.spec.channels, *[0.0] * model.spec.shape_code
    return kinds[:MOST_COMMON] if len(kinds.kind) else Objects.of_kinds(torch.tensor([white]))


def _with_covariance(laws: Laws) -> tuple[Laws, np.ndarray]:
    """Give the laws that predict, with all values free that were measured, and the covariance of those about the truth.

    A value that predicts may be a round one, or make up for the integrator. Its distance d from the measured one adds
    to its error: covariance = measured covariance + d dᵀ.
    """
    if not laws:
        return laws, np.zeros((0, 0))
    measured = replace(laws, laws=laws.findings.measured)
    used = {(law.name, law.role) for law in laws.laws}
    kept = [(measured.laws[index].name, measured.laws[index].role) in used for index, _ in measured.free()]
    covariance = np.reshape(laws.findings.covariance, (len(kept), len(kept)))[np.ix_(kept, kept)]
    measured = measured.only(lambda law: (law.name, law.role) in used)
    freed = [replace(law, pinned=other.pinned) for law, other in zip(laws.laws, measured.laws, strict=True)]
    distance = [freed[index].values[name] - measured.laws[index].values[name] for index, name in measured.free()]
    return replace(laws, laws=tuple(freed)), covariance + np.outer(distance, distance)


def _shares(laws: Laws) -> list[float | None]:
    """Give each law's share of all the changes of velocity that the laws make, or None if it only qualifies others."""
    measured = zip(laws.findings.effects or [None] * len(laws.laws), laws.laws, strict=True)
    effects = [effect if TERMS[law.name].acts else None for effect, law in measured]
    total = sum(filter(None, effects))
    return [effect and effect / total for effect in effects]


def parameters(laws: Laws, index: int, units: Units) -> Quantities:
    return TERMS[laws.laws[index].name].quantities(laws.laws[index], laws, units)


def headlines(laws: Laws, objects: int, units: Units) -> Quantities:
    """Give the figures that a textbook would give, of those that the laws have."""
    found: Quantities = {}
    if (squared := _squared_frequency(laws, objects)) > 0:
        found["period"] = Quantity(2 * math.pi / math.sqrt(squared) * units.time, units.time_name)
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
