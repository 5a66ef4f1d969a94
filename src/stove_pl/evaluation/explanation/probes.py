"""Experiments on any dynamics: objects are placed where a question needs them, and moved on for a few frames.

The K kinds are given as one object (K, ...) of each. All is in coordinates.
"""

import logging
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from stove_pl.data.recording import Units
from stove_pl.errors import first_line
from stove_pl.models import Stove
from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.pair import PairDynamics
from stove_pl.physics.rollout import unroll
from stove_pl.physics.terms.forces import Curve
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.own import StateForce
from stove_pl.physics.terms.surfaces import normal_of
from stove_pl.state import Objects, State

POINTS = 32  # distances at which a force is probed
DIRECTIONS = 8  # in which it is probed at each
SPEEDS = 12  # at which a bounce is probed
DRIFT = 0.05  # radii a frame, across the line that is probed, since an object at rest may be held there
CLEAR = 1.15  # sums of radii, at which a force is not mixed up with a contact
LEAD = 4.5  # frames before a contact
LONGEST_FLIGHT = 120  # frames, to a wall whose place is not known
FASTEST = 0.5  # radii a frame, for a model that has not noted its objects' speeds

log = logging.getLogger(__name__)


class Response(NamedTuple):
    """A response is a probed curve: acceleration against distance, or the speed after a bounce against before."""

    of: str  # between, scene, objects or wall
    kinds: tuple[int, ...]
    x: Tensor
    y: Tensor


