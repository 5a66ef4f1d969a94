"""The collisions, bounces and other impulses at the junctions of spans, and the walls and masses that they show."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np

from stove_pl.physics.events import settings
from stove_pl.physics.events.junctions import Estimate, Junction, pooled

OPPOSED = math.cos(math.radians(45))  # the impulses of a collision, and the line between its objects, agree within this
TOUCHING = 1.5  # times the least distance between two objects
SAME_WALL = math.cos(math.radians(35))  # the normals of bounces at one wall agree within this
LEVEL = math.cos(math.radians(15))  # and a wall's normal with their mean impulse
SKEW = 0.35  # the slope by which friction may turn a bounce's impulse from its wall's normal
THICK = 0.05  # of the extent; an object that gets further behind a wall has not met one
FROM_REST = 0.2  # objects that close at less than this share of their parting speed spring apart from rest
NEAREST = 0.02  # the quantile of two objects' distances that stands for their least, in spite of glitches
MOST_LEEWAY = 0.2  # that its error may add to the largest possible restitution


@dataclass(frozen=True)
class Impact:
    """A `push` starts a motion or changes it with no cause in sight, and a `stop` ends one."""

    kind: Literal["collision", "bounce", "push", "stop"]
    junctions: tuple[Junction, ...]  # one for each object
    moment: np.ndarray  # (D)
    normal: np.ndarray  # (D, 2), along the impulse on the first object
    doubt: float = 0.0  # an error of the restitution, through the normal's direction

    @property
    def objects(self) -> tuple[int, ...]:
        return tuple(junction.path.number for junction in self.junctions)

    @property
    def place(self) -> np.ndarray:
        return np.mean([junction.at(self.moment)[0][0] for junction in self.junctions], axis=0)

    @property
    def velocities(self) -> np.ndarray:
        """Give each object's before and after: (objects, 2, D, 2)."""
        return np.array([junction.at(self.moment)[1:] for junction in self.junctions])

    @property
    def parting(self) -> np.ndarray:
        """Give the speed (2, D) at which the objects part, or one leaves its wall, before and after."""
        own, *other = (self.velocities * self.normal).sum(-1)
        return own - sum(other)

    @property
    def restitutions(self) -> np.ndarray:
        return -self.parting[1] / np.minimum(self.parting[0], -1e-12)

    @property
    def restitution(self) -> Estimate | None:
        """Give Newton's e = −u′ / u. Objects that spring apart from rest have none."""
        if self.kind in ("push", "stop") or -self.parting[0, 0] < FROM_REST * abs(self.parting[1, 0]):
            return None
        return pooled(self.restitutions[None], self.doubt)

    @property
    def log_ratios(self) -> tuple[np.ndarray, float]:
        """Give log(m₁ / m₀) (D), from m₀ Δv₀ + m₁ Δv₁ = 0 along the normal, and by how much that fails across it."""
        changes = np.diff(self.velocities, axis=1)[:, 0]
        own, other = np.abs((changes * self.normal).sum(-1)) + 1e-20
        (x, y), (u, v) = changes[:, 0] / np.linalg.norm(changes[:, 0], axis=1, keepdims=True)
        return np.log(own / other), abs(x * v - y * u)


@dataclass(frozen=True)
class BounceLine:
    """The centres of objects bounce at a line through `place`."""

    normal: np.ndarray
    place: np.ndarray
    bounces: list[Impact]

    @property
    def roughness(self) -> float:
        """Give the error of the line's place: by the bounces' own errors, or by their scatter about it."""
        places = np.array([bounce.junctions[0].at(bounce.moment)[0] for bounce in self.bounces])
        return pooled(places @ self.normal).error

    @property
    def angle(self) -> Estimate:
        """Give the normal's direction. Its error covers the directions of the impulses."""
        impulses = np.array([np.diff(bounce.velocities[0], axis=0)[0] for bounce in self.bounces])
        turn = pooled(np.arctan2(impulses @ (self.normal[::-1] * (-1, 1)), impulses @ self.normal))
        return Estimate(math.atan2(self.normal[1], self.normal[0]), math.hypot(*turn))


def restitution_of(impacts: list[Impact]) -> Estimate | None:
    if not (known := [impact for impact in impacts if impact.restitution]):
        return None
    return pooled(np.array([own.restitutions for own in known]), np.array([own.doubt for own in known]))


def find_impacts(junctions: list[Junction], downs: dict[int, np.ndarray]) -> tuple[list[Impact], list[BounceLine]]:
    """Give the impacts in their order, and the walls. `downs` has the uniform acceleration of the objects with one."""
    left, impacts = [junction for junction in junctions if junction.meets and junction.is_felt], []
    left.sort(key=lambda junction: junction.path.number)
    pairs = [found for one, other in combinations(left, 2) if (found := _collision(one, other))]
    for collision in sorted(pairs, key=lambda found: abs(np.subtract(*(own.moment[0] for own in found.junctions)))):
        if all(junction in left for junction in collision.junctions):
            left = [junction for junction in left if junction not in collision.junctions]
            impacts.append(collision)
    alone = [_alone(junction) for junction in left if junction.is_sharp]
    walls = [_wall(own, downs) for own in _by_wall([impact for impact in alone if impact.kind == "bounce"])]
    impacts += [impact for impact in alone if impact.kind != "bounce"] + [own for wall in walls for own in wall.bounces]
    return sorted(impacts, key=lambda impact: impact.moment[0]), walls


