"""Objects as the pair-frame dynamics sees them."""

from dataclasses import dataclass

import torch
from torch import Tensor

from stove_pl.state import Tensors


@dataclass(frozen=True)
class Bodies(Tensors):
    """What stays the same during a step. Lengths are in typical radii."""

    radius: Tensor  # (B, O, 1)
    inverse_mass: Tensor  # (B, O, 1), learned from the traits
    traits: Tensor  # (B, O, 1 + C): size and colour, relative to the typical object


def pair_traits(own: Tensor, other: Tensor, reciprocal: bool) -> Tensor:
    """Describe a pair. If both members get the same description, their impulses are equal and opposite."""
    own, other = torch.broadcast_tensors(own, other)
    return torch.cat([own + other, own * other] if reciprocal else [own, other], dim=-1)
