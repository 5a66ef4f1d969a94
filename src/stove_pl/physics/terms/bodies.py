"""What the networks among the terms have in common: their protocol, and the objects as they see them.

Here the axes are reversed: a vector is (2, O, B) and a number (1, O, B). With the batch last, every operation runs
along long rows, which on a CPU is several times faster than along pairs of coordinates.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor, nn

from stove_pl.numerics.networks import RowMLP
from stove_pl.physics.laws import Parts
from stove_pl.physics.terms.term import Term
from stove_pl.state import Objects

XY = 0  # the axis of a vector's two coordinates


class Bodies(NamedTuple):
    """Bodies stay the same during a step. Lengths are in typical radii. Kernels have (B × O) in place of (O, B)."""

    radius: Any  # (1, O, B)
    inverse_mass: Any  # (1, O, B), learned from the traits
    traits: Any  # (F, O, B): size and appearance, relative to the typical object
    present: Any = None  # (1, O, B); torch code gets None for both masks where they would mask nothing
    meets: Any = None  # (O, O, B) bool: which pairs can collide


class Scales(NamedTuple):
    """The scales of the training tracks make the networks' inputs and outputs about 1."""

    unit: Tensor  # the typical radius, in coordinates. All other lengths are in this unit.
    appearance: Tensor  # the typical one
    speed: Tensor
    top_speed: Tensor
    acceleration: Tensor
    centre: Tensor
    scene_radius: Tensor  # the typical distance from the centre


# A term in one backend. It takes positions, velocities, `Bodies`, and what its phase adds.
Operator = Callable[..., Any]


class NetworkTerm(nn.Module, Term, ABC):
    """This term is learned. `forward` takes the scales and what is `learned`, and then what its operator takes."""

    # An action changes the velocities; a force gives accelerations; a contact moves the objects on by a duration.
    phase: Literal["action", "force", "contact"]

    @abstractmethod
    def on_kernel(self, scales: Scales, learned: Parts) -> Operator:
        """Give the same as `forward`, on arrays (B, O, 2), with a copy of the weights as they are now."""


class MassNetwork(RowMLP):
    """It gives the "mass" of docs/method.md: the logarithm of an object's inverse mass, from its traits."""

    def bodies(self, objects: Objects, scales: Scales) -> Bodies:
        half_width, aspect = reverse(objects.size).chunk(2)
        radius = (half_width * (1 + aspect)).clamp(min=2e-3) / (2 * scales.unit)
        traits = torch.cat([radius.log(), reverse(objects.appearance) - scales.appearance.view(-1, 1, 1)])
        # Masses are relative to the typical object's, which fixes their scale against that of the forces.
        typical = self(traits.new_zeros(len(traits), 1, 1))
        return Bodies(radius, (self(traits) - typical).exp(), traits)


def reverse(field: Tensor) -> Tensor:
    """Turn (B, O, D) into (D, O, B)."""
    return field.transpose(0, 2).contiguous()


def pair_traits(own: Tensor, other: Tensor, reciprocal: bool) -> Tensor:
    """Describe a pair. If both members get the same description, their impulses are equal and opposite."""
    return torch.cat([own + other, own * other] if reciprocal else [own, other])


def members(field: Tensor, pairs: Tensor) -> tuple[Tensor, Tensor]:
    """Give the values (D, P, B) of the first and of the second object of some pairs (2, P)."""
    return field.index_select(1, pairs[0]), field.index_select(1, pairs[1])
