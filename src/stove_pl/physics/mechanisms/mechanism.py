"""A mechanism as plain data. Lengths are in pixels from the frame's top left corner, and time is in steps."""

import cmath
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from stove_pl.numerics.outlines import Outline, Point
from stove_pl.physics.mechanisms import motion_kernel
from stove_pl.physics.mechanisms.outcome_kernel import Payoffs
from stove_pl.physics.mechanisms.pushing_kernel import Contact

ANGLE = 2  # in the place of an axis


class Observations(NamedTuple):
    """These are T frames of episodes, one after the other."""

    poses: np.ndarray  # (T, K, 3): each body's x, y and angle
    weights: np.ndarray  # (T, K)
    actions: np.ndarray  # (T, A), encoded: the one that led to each frame
    is_first: np.ndarray  # (T): whether it begins an episode

    def during(self, frames: np.ndarray) -> "Observations":
        is_first = self.is_first[frames] | (np.diff(frames, prepend=-2) != 1)
        return Observations(self.poses[frames], self.weights[frames], self.actions[frames], is_first)


@dataclass(frozen=True)
class Body:
    """A hinged or an attached body lies at offset + gain × its parent's place + arm × exp(iq)."""

    kind: int
    role: Literal["free", "guided", "hinged", "attached", "pushed"]
    parent: int = -1  # a kind, or the background
    gain: float = 0.0
    offset: Point = (0.0, 0.0)
    arm: float = 0.0
    zero: float | None = None  # q less the body's own angle, if that tells q better than its place does
    curve: tuple[float, ...] = ()  # a guided body's other axis, as a polynomial in its coordinate from −1 to 1


@dataclass(frozen=True)
class Coordinate:
    """This is a generalised coordinate q: one body's slide along an axis, or its angle."""

    kind: int
    axis: int  # 0, 1 or ANGLE
    lever: float = 1.0  # the pixels that a unit of it moves its body by
    range: tuple[float, float] = (0.0, 1.0)  # the middle and the half width of what was seen
    speed: float = 1.0  # its typical velocity
    noise: float = 1.0  # the deviation of a sighting
    kick: float = 1.0  # and that of a step's error in the velocity


@dataclass(frozen=True)
class Summand:
    """This is one summand in a coordinate's equation of motion, with its fitted coefficient."""

    key: tuple[int, int, int, int]  # a row of `Equations.terms`
    value: float = 0.0
    error: float = 0.0


@dataclass(frozen=True)
class Pushing:
    """The one free body pushes this one. Its `values` are those that `contact` reads."""

    kind: int
    outline: Outline
    walls: Point  # the frame's width and height
    values: dict[str, float]
    errors: dict[str, float] = field(default_factory=dict)
    noise: float = 0.0  # of the body's place

    @cached_property
    def contact(self) -> Contact:
        values, centre = self.values, complex(self.values["centre_x"], self.values["centre_y"])
        ring, inset = self.outline.ring - centre, values["inset"] * (1 + 1j)
        sizes = values["arm"] ** 2, float(np.abs(ring).max()), values["radius"], values["friction"]
        return Contact(ring, centre, *sizes, inset, complex(*self.walls) - inset)


@dataclass(frozen=True)
class StoredPayoffs:
    """These are the fields of `Payoffs`, as lists that JSON can hold."""

    scales: list[list[float]]
    weights: list[list[float]]
    efforts: list[list[float]]
    usual: list[float]
    metric: list[list[float]]
    constants: tuple[float, float, float, float, float, float]

    @cached_property
    def payoffs(self) -> Payoffs:
        arrays = map(np.array, (self.scales, self.weights, self.efforts, self.usual, self.metric))
        return Payoffs._make([*arrays, *map(float, self.constants)])


