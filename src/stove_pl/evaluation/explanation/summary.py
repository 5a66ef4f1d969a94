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
from stove_pl.evaluation.explanation.rigid import RigidLaws
from stove_pl.models import Stove
from stove_pl.perception.kinds import clustered_traits
from stove_pl.physics.laws import Laws
from stove_pl.physics.quantities import Explanation, headlines, parameters, with_errors
from stove_pl.physics.terms.library import TERMS
from stove_pl.state import MOST_COMMON, Objects

ENOUGH = 0.7  # of the straight lines' error, that laws must remove to explain a model's tracks


def explanation(model: Stove, clips: Callable[[], Tensor | None]) -> Explanation:
    """Explain a model. `clips` gives frames (B, T, H, W, C) of the objects to probe, in case that it knows no kinds."""
    laws, recording = model.dynamics.named_laws(), Recording.of(model)
    units, findings, errors = Units.of(recording), laws.findings, laws.findings.errors
    kinds = _kinds(model, laws, clips)
    explained = min(max(1 - errors.named / max(errors.straight, 1e-12), 0.0), 1.0) if laws and errors else 0.0
    named, figures = (_of_rigid_bodies if laws.rigid else _of_terms)(model, laws, recording)
    speeds, channels, timing = list(map(asdict, findings.speeds)), model.spec.channels, recording.timing
    if laws.rigid:
        terms = list(dict.fromkeys(law["name"] for law in named))
    else:
        terms = [term.name for term in model.dynamics.terms() if term.name != "rebound"]
    return {
        **({"verdict": _verdict(laws, explained)} if laws.searched else {}),
        "objects": model.spec.objects,
        "units": {"length": units.length_name, "time": units.time_name},
        "kinds": [
            {"radius": (laws.radius or math.exp(t[0])) * units.length, "colour": list(t[1 : 1 + channels])}
            for t in kinds.traits.tolist()
        ],
        "laws": [law | {"share": law["share"] and law["share"] * explained} for law in named],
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
        "terms": terms,
        "errors": errors and {name: error * units.length for name, error in asdict(errors).items()},
        "horizon": errors and findings.horizon * units.time,
        **curves(model, laws, kinds, units),
    }


def _of_terms(model: Stove, laws: Laws, recording: Recording) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """State the laws, and the figures of a textbook."""
    stated, covariance = _with_covariance(laws)
    named = [
        {
            "name": law.name,
            "role": law.role,
            "equation": TERMS[law.name].sentence(law),
            "parameters": with_errors(partial(parameters, index=index, units=Units.of(recording)), stated, covariance),
            "share": share,
        }
        for index, (law, share) in enumerate(zip(stated.laws, _shares(laws), strict=True))
        if law.name != "rebound"
    ]
    in_pixels = partial(headlines, objects=model.spec.objects, units=Units.of(recording, calibrated=False))
    return named, with_errors(in_pixels, stated, covariance)


def _of_rigid_bodies(model: Stove, laws: Laws, recording: Recording) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    assert laws.rigid is not None
    spec = model.spec
    stated = RigidLaws(laws.rigid, Units.of(recording), spec.pixel, -complex(*spec.edge), range(spec.kinds))
    return stated.laws(), replace(stated, units=Units.of(recording, calibrated=False)).headlines()


def _verdict(laws: Laws, explained: float) -> str:
    """Judge a model's laws. `explained` is the share of the straight lines' error that they remove."""
    findings = laws.findings
    if not laws:
        return "unexplained" if laws.has_networks else findings.verdict or "unexplained"
    if laws.has_networks or findings.unnamed:
        return "partial"
    return findings.verdict or ("explained" if explained >= ENOUGH else "partial")


def _kinds(model: Stove, laws: Laws, clips: Callable[[], Tensor | None]) -> Objects:
    """Give one object (K, ...) of each kind that the laws tell apart, or else of the first few.

    A model without a table gets one from the frames. If none show an object, a white one of the typical size stands in.
    """
    kinds = model.prototypes().map(Tensor.cpu)
    if laws.rigid:
        return kinds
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
