"""Learned forces that act at a distance: between two objects, and from the scene on each.

Each is a function of position, plus a drag that is a multiple of the velocity. A network that saw both could use one
in place of the other, and would gain or lose energy wherever the two stop going together as they did in training.
Inputs and outputs are in units in which typical radii, speeds and accelerations are about 1.
"""

import torch
from torch import Tensor, nn

from stove_pl.numerics.networks import RowMLP, squash
from stove_pl.numerics.vectors import dot, length
from stove_pl.physics.terms.bodies import XY, Bodies, members, pair_traits
from stove_pl.physics.terms.force_kernel import DRAG, RANGES


class PairForces(nn.Module):
    """Works in each pair's own frame, along and across its line of centres, so it cannot tell directions apart."""

    ranges: Tensor

    def __init__(self, traits: int, hidden: int, reciprocal: bool) -> None:
        super().__init__()
        self.reciprocal = reciprocal
        self.register_buffer("ranges", torch.tensor(RANGES).view(-1, 1, 1), persistent=False)
        self.network = RowMLP(len(RANGES) + 2 * traits, hidden, hidden, 3)

    def pairs(self, objects: int) -> Tensor:
        """(2, P). A reciprocal force is computed once for each pair, any other once for each member."""
        pairs = torch.triu_indices(objects, objects, 1, device=self.ranges.device)
        return pairs if self.reciprocal else torch.cat([pairs, pairs.flip(0)], 1)

    def forward(self, position: Tensor, velocity: Tensor, bodies: Bodies) -> Tensor:
        """Each object's acceleration (2, O, B)."""
        # The "pair force" of docs/method.md.
        pairs = self.pairs(position.shape[1])
        offset, relative = torch.sub(*members(torch.cat([position, velocity]), pairs)).chunk(2)
        distance = length(offset, XY)
        normal = offset / distance.clamp(min=1e-2)
        push, damping, drag = self.network(
            4 * torch.sigmoid(2 * (2 - distance) / self.ranges) - 1,
            pair_traits(*members(bodies.traits, pairs), self.reciprocal),
        )
        force = (push + DRAG * damping * dot(relative, normal, XY)) * normal + DRAG * drag * relative
        if bodies.present is not None:
            force = force * torch.mul(*members(bodies.present, pairs))
        total = torch.zeros_like(position).index_add(1, pairs[0], force)
        return bodies.inverse_mass * (total.index_add(1, pairs[1], -force) if self.reciprocal else total)


class SceneForces(nn.Module):
    """Forces that depend on where an object is and how it moves, such as a basin or friction."""

    def __init__(self, traits: int, hidden: int, mirror: bool) -> None:
        super().__init__()
        self.mirror = mirror
        self.network = RowMLP(traits + (2 if mirror else 4), hidden, hidden, 4 if mirror else 6)
        self.drag = RowMLP(traits + (3 if mirror else 5), 16, 1)
        self.uniform = nn.Parameter(torch.zeros(2, 1, 1))  # such as weight; the one exception to the mirror symmetry

    def forward(self, place: Tensor, velocity: Tensor, bodies: Bodies) -> Tensor:
        """Each object's acceleration (2, O, B), from its `place` relative to the scene's centre and radius."""
        # The "scene force" of docs/method.md.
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
