"""Learned forces that act at a distance: between two objects, and from the scene on each.

Each is a function of position, plus a drag that is a multiple of the velocity. A network that saw both could use one
in place of the other, and would gain or lose energy wherever the two stop going together as they did in training.
Inputs and outputs are in units in which typical radii, speeds and accelerations are about 1.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor, nn

from stove_pl.numerics.networks import RowMLP, array, packed, squash
from stove_pl.numerics.vectors import dot, length
from stove_pl.physics.laws import Parts
from stove_pl.physics.terms.bodies import XY, Bodies, NetworkTerm, Operator, Scales, members, pair_traits
from stove_pl.physics.terms.force_kernel import DRAG, RANGES, add_pair_forces, add_scene_forces


class PairForces(NetworkTerm):
    """It works in each pair's own frame, along and across its line of centres, so it cannot tell directions apart."""

    name, equation, phase = "pair network", "F = network(r, traits), along the line of centres", "force"
    ranges: Tensor

    def __init__(self, traits: int, hidden: int, reciprocal: bool) -> None:
        super().__init__()
        self.reciprocal = reciprocal
        self.register_buffer("ranges", torch.tensor(RANGES).view(-1, 1, 1), persistent=False)
        self.network = RowMLP(len(RANGES) + 2 * traits, hidden, hidden, 3)

    def pairs(self, objects: int) -> Tensor:
        """Give the pairs (2, P). A reciprocal force is computed once for each, and any other once for each member."""
        pairs = torch.triu_indices(objects, objects, 1, device=self.ranges.device)
        return pairs if self.reciprocal else torch.cat([pairs, pairs.flip(0)], 1)

    def forward(self, scales: Scales, learned: Parts, position: Tensor, velocity: Tensor, bodies: Bodies) -> Tensor:
        """Give the "pair force" of docs/method.md, as each object's acceleration (2, O, B)."""
        pairs, velocity = self.pairs(position.shape[1]), velocity * (("drag" in learned) / scales.speed)
        offset, relative = torch.sub(*members(torch.cat([position, velocity]), pairs)).chunk(2)
        distance = length(offset, XY)
        normal = offset / distance.clamp(min=1e-2)
        gaps = 4 * torch.sigmoid(2 * (2 - distance) / self.ranges) - 1
        push, damping, drag = self.network(gaps, pair_traits(*members(bodies.traits, pairs), self.reciprocal))
        force = (push + DRAG * damping * dot(relative, normal, XY)) * normal + DRAG * drag * relative
        if bodies.present is not None:
            force = force * torch.mul(*members(bodies.present, pairs))
        total = torch.zeros_like(position).index_add(1, pairs[0], force)
        return bodies.inverse_mass * (total.index_add(1, pairs[1], -force) if self.reciprocal else total)

    def on_kernel(self, scales: Scales, learned: Parts) -> Operator:
        network, pace = packed(self.network), ("drag" in learned) / float(scales.speed)
        pairs_of = cache(lambda objects: array(self.pairs(objects)))

        def accelerate(position: np.ndarray, velocity: np.ndarray, bodies: Bodies) -> np.ndarray:
            total, of_pairs = np.zeros(position.shape), (network, pairs_of(position.shape[1]), self.reciprocal)
            of_bodies = bodies.traits, bodies.inverse_mass, bodies.present
            add_pair_forces(total, position, pace * velocity, of_bodies, of_pairs)
            return total

        return accelerate


class SceneForces(NetworkTerm):
    """These forces depend on where an object is and how it moves, as a basin or friction does."""

    name, equation, phase = "scene network", "a = network(x, y, traits) + network(x, y, |v|, traits) v", "force"

    def __init__(self, traits: int, hidden: int, mirror: bool) -> None:
        super().__init__()
        self.mirror = mirror
        self.network = RowMLP(traits + (2 if mirror else 4), hidden, hidden, 4 if mirror else 6)
        self.drag = RowMLP(traits + (3 if mirror else 5), 16, 1)
        self.uniform = nn.Parameter(torch.zeros(2, 1, 1))  # such as weight; the one exception to the mirror symmetry

    def forward(self, scales: Scales, learned: Parts, position: Tensor, velocity: Tensor, bodies: Bodies) -> Tensor:
        """Give the "scene force" of docs/method.md, as each object's acceleration (2, O, B)."""
        place = (position - scales.centre.view(2, 1, 1)) / scales.scene_radius
        velocity = velocity * (("drag" in learned) / scales.speed)
        # The squares do not change when an axis is mirrored, so their multiples of place and velocity mirror with it.
        where = squash(place.square() - 1 if self.mirror else torch.cat([place.square() - 1, place]), limit=8.0)
        own, shared, free = self.network(where, bodies.traits).tensor_split([2, 4])
        drag = self.drag(where, squash(length(velocity, XY)), bodies.traits)
        # The shared part moves all objects alike, as a camera that follows them does.
        shared, present = shared * place, bodies.present
        if present is not None:
            shared = shared * present * (present.shape[1] / present.sum(1, keepdim=True).clamp(min=1))
        acceleration = own * place + shared.mean(1, keepdim=True) + 10 * DRAG * drag * velocity + self.uniform
        acceleration = acceleration if self.mirror else acceleration + free
        return acceleration if present is None else present * acceleration

    def on_kernel(self, scales: Scales, learned: Parts) -> Operator:
        weights = packed(self.network), packed(self.drag), array(self.uniform).ravel(), self.mirror, "drag" in learned
        centre, radius = array(scales.centre), float(scales.scene_radius)
        pace = ("drag" in learned) / float(scales.speed)

        def accelerate(position: np.ndarray, velocity: np.ndarray, bodies: Bodies) -> np.ndarray:
            total, place = np.zeros(position.shape), (position - centre) / radius
            add_scene_forces(total, place, pace * velocity, bodies.traits, bodies.present, weights)
            return total

        return accelerate
