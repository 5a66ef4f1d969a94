"""Which probes a model gets, and their curves in users' units."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, cast

import torch
from torch import Tensor

from stove_pl.data.units import Units
from stove_pl.errors import first_line
from stove_pl.evaluation.explanation.probes import Probes, Response
from stove_pl.models import Stove
from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.pair import PairDynamics
from stove_pl.physics.terms.forces import Curve, StateForce
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.surfaces import normal_of
from stove_pl.state import Objects

FASTEST = 0.5  # radii a frame, for a model that has not noted its objects' speeds
log = logging.getLogger(__name__)


def curves(model: Stove, laws: Laws, kinds: Objects, units: Units) -> dict[str, list[dict[str, Any]]]:
    """A link leaves no room for a probe, and a state without a velocity cannot be given one."""
    forces: list[Response] = []
    bounces: list[Response] = []
    if model.dynamics.velocities and not laws.named("link"):
        try:
            with model.inference():
                probes = Probes(model, kinds, laws.findings.fastest or FASTEST * model.spec.radius)
                forces, bounces = _forces(probes, laws), _bounces(probes, laws)
        except (RuntimeError, IndexError, ValueError) as error:
            log.warning("Warning: the dynamics cannot be probed with one or two objects: %s", first_line(error))

    def plain(curve: Response, **values: Tensor) -> dict[str, Any]:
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


def _forces(probes: Probes, laws: Laws) -> list[Response]:
    anchors = [torch.tensor([law.values["x"], law.values["y"]]) for law, _ in _curves(laws, "scene")]
    with _only(
        probes.model, lambda law: law.role not in ("contact", "drag") and not isinstance(TERMS[law.name], StateForce)
    ):
        alone = [probes.alone(kind, next(iter(anchors), None)) for kind in range(len(probes.radius))]
        return [*map(probes.between, probes.pairs), *alone]


def _bounces(probes: Probes, laws: Laws) -> list[Response]:
    with _only(probes.model, lambda law: law.name in ("collision", "masses")):
        collisions = list(map(probes.collision, probes.pairs))
    wall, plane = next(iter(laws.named("wall")), None), None
    if wall is not None:
        plane = torch.tensor(normal_of(wall)).float(), wall.values["offset"]
    with _only(probes.model, lambda law: law is wall or law.name == "rebound"):
        return [*collisions, probes.rebound(plane)]


def _only(model: Stove, keep: Callable[[Law], bool]) -> AbstractContextManager[None]:
    """Named laws that a probe does not ask about would get in its way."""
    laws = model.dynamics.named_laws()
    return cast(PairDynamics, model.dynamics).trying(laws.only(keep)) if laws else nullcontext()


def _curves(laws: Laws, role: str) -> list[tuple[Law, Curve]]:
    return [(law, term) for law in laws.in_role(role) if isinstance(term := TERMS[law.name], Curve)]


def _named(curve: Response, laws: Laws) -> Tensor:
    """The part of a probed acceleration that the named terms in its role give."""
    first = curve.kinds[0]
    last = curve.kinds[-1]
    total = torch.zeros_like(curve.x)
    for law, term in _curves(laws, curve.of):
        total += float(law.strengths(laws.kinds)[first, last] / laws.masses()[first]) * term.at(law, curve.x)
    return total
