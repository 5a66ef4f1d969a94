"""The explanation of a model, as plain data."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.data.units import Units
from stove_pl.evaluation.explanation.curves import curves
from stove_pl.evaluation.explanation.quantities import equation, headlines, parameters, with_errors
from stove_pl.models import Stove
from stove_pl.models.dynamics.named import kinds_in
from stove_pl.models.laws.laws import Laws

Explanation = dict[str, Any]


def laws_of(model: Stove) -> Laws:
    named = model.dynamics.named_laws()
    return Laws() if named is None else named.laws


def explanation(model: Stove, clips: Callable[[], Tensor | None]) -> Explanation:
    """`clips` gives frames (B, T, H, W, C) of the objects to probe, in case that the laws know no kinds."""
    laws, units = laws_of(model), Units.of(model)
    traits = laws.traits if any(laws.traits) else _kinds(model, clips())
    findings = laws.findings
    errors = findings.get("errors")
    explained = min(max(1 - errors["named"] / max(errors["straight"], 1e-12), 0.0), 1.0) if laws and errors else 0.0
    measured, covariance = _measured(laws)
    in_pixels = partial(headlines, objects=model.spec.objects, units=Units.of(model, calibrated=False))
    channels = model.spec.channels
    return {
        "units": {"length": units.length_name, "time": units.time_name},
        "kinds": [{"radius": math.exp(t[0]) * units.length, "colour": list(t[1 : 1 + channels])} for t in traits],
        "laws": [
            {
                "name": law.name,
                "role": law.role,
                "equation": equation(law),
                "parameters": with_errors(partial(parameters, index=index, units=units), measured, covariance),
                "share": share and share * explained,
            }
            for index, (law, share) in enumerate(zip(measured.laws, _shares(laws), strict=True))
            if law.name != "rebound"
        ],
        **with_errors(in_pixels, measured, covariance),
        "searched": "unnamed" in findings,
        "explained": explained,
        "unexplained": sorted(set(findings.get("unnamed", ()))),
        "networks": findings.get("networks", True),
        "errors": errors and {name: error * units.length for name, error in errors.items()},
        "horizon": errors and findings["horizon"] * units.time,
        **curves(model, laws, torch.tensor(traits), units),
    }


def _kinds(model: Stove, frames: Tensor | None) -> tuple[tuple[float, ...], ...]:
    """If no frames show any, a white object of the typical size stands in."""
    white = math.log(model.spec.radius), *[1.0] * model.spec.channels, *[0.0] * model.spec.shape_code
    return (frames is not None and kinds_in(model.detect_clips(frames))) or (white,)


def _measured(laws: Laws) -> tuple[Laws, np.ndarray]:
    """The laws in use, with what was measured of the values that they hold at a round number, and the covariance."""
    if not laws:
        return laws, np.zeros((0, 0))
    measured = Laws.from_text(laws.findings["measured"])
    used = {(law.name, law.role) for law in laws.laws}
    kept = [(measured.laws[index].name, measured.laws[index].role) in used for index, _ in measured.free()]
    covariance = np.reshape(laws.findings["covariance"], (len(kept), len(kept)))
    return measured.only(lambda law: (law.name, law.role) in used), covariance[np.ix_(kept, kept)]


def _shares(laws: Laws) -> list[float | None]:
    """Of all the changes of velocity that the laws make. None for those that only qualify others."""
    kicks = laws.findings.get("kicks_by_law", [None] * len(laws.laws))
    acts = [law.name not in ("masses", "rebound", "slant") for law in laws.laws]
    kicks = [kick if does else None for kick, does in zip(kicks, acts, strict=True)]
    total = sum(filter(None, kicks))
    return [kick and kick / total for kick in kicks]
