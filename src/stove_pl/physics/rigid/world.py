"""A world of rigid bodies, as plain data.

Lengths are in the frame's pixels from its top left corner, and time is in frames. A body's pose is the x and y of its
tracked point and its angle, and its state is those three and their rates.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from stove_pl.numerics.outlines import Outline, Point, convex_pieces

BACKGROUND = -1  # in the place of a kind


@dataclass(frozen=True)
class Joint:
    """A pivot joins the one body of a kind to that of another, or to the background."""

    body: int
    parent: int
    anchor: Point  # in the body's own frame
    at: Point  # in the parent's
    is_rod: bool = False  # whether the body shows no angle, so that its direction from the pivot stands for one


@dataclass(frozen=True)
class RigidWorld:
    """This world has outlines, scenery, joints, and constants in `values`, which are all 0 by default.

    For all bodies, they are `gravity_x`, `gravity_y`, `friction`, `restitution`, the rate of a `drag`, and a `margin`
    by which outlines touch early. Each kind K has a `log_density:K`, a `log_inertia:K` and a `centre_x:K` and
    `centre_y:K` of its mass, all relative to its outline filled evenly, and its joint has a `damping:K`.
    """

    outlines: tuple[Outline, ...]  # of each kind
    scenery: tuple[Outline, ...] = ()  # convex pieces that never move
    joints: tuple[Joint, ...] = ()  # a parent's comes before its children's
    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)  # of the values that were fitted
    noise: float = 0.0  # the deviation of a tracked position
    memory: int = 0  # frames that a linkage's start is fitted to
    misfit: float = 0.0  # of a linkage, over so many frames

    def __getitem__(self, name: str) -> float:
        return self.values.get(name, 0.0)

    def with_values(self, values: Mapping[str, float]) -> Self:
        return replace(self, values=self.values | {name: float(value) for name, value in values.items()})

    @property
    def gravity(self) -> complex:
        return complex(self["gravity_x"], self["gravity_y"])

    @property
    def is_linkage(self) -> bool:
        """Tell whether every body hangs from the background by a chain of joints, and so touches nothing."""
        held = {BACKGROUND, *(joint.body for joint in self.joints)}
        return len(held) == 1 + len(self.outlines) and not self.scenery

    def mass(self, kind: int) -> float:
        return self.outlines[kind].polygon.area * math.exp(self[f"log_density:{kind}"])

    def inertia(self, kind: int) -> float:
        return self.mass(kind) * self.outlines[kind].gyration * math.exp(self[f"log_inertia:{kind}"])

    def centre(self, kind: int) -> complex:
        """Give the centre of mass, in the body's own frame."""
        return self.outlines[kind].centroid + complex(self[f"centre_x:{kind}"], self[f"centre_y:{kind}"])

    @cached_property
    def pieces(self) -> list[list[Outline]]:
        """Give each kind's outline with its margin, as a disc or as convex polygons."""
        margin = self["margin"]
        return [
            convex_pieces(own.polygon.buffer(margin, join_style="mitre"))
            if own.corners
            else [Outline(radius=own.radius + margin)]
            for own in self.outlines
        ]

    @cached_property
    def levers(self) -> np.ndarray:
        """Give the length (K) by which each kind's angle counts as a distance, or 0 where none is seen."""
        rods = {joint.body for joint in self.joints if joint.is_rod}
        shows = [bool(own.corners) and kind not in rods for kind, own in enumerate(self.outlines)]
        return np.sqrt([own.gyration for own in self.outlines]) * shows


class Sightings(NamedTuple):
    """These are the tracks of O bodies in N clips of T frames."""

    poses: np.ndarray  # (N, T, O, 3)
    weights: np.ndarray  # (N, T, O): 1 in plain view, and 0 where the pose is not known
    kinds: np.ndarray  # (N, O)

    def by_kind(self, kinds: int) -> tuple[Self, np.ndarray]:
        """Keep the best seen body of each kind, in the kinds' order. Give their indices (N, K) too."""
        is_own = self.kinds[:, None] == np.arange(kinds)[:, None]
        slots = (is_own * (1 + self.weights.sum(1)[:, None])).argmax(-1)
        poses = np.take_along_axis(self.poses, slots[:, None, :, None], axis=2)
        weights = np.take_along_axis(self.weights, slots[:, None], axis=2) * is_own.any(-1)[:, None]
        return type(self)(poses, weights, np.broadcast_to(np.arange(kinds), slots.shape)), slots
