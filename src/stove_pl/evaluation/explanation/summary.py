"""The explanation of a model, as plain data."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.data.recording import Recording
from stove_pl.data.units import Units
from stove_pl.evaluation.explanation.curves import curves
from stove_pl.evaluation.explanation.quantities import equation, headlines, parameters, with_errors
from stove_pl.models import Stove
from stove_pl.physics.laws import Laws
from stove_pl.physics.named import kinds_in

Explanation = dict[str, Any]


def laws_of(model: Stove) -> Laws:
    named = model.dynamics.named_laws()
    return Laws() if named is None else named.laws


def explanation(model: Stove, clips: Callable[[], Tensor | None]) -> Explanation:
    """`clips` gives frames (B, T, H, W, C) of the objects to probe, in case that the laws know no kinds."""
    laws, recording = laws_of(model), Recording.of(model)
    units = Units.of(recording)
    traits = laws.traits if any(laws.traits) else _kinds(model, clips())
    findings = laws.findings
    errors = findings.get("errors")
    explained = min(max(1 - errors["named"] / max(errors["straight"], 1e-12), 0.0), 1.0) if laws and errors else 0.0
    stated, covariance = _with_covariance(laws)
    in_pixels = partial(headlines, objects=model.spec.objects, units=Units.of(recording, calibrated=False))
    figures, speeds = with_errors(in_pixels, stated, covariance), findings.get("speeds", [])
    channels, timing = model.spec.channels, recording.timing
    return {
        "units": {"length": units.length_name, "time": units.time_name},
        "kinds": [
            {"radius": (laws.radius or math.exp(t[0])) * units.length, "colour": list(t[1 : 1 + channels])}
            for t in traits
        ],
        "laws": [
            {
                "name": law.name,
                "role": law.role,
                "equation": equation(law),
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
        "searched": "unnamed" in findings,
        "explained": explained,
        "unexplained": sorted(set(findings.get("unnamed", ()))),
        "networks": findings.get("networks", True) and model.dynamics.has_networks,
        "errors": errors and {name: error * units.length for name, error in errors.items()},
        "horizon": errors and findings["horizon"] * units.time,
        **curves(model, laws, torch.tensor(traits), units),
    }


def _kinds(model: Stove, frames: Tensor | None) -> tuple[tuple[float, ...], ...]:
    """If no frames show any, a white object of the typical size stands in."""
    white = math.log(model.spec.radius), *[1.0] * model.spec.channels, *[0.0] * model.spec.shape_code
    return (frames is not None and kinds_in(model.detect_clips(frames))) or (white,)


def _with_covariance(laws: Laws) -> tuple[Laws, np.ndarray]:
    """The laws that predict, with all values free that were measured, and the covariance of those about the truth.

    A value that predicts may be a round one, or make up for the integrator. Its distance d from the measured one adds
    to its error: covariance = measured covariance + d dᵀ.
    """
    if not laws:
        return laws, np.zeros((0, 0))
    measured = Laws.from_text(laws.findings["measured"])
    used = {(law.name, law.role) for law in laws.laws}
    kept = [(measured.laws[index].name, measured.laws[index].role) in used for index, _ in measured.free()]
    covariance = np.reshape(laws.findings["covariance"], (len(kept), len(kept)))[np.ix_(kept, kept)]
    measured = measured.only(lambda law: (law.name, law.role) in used)
    freed = [replace(law, pinned=other.pinned) for law, other in zip(laws.laws, measured.laws, strict=True)]
    distance = [freed[index].values[name] - measured.laws[index].values[name] for index, name in measured.free()]
    return replace(laws, laws=tuple(freed)), covariance + np.outer(distance, distance)


def _shares(laws: Laws) -> list[float | None]:
    """Of all the changes of velocity that the laws make. None for those that only qualify others."""
    kicks = laws.findings.get("kicks_by_law", [None] * len(laws.laws))
    acts = [law.name not in ("masses", "rebound", "slant") for law in laws.laws]
    kicks = [kick if does else None for kick, does in zip(kicks, acts, strict=True)]
    total = sum(filter(None, kicks))
    return [kick and kick / total for kick in kicks]
