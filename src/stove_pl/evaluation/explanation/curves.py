"""Which probes a model gets, and their curves in users' units."""

import logging
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from stove_pl.data.units import Units
from stove_pl.errors import first_line
from stove_pl.evaluation.explanation.probes import Curve, Probes
from stove_pl.models import Stove
from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.solver.verlet import force_of

FASTEST = 0.5  # radii a frame, for a model that has not noted its objects' speeds
log = logging.getLogger(__name__)


def curves(model: Stove, laws: Laws, traits: Tensor, units: Units) -> dict[str, list[dict[str, Any]]]:
    """A link leaves no room for a probe, and a state without a velocity cannot be given one."""
    forces: list[Curve] = []
    bounces: list[Curve] = []
    if model.dynamics.velocities and not laws.named("link"):
        try:
            with model.inference():
                probes = Probes(model, traits, laws.findings.get("fastest", FASTEST * model.spec.radius))
                forces, bounces = _forces(probes, laws), _bounces(probes, laws)
        except (RuntimeError, IndexError, ValueError) as error:
            log.warning("Warning: the dynamics cannot be probed with one or two objects: %s", first_line(error))

    def plain(curve: Curve, **values: Tensor) -> dict[str, Any]:
        return {"of": curve.of, "kinds": list(curve.kinds), **{name: v.tolist() for name, v in values.items()}}

    speed, pull = units.length / units.time, units.length / units.time**2
    return {
        "forces": [
            plain(curve, distance=units.length * curve.x, acceleration=pull * curve.y, named=pull * _named(curve, laws))
            for curve in forces
            if len(curve.x) > 1
        ],
        "bounces": [
            plain(curve, before=speed * curve.x, after=speed * curve.y) for curve in bounces if len(curve.x) > 1
        ],
    }


def _forces(probes: Probes, laws: Laws) -> list[Curve]:
    anchors = [torch.tensor([law.values["x"], law.values["y"]]) for law in laws.in_role("scene") if law.is_curve]
    with _only(probes.model, lambda law: law.role not in ("contact", "drag")):
        alone = [probes.alone(kind, next(iter(anchors), None)) for kind in range(len(probes.traits))]
        return [*map(probes.between, probes.pairs), *alone]


def _bounces(probes: Probes, laws: Laws) -> list[Curve]:
    with _only(probes.model, lambda law: law.name in ("collision", "masses")):
        collisions = list(map(probes.collision, probes.pairs))
    wall, plane = next(iter(laws.named("wall")), None), None
    if wall is not None:
        angle = wall.values["angle"]
        plane = torch.tensor([math.cos(angle), math.sin(angle)]), wall.values["offset"]
    with _only(probes.model, lambda law: law is wall or law.name == "rebound"):
        return [*collisions, probes.rebound(plane)]


def _only(model: Stove, keep: Callable[[Law], bool]) -> AbstractContextManager[None]:
    """Named laws that a probe does not ask about would get in its way."""
    named = model.dynamics.named_laws()
    return named.trying(named.laws.only(keep)) if named else nullcontext()


def _named(curve: Curve, laws: Laws) -> Tensor:
    """The part of a probed acceleration that the named terms in its role give."""
    first = curve.kinds[0]
    last = curve.kinds[-1]
    total = torch.zeros_like(curve.x)
    for law in (law for law in laws.in_role(curve.of) if law.is_curve):
        total += float(law.strengths(laws.kinds)[first, last] / laws.masses()[first]) * force_of(law, curve.x)
    return total