class Probes:
    """Probes take place about the middle of the space that the objects visited in training."""

    def __init__(self, model: Stove, kinds: Objects, fastest: float) -> None:
        self.model, self.kinds, self.radius = model, kinds, kinds.half_extent.mean(-1)
        self.low, self.high = model.bounds.cpu()
        self.centre = (self.low + self.high) / 2
        self.speeds = fastest * torch.arange(1, 1 + SPEEDS).view(-1, 1) / SPEEDS
        angle = 2 * math.pi * torch.arange(DIRECTIONS) / DIRECTIONS
        self.along = torch.stack([angle.cos(), angle.sin()], dim=-1)
        self.pairs = list(combinations_with_replacement(range(len(self.radius)), 2)) if model.spec.objects > 1 else []

    def between(self, kinds: tuple[int, ...]) -> Response:
        """Probe the first one's acceleration toward the second, with any of the scene's toward the middle."""
        nearest = CLEAR * float(self.radius[list(kinds)].sum())
        distance = torch.linspace(nearest, max(float((self.high - self.low).max()), nearest), POINTS)
        half = distance.view(-1, 1, 1) / 2 * self.along
        return self._force("between", kinds, distance, torch.stack([self.centre - half, self.centre + half], dim=2))

    def alone(self, kind: int, anchor: Tensor | None) -> Response:
        """Give one object's acceleration toward the anchor (2), or else toward the middle."""
        anchor = self.centre if anchor is None else anchor
        farthest = float(torch.maximum(self.high - anchor, anchor - self.low).max())
        distance = farthest * torch.arange(1, 1 + POINTS) / POINTS
        return self._force("scene", (kind,), distance, (anchor - distance.view(-1, 1, 1) * self.along).unsqueeze(2))

    def collision(self, kinds: tuple[int, ...]) -> Response:
        """Give the speed of parting against that of closing, head-on. The diagonal has the most room."""
        sides, speeds = (self.high - self.low).clamp(min=1e-6), self.speeds
        along = torch.stack([sides, -sides]) / sides.norm()
        half = (self.radius[list(kinds)].sum() + LEAD * speeds).unsqueeze(-1) / 2
        path, _ = self._paths(self.centre - half * along, speeds.unsqueeze(-1) / 2 * along, kinds, round(2 * LEAD) + 3)
        return Response("objects", kinds, *_bounce((path[:, :, 0] - path[:, :, 1]) @ along[0], speeds))

    def rebound(self, wall: tuple[Tensor, float] | None) -> Response:
        """Measure restitution at a wall with this inward normal (2) and offset, or else at what lies to the right."""
        normal, start = torch.tensor([-1.0, 0.0]), self.centre.expand(SPEEDS, 2)
        if wall is not None:
            normal, offset = wall
            start = self.centre + (offset - self.centre @ normal + self.radius[0] + LEAD * self.speeds) * normal
        path, _ = self._paths(start.unsqueeze(1), (-self.speeds * normal).unsqueeze(1), (0,), LONGEST_FLIGHT)
        return Response("wall", (0,), *_bounce(-path[:, :, 0] @ normal, self.speeds))

    def _force(self, of: str, kinds: tuple[int, ...], distance: Tensor, position: Tensor) -> Response:
        """Probe positions (P, D, O, 2), and take the median over the directions that lie within the visited space.

        Each direction is averaged with its opposite, so that a uniform force cancels.
        """
        across = self.along.flip(-1) * torch.tensor([-1.0, 1.0])
        velocity = (DRIFT * self.radius[kinds[0]] * across).unsqueeze(1).expand_as(position)
        _, moved = self._paths(position.flatten(0, 1), velocity.flatten(0, 1), kinds, steps=1)
        acceleration = (moved[:, 0, 0].unflatten(0, position.shape[:2]) * self.along).sum(-1)
        acceleration = (acceleration + acceleration.roll(DIRECTIONS // 2, 1)) / 2
        margin = self.radius.min() / 2
        inside = ((position > self.low - margin) & (position < self.high + margin)).flatten(2).all(-1)
        median = acceleration.where(inside, torch.nan).nanquantile(0.5, dim=1)
        return Response(of, kinds, distance[median.isfinite()], median[median.isfinite()])

    def _paths(self, position: Tensor, velocity: Tensor, kinds: tuple[int, ...], steps: int) -> tuple[Tensor, Tensor]:
        """Give the positions (N, 1 + steps, O, 2) from these (N, O, 2) on, and the velocities (N, steps, O, 2)."""
        model = self.model
        objects = self.kinds[list(kinds)].map(lambda field: field.expand(len(position), -1, -1))
        latent = position.new_zeros(*position.shape[:2], model.dynamics.latents)
        state = State(**objects.fields() | {"position": position}, velocity=velocity, latent=latent)
        state = state.map(lambda field: field.contiguous().to(model.device))
        space = model.spec.action_space
        rest = space.as_tensor(space.rest(model.resting_action), model.device)
        actions = rest.expand(len(position), steps, *space.shape).contiguous()
        future = unroll(model.dynamics.transition(), state, steps, actions if model.spec.actions else None)
        states = State.over_time([state, *(following for _, following in future)])
        return states.position.cpu(), states.velocity[:, 1:].cpu()


def _bounce(advance: Tensor, launched: Tensor) -> tuple[Tensor, Tensor]:
    """Give the speeds before and after the first turn of each path (N, T), for those in which it is sudden.

    The contact falls in one of the two steps at the turn. The two steps on either side are extrapolated to it.
    """
    closing = advance.diff(dim=1)
    turn = (closing < 0).int().argmax(1, keepdim=True)
    steps = closing.gather(1, (turn + torch.arange(-3, 3)).clamp(0, closing.shape[1] - 1))
    early, last, one, other, first, late = steps.T
    time = ((one + other - 2 * first) / (last - first)).clamp(0, 2)  # one + other = last time + first (2 - time)
    before = last + (0.5 + time) * (last - early)
    after = (2.5 - time) * (late - first) - first
    sudden = (turn[:, 0] >= 3) & (turn[:, 0] < closing.shape[1] - 2) & (before > launched[:, 0] / 2) & (after > 0)
    order = before[sudden].argsort()
    return before[sudden][order], after[sudden][order]


def curves(model: Stove, laws: Laws, kinds: Objects, units: Units) -> dict[str, list[dict[str, Any]]]:
    """Probe the dynamics, unless a link leaves no room for that, or it has rigid bodies or no velocities."""
    forces: list[Response] = []
    bounces: list[Response] = []
    if model.dynamics.velocities and not (laws.named("link") or laws.rigid):
        try:
            with model.inference():
                probes = Probes(model, kinds, laws.findings.fastest or FASTEST * model.spec.radius)
                forces, bounces = _forces(probes, laws), _bounces(probes, laws)
        except (RuntimeError, IndexError, ValueError) as error:
            log.warning("Warning: the dynamics cannot be probed with one or two objects: %s", first_line(error))

    def plain(curve: Response, **values: Tensor) -> dict[str, Any]:
        return {"of": curve.of, "kinds": list(curve.kinds), **{name: v.tolist() for name, v in values.items()}}

    def force(curve: Response) -> dict[str, Any]:
        named = acceleration * _named(curve, laws)
        return plain(curve, distance=units.length * curve.x, acceleration=acceleration * curve.y, named=named)

    speed, acceleration = units.length / units.time, units.length / units.time**2
    return {
        "forces": [force(curve) for curve in forces if len(curve.x) > 1],
        "bounces": [plain(c, before=speed * c.x, after=speed * c.y) for c in bounces if len(c.x) > 1],
    }


def _forces(probes: Probes, laws: Laws) -> list[Response]:
    anchors = [torch.tensor([law.values["x"], law.values["y"]]) for law, _ in _curves(laws, "scene")]

    def is_of_places(law: Law) -> bool:
        return law.role not in ("contact", "drag") and not isinstance(TERMS[law.name], StateForce)

    with _only(probes.model, is_of_places):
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
    """Switch off the named laws that a probe does not ask about, since they would get in its way."""
    laws = model.dynamics.named_laws()
    return cast(PairDynamics, model.dynamics).trying(laws.only(keep)) if laws else nullcontext()


def _curves(laws: Laws, role: str) -> list[tuple[Law, Curve]]:
    return [(law, term) for law in laws.in_role(role) if isinstance(term := TERMS[law.name], Curve)]


def _named(curve: Response, laws: Laws) -> Tensor:
    """Give the part of a probed acceleration that the named terms in its role give."""
    first = curve.kinds[0]
    last = curve.kinds[-1]
    total = torch.zeros_like(curve.x)
    for law, term in _curves(laws, curve.of):
        total += float(law.strengths(laws.kinds)[first, last] / laws.masses()[first]) * term.at(law, curve.x)
    return total