def mass_ratios(collisions: list[Impact]) -> dict[tuple[int, ...], Estimate]:
    """Give the second object's mass over the first's, for each pair that collided."""
    ratios = {}
    for pair in sorted({collision.objects for collision in collisions}):
        draws, doubts = zip(*(own.log_ratios for own in collisions if own.objects == pair), strict=True)
        value, error = pooled(np.array(draws), np.array(doubts))
        ratios[pair] = Estimate(math.exp(value), math.exp(value) * error)
    return ratios


def masses_of(collisions: list[Impact]) -> dict[int, float]:
    """Give the masses that fit the ratios best. That of the first object which collides is 1."""
    ratios = mass_ratios(collisions)
    numbers = sorted({number for pair in ratios for number in pair})
    if not numbers:
        return {}
    pairs = np.array([[(number == second) - (number == first) for number in numbers] for first, second in ratios])
    logarithms = np.linalg.lstsq(pairs, np.log([ratio.value for ratio in ratios.values()]), rcond=None)[0]
    return dict(zip(numbers, np.exp(logarithms - logarithms[0]).tolist(), strict=True))


def _collision(one: Junction, other: Junction) -> Impact | None:
    """Give a collision if two objects are thrown apart at one time, about as near as they ever come."""
    slack = max(one.path.step, other.path.step)
    if one.path is other.path or one.times[0] > other.times[1] + slack or other.times[0] > one.times[1] + slack:
        return None
    sizes = [np.square(np.subtract(*junction.at(junction.moment)[1:])[0]).sum() for junction in (one, other)]
    moment = np.average([one.moment, other.moment], axis=0, weights=sizes)
    (here, old, new), (there, its_old, its_new) = one.at(moment), other.at(moment)
    normal, apart = _unit(new - old - (its_new - its_old)), here[0] - there[0]
    directions = _unit(np.array([new[0] - old[0], its_old[0] - its_new[0], apart]))
    _, rows, its_rows = np.intersect1d(one.path.times, other.path.times, return_indices=True)
    distances = np.linalg.norm(one.path.places[rows] - other.path.places[its_rows], axis=1)
    touches = len(rows) and np.linalg.norm(apart) < TOUCHING * np.quantile(distances, NEAREST)
    is_thrown = (directions @ normal[0] > OPPOSED).all() and (one.is_sharp or other.is_sharp)
    return Impact("collision", (one, other), moment, normal) if touches and is_thrown else None


def _alone(junction: Junction) -> Impact:
    """Tell a bounce from other impulses: it turns the object back, adds no energy, and is at a line never crossed."""
    moment, path = junction.moment, junction.path
    place, old, new = junction.at(moment)
    bounce = Impact("bounce", (junction,), moment, _unit(new - old))
    if not junction.after.is_free:
        return replace(bounce, kind="stop")
    offsets = path.places[np.concatenate([junction.before.rows, junction.after.rows])] - place[0]
    is_behind = -offsets @ bounce.normal[0] > THICK * path.extent + SKEW * np.linalg.norm(offsets, axis=1)
    measured = bounce.restitution if junction.before.is_free else None
    is_possible = measured and 1 - settings.LIVELIEST < measured.value < settings.LIVELIEST + min(
        measured.error, MOST_LEEWAY
    )
    return bounce if is_possible and not is_behind.any() else replace(bounce, kind="push")


def _by_wall(bounces: list[Impact]) -> list[list[Impact]]:
    groups: list[list[Impact]] = []
    for bounce in bounces:
        for group in groups:
            offset, normal = bounce.place - group[-1].place, _unit(sum(own.normal[0] for own in group))
            is_on = abs(offset @ normal) < THICK * bounce.junctions[0].path.extent + SKEW * np.linalg.norm(offset)
            if is_on and bounce.normal[0] @ normal > SAME_WALL:
                group.append(bounce)
                break
        else:
            groups.append([bounce])
    return groups


def _wall(bounces: list[Impact], downs: dict[int, np.ndarray]) -> BounceLine:
    """Fit a wall. Friction turns an impulse, so the normal is that of the line through the bounces, or else upright."""
    places, path = np.array([bounce.place for bounce in bounces]), bounces[0].junctions[0].path
    impulse = _unit(sum(bounce.normal[0] * np.ptp(bounce.parting[:, 0]) for bounce in bounces))
    _, spread, axes = np.linalg.svd(places - places.mean(0))
    options = [axes[1] * np.sign(axes[1] @ impulse)] if spread[0] > 2 * THICK * path.extent else []
    options += [-_unit(downs[path.number])] if path.number in downs else []
    if (normal := next((option for option in options if option @ impulse > LEVEL), None)) is None:
        return BounceLine(impulse, places.mean(0), bounces)
    turned = [replace(bounce, normal=np.broadcast_to(normal, bounce.normal.shape)) for bounce in bounces]
    doubts = [abs(new.restitutions[0] - old.restitutions[0]) / 2 for old, new in zip(bounces, turned, strict=True)]
    return BounceLine(
        normal, places.mean(0), [replace(own, doubt=doubt) for own, doubt in zip(turned, doubts, strict=True)]
    )


def _unit(vectors: np.ndarray | float) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-20)
