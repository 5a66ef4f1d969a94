"""An event whose objects hang from each other, as a double pendulum's do. No law of one path alone explains that."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stove_pl.data.events import Event, EventScales
from stove_pl.evaluation.explanation.event import event_explanation
from stove_pl.evaluation.explanation.rigid import RigidLaws
from stove_pl.numerics.outlines import Outline
from stove_pl.physics.events.account import Account, Mover
from stove_pl.physics.events.verdict import Span
from stove_pl.physics.laws import Verdict
from stove_pl.physics.quantities import Explanation
from stove_pl.physics.rigid.identify import find_world
from stove_pl.physics.rigid.world import RigidWorld, Sightings

MOST_BODIES = 4
TABLE_PIXEL = 0.01  # coordinates; the world of a table without outlines is fitted in pixels of this size
EXPLAINED, PARTIAL = 0.01, 0.03  # the largest misfits, as shares of the paths' extent


class Linked(NamedTuple):
    account: Account
    explanation: Explanation


def as_linkage(event: Event, account: Account, outlines: Mapping[int, Outline]) -> Linked | None:
    """Explain the moving objects as one linkage, if they fit one. `outlines` are in the source's pixels."""
    paths = [mover.path for mover in account.movers]
    if not (1 < len(paths) <= MOST_BODIES and {"link", "uniform"} <= set(account.library)):
        return None
    step, pixel = min(path.step for path in paths), 1 / event.plain.length if outlines else TABLE_PIXEL
    shapes = [outlines.get(path.number, Outline(radius=1.0)) for path in paths]
    world = find_world(_sightings(event, account, step, pixel), shapes, None)
    if world is None or not (misfit := pixel * world.misfit / max(path.extent for path in paths)) < PARTIAL:
        return None
    movers = [Mover(path, "explained", spans=[Span("free", np.arange(len(path.times)), misfit)]) for path in paths]
    verdict: Verdict = "explained" if misfit < EXPLAINED else "partial"
    linked = replace(account, verdict=verdict, movers=movers, impacts=[], walls=[])

    def laws_in(scales: EventScales, world: RigidWorld = world) -> RigidLaws:
        return RigidLaws(world, replace(scales, time=scales.time * step), pixel, 0j, [path.number for path in paths])

    laws = laws_in(event.stated).laws()
    found = event_explanation(event, linked) | laws_in(event.plain).headlines()
    terms = list(dict.fromkeys(law["name"] for law in laws))
    return Linked(linked, found | {"laws": laws, "terms": terms, "misfit": misfit, "explained": 1.0})


def _sightings(event: Event, account: Account, step: float, pixel: float) -> Sightings:
    """Put the paths on one clock, with frames `step` apart."""
    paths = [mover.path for mover in account.movers]
    began = min(path.times[0] for path in paths)
    frames = [np.round((path.times - began) / step).astype(int) for path in paths]
    poses = np.zeros((1, 1 + max(own[-1] for own in frames), len(paths), 3))
    weights = np.zeros(poses.shape[:3])
    for kind, (path, own) in enumerate(zip(paths, frames, strict=True)):
        angles = np.nan_to_num(event.rows[path.number]["angle"].to_numpy(float))
        poses[0, own, kind], weights[0, own, kind] = np.column_stack([path.places / pixel, angles]), 1
    return Sightings(poses, weights, np.arange(len(paths))[None])
