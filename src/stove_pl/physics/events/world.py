"""The account of an event as one world of laws, by which a model can predict."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from stove_pl.physics.events.account import Account, Mover
from stove_pl.physics.events.impacts import BounceLine, Impact, mass_ratios, masses_of, restitution_of
from stove_pl.physics.events.junctions import Estimate, pooled
from stove_pl.physics.laws import Findings, Law, Laws

INELASTIC = Estimate(0.0, 1.0)  # stands in for a restitution that no impact measured


class KindAndRadius(NamedTuple):
    """This is what laws need to know of an object, beside its path."""

    kind: int
    radius: float


Part = tuple[list[Law], np.ndarray]  # some laws, and the covariance of their free values


def world_of(account: Account, bodies: Mapping[int, KindAndRadius], blank: Laws) -> Laws:
    """Give the laws for the kinds of `blank`. `bodies` are those of the paths, by their numbers.

    A world has one set of forces for all objects, so it takes those of the object that shows its own best.
    """
    lawful = sorted(account.lawful, key=lambda own: (own.verdict != "explained", -own.fit.windows.counts.sum()))
    if not lawful:
        return replace(blank, searched=True, findings=Findings(verdict="unexplained"))
    main, parts = lawful[0], []
    parts += [_wall(wall, bodies) for wall in account.walls if "wall" in account.library]
    if account.collisions and "collision" in account.library:
        parts.append(_collision(account.collisions, bodies))
        parts += _masses(account.collisions, bodies, blank.kinds) if "masses" in account.library else []
    masses = blank.plus(*(law for laws, _ in parts for law in laws)).masses()
    links = [_link(own, bodies) for own in lawful[1:] if own.fit.laws.named("link")]
    parts = [_forces(main, bodies[main.path.number].kind, masses), *links, *parts]
    laws = tuple(law for own, _ in parts for law in own)
    differs = any(_scene(own) != _scene(main) for own in lawful)
    findings = Findings(
        unnamed=(*account.unexplained, *["scene"] * differs),
        has_impulses=bool(account.walls or account.collisions),
        fastest=float(np.quantile(main.fit.windows.cuts.motion, 0.98)),
        measured=laws,
        covariance=tuple(map(tuple, block_diag(*(own for _, own in parts if own.size)).tolist())) if laws else (),
        verdict=account.verdict,
    )
    misfit = math.sqrt(max(own.fit.square / 2 + own.path.noise**2 for own in lawful))
    return replace(blank, laws=laws, misfit=misfit, searched=True, findings=findings)


def _scene(mover: Mover) -> set[str]:
    return {law.name for law in mover.fit.laws.in_role("scene")}


def _forces(mover: Mover, kind: int, masses: np.ndarray) -> Part:
    """Give an object's laws. They were fitted as accelerations, and a force of the scene is its mass times that."""
    assert mover.known is not None
    own = mover.fit.laws
    is_force = [name == "strength" and own.laws[index].role == "scene" for index, name in own.free()]
    factors = np.where(is_force, masses[kind], 1.0)
    scaled = own.shifted(own.free(), (factors - 1) * [own.laws[index].values[name] for index, name in own.free()])
    laws = [replace(law, kinds=(kind,)) if law.name == "link" else law for law in scaled.laws]
    return laws, mover.known.covariance * np.outer(factors, factors)


def _link(mover: Mover, bodies: Mapping[int, KindAndRadius]) -> Part:
    assert mover.known is not None
    own = mover.fit.laws
    kept = [own.laws[index].name == "link" for index, _ in own.free()]
    link = replace(own.named("link")[0], kinds=(bodies[mover.path.number].kind,))
    return [link], mover.known.covariance[np.ix_(kept, kept)]


def _wall(wall: BounceLine, bodies: Mapping[int, KindAndRadius]) -> Part:
    """Give a wall, whose surface lies one radius behind the bounces: offset = normal · place − radius."""
    angle, restitution = wall.angle, restitution_of(wall.bounces) or INELASTIC
    radius = float(np.mean([bodies[bounce.objects[0]].radius for bounce in wall.bounces]))
    values = {
        "angle": angle.value,
        "offset": float(wall.normal @ wall.place) - radius,
        "restitution": restitution.value,
    }
    by_angle = angle.error * np.array([1, wall.place @ (wall.normal[::-1] * (-1, 1)), 0])
    covariance = np.outer(by_angle, by_angle) + np.diag([0, wall.roughness**2, restitution.error**2])
    return [Law("wall", "contact", values)], covariance


def _collision(collisions: list[Impact], bodies: Mapping[int, KindAndRadius]) -> Part:
    """Give the collision, whose reach is the distance at an impact over the sum of the radii."""
    reaches = np.array(
        [
            np.linalg.norm(np.subtract(*(junction.at(own.moment)[0] for junction in own.junctions)), axis=1)
            / sum(bodies[number].radius for number in own.objects)
            for own in collisions
        ]
    )
    reach, restitution = pooled(reaches), restitution_of(collisions) or INELASTIC
    values = {"reach": reach.value, "restitution": restitution.value, "delay": 0.0}
    return [Law("collision", "contact", values, ("delay",))], np.diag([reach.error**2, restitution.error**2])


def _masses(collisions: list[Impact], bodies: Mapping[int, KindAndRadius], kinds: int) -> list[Part]:
    """Give the kinds' masses if each kind has collided, and none has two."""
    masses = masses_of(collisions)
    logarithms = {bodies[number].kind: math.log(mass) for number, mass in masses.items()}
    if not len(masses) == len(logarithms) == kinds:
        return []
    values = {f"log_mass:{kind}": logarithms[kind] - logarithms[0] for kind in range(1, kinds)}
    variance = sum((ratio.error / ratio.value) ** 2 for ratio in mass_ratios(collisions).values())
    return [([Law("masses", "masses", values)], variance * np.eye(kinds - 1))]
