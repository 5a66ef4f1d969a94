"""Which kinds of object collide, and which pass through each other."""

import torch
from torch import Tensor

from stove_pl.state import Objects

NEAR, DEEP = 1.3, 0.75  # distances between centres, in sums of the two radii
PASSING = 0.1  # of the frames in which two are near: more are deep if they pass, where chance gives (DEEP / NEAR)²
PRIOR = 10  # frames of all pairs' behaviour, added to those of each pair of kinds


def passing_kinds(objects: Objects, gap: Tensor, kinds: int) -> Tensor:
    """Whether two kinds pass (K, K), from the relative distances (..., O, O) of the objects that are present."""
    there, kind = objects.present > 0, objects.kind.long()
    others = ~torch.eye(gap.shape[-1], dtype=torch.bool, device=gap.device)
    near, pair = there & there.mT & others & (gap < NEAR), kinds * kind + kind.mT
    nears, deeps = (pair[which].bincount(minlength=kinds**2) for which in (near, near & (gap < DEEP)))
    usual = deeps.sum() / nears.sum().clamp(min=1)
    return ((deeps + PRIOR * usual) / (nears + PRIOR) > PASSING).view(kinds, kinds)
