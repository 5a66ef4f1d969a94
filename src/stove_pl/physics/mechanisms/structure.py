"""Finding how a task's bodies are held, from their poses alone. That gives the mechanism's coordinates."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stove_pl.numerics.circles import fitted_circle
from stove_pl.numerics.outlines import as_complex, as_pairs
from stove_pl.physics.mechanisms.mechanism import ANGLE, Body, Coordinate, Mechanism, Observations, wrapped

HOLDS = 0.45  # pixels by which a constraint may miss
OF_SPREAD = 0.01  # the share of the motion's spread by which it may miss beyond that
GAINS = np.linspace(0.5, 2.5, 21)  # by which a hinge may move with its parent's centroid
DEGREE = 7  # of a guide's curve
ARC = 1e-3  # the circular variance of an angle that turns at all
WIDE_ARC = 0.1  # and that of one which shows its circle well
TURNS = 0.04  # radians by which a body's angle must differ from what its place says
RESTS = 0.15  # the share of the steps in which a pushed body must be still
STILL = 0.02  # pixels; a body that moves less in a step is still
MOST_FRAMES = 1500  # that are read
FEWEST_FRAMES = 30  # with all bodies in plain view


def structure_of(trial: Observations, radii: np.ndarray, side: float, may_be_pushed: bool) -> Mechanism | None:
    """Hang each body from what holds it best. Of those that nothing holds, the most constrained one is the next root.

    `radii` (K) are the bodies' sizes, and `side` is the frame's longer one. If one `may_be_pushed`, it is that which
    rests the most.
    """
    if len(poses := trial.poses[(trial.weights == 1).all(1)]) < FEWEST_FRAMES:
        return None
    poses, mechanism = poses[:: len(poses) // MOST_FRAMES + 1], Mechanism()
    steps = np.abs(np.diff(as_complex(trial.poses[..., :2]), axis=0))[~trial.is_first[1:]]
    rests = (steps < STILL).mean(0)
    pushed = [Body(int(rests.argmax()), "pushed")] * bool(may_be_pushed and len(radii) > 1 and rests.max() > RESTS)
    while loose := sorted(set(range(len(radii))) - {body.kind for body in (*mechanism.bodies, *pushed)}):
        held = [(misfit, body) for kind in loose for misfit, body in _holds(mechanism, poses, kind, side) if misfit < 1]
        if held:
            body = min(held, key=lambda option: (option[1].role != "attached", option[0]))[1]
            coordinates = [Coordinate(body.kind, ANGLE, body.arm)] * (body.role == "hinged")
        else:
            roots = [_root(poses[:, kind], kind, radii[kind]) for kind in loose]
            body, coordinates = min(roots, key=lambda root: (len(root[1]), -radii[root[0].kind]))
        mechanism = Mechanism((*mechanism.bodies, body), (*mechanism.coordinates, *coordinates))
    return replace(mechanism, bodies=(*mechanism.bodies, *pushed))


def _holds(mechanism: Mechanism, poses: np.ndarray, kind: int, side: float) -> Iterator[tuple[float, Body]]:
    """Give the ways in which a body might be held by those of a mechanism, each with its misfit in tolerances."""
    places = as_complex(poses[..., :2])
    own, turn, tolerance = places[:, kind], np.exp(1j * poses[:, kind, 2]), _tolerance(places[:, kind])
    parents = [body.kind for body in mechanism.bodies if body.role != "attached"]
    if parents:
        coordinates = zip(mechanism.read(poses).T, mechanism.coordinates, strict=True)
        basis = np.hstack([_basis(values, coordinate) for values, coordinate in coordinates])
        parent = min(parents, key=lambda other: np.std(own - places[:, other]))
        offset = _point((own - places[:, parent]).mean())
        yield _misfit(basis, own) / tolerance, Body(kind, "attached", parent, 1.0, offset)
    for parent in (-1, *parents):
        gains = GAINS if parent >= 0 else np.zeros(1)
        misfit, body = min((_circle(places, kind, parent, gain) for gain in gains), key=lambda option: option[0])
        if parent >= 0:
            finer = (_circle(places, kind, parent, body.gain + gain / 10 - 0.15) for gain in GAINS)
            misfit, body = min(finer, key=lambda option: option[0])
        arc = _variance(own - complex(*body.offset) - body.gain * places[:, parent])
        if arc > 10 * ARC and body.arm < side / 2:
            yield misfit / tolerance + (arc < WIDE_ARC) * 0.3, body
        if _variance(turn) > ARC and not (arc > WIDE_ARC and misfit < tolerance):
            basis, rest = np.column_stack([turn**0, turn]), own - (parent >= 0) * places[:, parent]
            offset, arm = np.linalg.lstsq(basis, rest, rcond=None)[0]
            hinged = Body(kind, "hinged", parent, float(parent >= 0), _point(offset), abs(arm), float(np.angle(arm)))
            yield _misfit(basis, rest) / tolerance, hinged


def _circle(places: np.ndarray, kind: int, parent: int, gain: float) -> tuple[float, Body]:
    offsets = places[:, kind] - gain * places[:, parent]
    centre, radius = fitted_circle(as_pairs(offsets))
    misfit = _deviation(np.abs(offsets - complex(*centre)) - radius)
    return misfit, Body(kind, "hinged", parent, float(gain), _point(complex(*centre)), radius)


def _root(poses: np.ndarray, kind: int, radius: float) -> tuple[Body, list[Coordinate]]:
    """Give a body that keeps to a curve or else is free, and its coordinates."""
    ranges = [(float(own.max() + own.min()) / 2, float(np.ptp(own)) / 2 + 1e-3) for own in poses[:, :2].T]
    slides = [Coordinate(kind, axis, range=ranges[axis]) for axis in range(2)]
    body, basis = Body(kind, "free"), np.ones((len(poses), 1))
    for slide in sorted(slides, key=lambda slide: -slide.range[1]):
        powers, other = _basis(poses[:, slide.axis], slide), poses[:, 1 - slide.axis]
        if _misfit(powers, other) < _tolerance(other):
            curve = np.linalg.lstsq(powers, other, rcond=None)[0]
            body, slides, basis = Body(kind, "guided", curve=tuple(curve.tolist())), [slide], powers
            break
    turns = _misfit(basis, wrapped(poses[:, 2] - np.angle(np.exp(1j * poses[:, 2]).mean()))) > TURNS
    return body, slides + [Coordinate(kind, ANGLE, float(radius))] * turns


def _basis(values: np.ndarray, coordinate: Coordinate) -> np.ndarray:
    if coordinate.axis == ANGLE:
        return np.exp(1j * np.outer(values, (0, 1)))
    return np.vander((values - coordinate.range[0]) / coordinate.range[1], DEGREE + 1)


def _misfit(basis: np.ndarray, values: np.ndarray) -> float:
    return _deviation(basis @ np.linalg.lstsq(basis, values, rcond=None)[0] - values)


def _deviation(misses: np.ndarray) -> float:
    """Give what a deviation would be, but for the worst tenth."""
    return float(np.quantile(np.abs(misses), 0.9)) / math.sqrt(2.7)


def _tolerance(values: np.ndarray) -> float:
    return HOLDS + OF_SPREAD * float(np.std(values))


def _variance(directions: np.ndarray) -> float:
    return 1 - abs(np.exp(1j * np.angle(directions)).mean())


def _point(place: complex) -> tuple[float, float]:
    return float(place.real), float(place.imag)