@dataclass(frozen=True)
class Mechanism:
    """A mechanism is a tree of bodies, with their coordinates and the terms of their equations of motion."""

    bodies: tuple[Body, ...] = ()  # a parent comes before its children
    coordinates: tuple[Coordinate, ...] = ()
    terms: tuple[Summand, ...] = ()
    delay: float = 0.0
    delay_error: float = 0.0
    substeps: int = 1
    pushing: Pushing | None = None
    outcomes: StoredPayoffs | None = None
    errors: tuple[float, float] = (0.0, 0.0)  # of its forecasts in held-out steps and of straight lines, in pixels

    @cached_property
    def equations(self) -> motion_kernel.Equations:
        axes = np.array([(1, 1j, 0)[own.axis] for own in self.coordinates], complex)
        terms = np.array([own.key for own in self.terms], int).reshape(-1, 4)
        values = np.array([own.value for own in self.terms], float)
        ranges = self.of_coordinates("range")
        return motion_kernel.Equations(axes, ranges, terms, values, float(self.delay), self.substeps)

    @cached_property
    def period(self) -> float:
        """Give that of the slowest small swing about the middle of a guide, in steps, or 0 without one."""
        slopes = (term for term in self.terms if term.key[0] == motion_kernel.SLOPE and term.key[3] == 1)
        slopes = (term for term in slopes if self.body(self.coordinates[term.key[1]].kind).role == "guided")
        squares = [-term.value / self.coordinates[term.key[1]].range[1] for term in slopes]
        return max((2 * cmath.pi / own**0.5 for own in squares if own > 0), default=0.0)

    def of_coordinates(self, name: str) -> np.ndarray:
        return np.array([getattr(own, name) for own in self.coordinates])

    def body(self, kind: int) -> Body:
        return next(body for body in self.bodies if body.kind == kind)

    def read(self, poses: np.ndarray) -> np.ndarray:
        """Give the coordinates (..., n) of poses (..., K, 3)."""
        places, columns = poses[..., 0] + 1j * poses[..., 1], []
        for coordinate in self.coordinates:
            body, own = self.body(coordinate.kind), poses[..., coordinate.kind, coordinate.axis]
            if body.role == "hinged" and body.zero is None:
                own = np.angle(places[..., body.kind] - complex(*body.offset) - body.gain * places[..., body.parent])
            columns.append(own + (body.zero or 0))
        return np.stack(columns, axis=-1)

    def placed(self, poses: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """Move poses (..., K, 3) to other coordinates (..., n). A body that has none keeps its pose."""
        moved, changes = poses.copy(), coordinates - self.read(poses)
        for body in self.bodies:
            own, parent, arm = moved[..., body.kind, :], moved[..., body.parent, :], 0j
            for index, coordinate in enumerate(self.coordinates):
                if coordinate.kind != body.kind:
                    continue
                own[..., coordinate.axis] += changes[..., index]
                arm = body.arm * np.exp(1j * coordinates[..., index])
                if body.role == "guided" and coordinate.axis != ANGLE:
                    along = ((coordinates[..., index] - coordinate.range[0]) / coordinate.range[1]).clip(-1, 1)
                    own[..., 1 - coordinate.axis] = np.polyval(body.curve, along)
            if body.role in ("hinged", "attached"):
                place = complex(*body.offset) + body.gain * (parent[..., 0] + 1j * parent[..., 1]) + arm
                own[..., 0], own[..., 1] = place.real, place.imag
        return moved

    def filtered(self, trial: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the states (T, 2n), the innovations (T, n), and their variances in those of the noise."""
        speed, noise, kick = map(self.of_coordinates, ("speed", "noise", "kick"))
        weights, count = np.ascontiguousarray(trial.weights[:, self.of_coordinates("kind")]), len(noise)
        variances = np.square([3 * speed / noise, kick / noise, noise])
        found = motion_kernel.filtered(
            self.equations, self.read(trial.poses), weights, trial.actions, trial.is_first, variances
        )
        return found[:, : 2 * count].copy(), found[:, 2 * count : 3 * count], found[:, 3 * count :]


def wrapped(angles: np.ndarray) -> np.ndarray:
    return (angles + cmath.pi) % (2 * cmath.pi) - cmath.pi
