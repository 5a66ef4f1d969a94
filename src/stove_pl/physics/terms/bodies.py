"""Objects as the pair-frame networks see them.

Here the axes are reversed: a vector is (2, O, B) and a number (1, O, B). With the batch last, every operation runs
along long rows, which on a CPU is several times faster than along pairs of coordinates.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

XY = 0  # the axis of a vector's two coordinates


@dataclass(frozen=True)
class Bodies:
    """What stays the same during a step. Lengths are in typical radii."""

    radius: Tensor  # (1, O, B)
    inverse_mass: Tensor  # (1, O, B), learned from the traits
    traits: Tensor  # (F, O, B): size and appearance, relative to the typical object
    present: Tensor | None = None  # (1, O, B), if the count varies; and then also
    meets: Tensor | None = None  # (O, O, B) bool: which pairs can collide


def reverse(field: Tensor) -> Tensor:
    """From (B, O, D) to (D, O, B)."""
    return field.transpose(0, 2).contiguous()


def pair_traits(own: Tensor, other: Tensor, reciprocal: bool) -> Tensor:
    """Describe a pair. If both members get the same description, their impulses are equal and opposite."""
    return torch.cat([own + other, own * other] if reciprocal else [own, other])


def members(field: Tensor, pairs: Tensor) -> tuple[Tensor, Tensor]:
    """The values (D, P, B) of the first and of the second object of some pairs (2, P)."""
    return field.index_select(1, pairs[0]), field.index_select(1, pairs[1])
