"""Which objects collide, and which pass through each other: learned from what each kind of object was seen to do."""

import torch
from torch import Tensor, nn

from stove_pl.models.added import register_added_buffer

KINDS, ALIKE = 12, 0.25  # the most kinds, and the distance between the traits of one kind
NEAR, DEEP = 1.3, 0.75  # distances between centres, in sums of the two radii
PASSING = 0.1  # of the frames in which two are near: more are deep if they pass, where chance gives (DEEP / NEAR)²
PRIOR = 10  # frames of all pairs' behaviour, added to those of each pair of kinds


def clusters(traits: Tensor, most: int) -> list[tuple[Tensor, float]]:
    """The centres of the largest groups of alike objects (N, F), each with its share of them."""
    left = traits[:: max(len(traits) // 1000, 1)]
    found: list[tuple[Tensor, float]] = []
    total = len(left)
    while len(left) and len(found) < most:
        alike = torch.cdist(left, left) < ALIKE
        members = alike[alike.sum(1).argmax()]
        found.append((left[members].mean(0), int(members.sum()) / total))
        left = left[~members]
    return found


class Kinds(nn.Module):
    traits: Tensor  # (KINDS, F): each kind's; unused ones repeat the first
    passes: Tensor  # (KINDS, KINDS) bool

    def __init__(self, traits: int) -> None:
        super().__init__()
        register_added_buffer(self, "traits", torch.zeros(KINDS, traits))
        register_added_buffer(self, "passes", torch.zeros(KINDS, KINDS, dtype=torch.bool))

    def of(self, traits: Tensor) -> Tensor:
        """The nearest kind (...) to traits (..., F)."""
        return (traits.unsqueeze(-2) - self.traits).square().sum(-1).argmin(-1)

    def meets(self, traits: Tensor, present: Tensor) -> Tensor:
        """Whether two objects (..., O, ·) can collide, (..., O, O). The diagonal says whether one can at all."""
        kind, there = self.of(traits), present[..., 0] > 0
        itself = torch.eye(kind.shape[-1], dtype=torch.bool, device=kind.device)
        return (
            (itself | ~self.passes[kind.unsqueeze(-1), kind.unsqueeze(-2)]) & there.unsqueeze(-1) & there.unsqueeze(-2)
        )

    def fit(self, traits: Tensor, gap: Tensor, seen: Tensor) -> None:
        """From the traits (N, O, F) and relative distances (N, O, O) of objects, of which (N, O) were plainly seen."""
        for kind, (centre, _) in enumerate(clusters(traits[seen], KINDS)):
            self.traits[kind:] = centre

        others = ~torch.eye(gap.shape[-1], dtype=torch.bool, device=gap.device)
        near = seen.unsqueeze(-1) & seen.unsqueeze(-2) & others & (gap < NEAR)
        kinds = self.of(traits)
        pair = KINDS * kinds.unsqueeze(-1) + kinds.unsqueeze(-2)
        nears, deeps = (pair[which].bincount(minlength=KINDS**2) for which in (near, near & (gap < DEEP)))
        usual = deeps.sum() / nears.sum().clamp(min=1)
        self.passes.copy_(((deeps + PRIOR * usual) / (nears + PRIOR) > PASSING).view(KINDS, KINDS))
