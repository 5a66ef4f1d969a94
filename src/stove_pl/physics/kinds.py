"""Kinds of object: those that named laws tell apart, and which kinds were seen to collide or to pass each other."""

import torch
from torch import Tensor, nn

from stove_pl.numerics.added import register_added_buffer

KINDS, ALIKE = 12, 0.25  # the most kinds, and the distance between the traits of one kind
SAMPLE = 1000  # objects, from which on only some are grouped
MOST_NAMED = 4  # kinds in named laws
RARE = 0.05  # each has at least this share of the objects, and as many may have none
SAME_SIZE = 0.05  # the distance between log radii of one size
FEWEST_OF_A_SIZE = 3  # tracks, which show its scatter
DISTINCT = 8.0  # deviations between two sizes; the halves of an even spread are 3.5 apart
NEAR, DEEP = 1.3, 0.75  # distances between centres, in sums of the two radii
PASSING = 0.1  # of the frames in which two are near: more are deep if they pass, where chance gives (DEEP / NEAR)²
PRIOR = 10  # frames of all pairs' behaviour, added to those of each pair of kinds


def groups(traits: Tensor, most: int, within: float = ALIKE) -> list[Tensor]:
    """The indices of the largest groups of objects (N, F) that lie `within` a distance of one of them."""
    left = torch.arange(len(traits), device=traits.device)
    found: list[Tensor] = []
    while len(left) and len(found) < most:
        alike = torch.cdist(traits[left], traits[left]) < within
        members = alike[alike.sum(1).argmax()]
        found.append(left[members])
        left = left[~members]
    return found


def sample_of(traits: Tensor) -> Tensor:
    """Few enough of the objects (N, F) to compare each with each."""
    return traits[:: max(len(traits) // SAMPLE, 1)]


def kind_traits(traits: Tensor) -> list[Tensor]:
    """The mean traits of each kind that named laws tell apart among objects (N, F), whose first is the log radius."""
    sample = sample_of(traits)
    fewest = RARE * len(sample)
    kinds = [sample[members] for members in groups(sample, MOST_NAMED) if len(members) >= fewest]
    if not _covers(kinds, sample):
        return [traits.mean(0)]
    finer = [part for kind in kinds for part in _by_size(kind, max(fewest, FEWEST_OF_A_SIZE))]
    return [kind.mean(0) for kind in (finer if len(finer) <= MOST_NAMED else kinds)]


def _by_size(alike: Tensor, fewest: float) -> list[Tensor]:
    """Alike objects (N, F) by their size, if they come in a few sizes that differ by far more than each scatters."""
    sizes = [alike[members] for members in groups(alike[:, :1], MOST_NAMED, SAME_SIZE) if len(members) >= fewest]
    if len(sizes) < 2 or not _covers(sizes, alike):
        return [alike]
    means = torch.stack([size[:, 0].mean() for size in sizes])
    scatter = max(float(size[:, 0].std()) for size in sizes)
    return sizes if means.sort().values.diff().min() > DISTINCT * scatter else [alike]


def _covers(parts: list[Tensor], whole: Tensor) -> bool:
    return sum(map(len, parts)) > (1 - RARE) * len(whole)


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
        sample = sample_of(traits[seen])
        for kind, members in enumerate(groups(sample, KINDS)):
            self.traits[kind:] = sample[members].mean(0)

        others = ~torch.eye(gap.shape[-1], dtype=torch.bool, device=gap.device)
        near = seen.unsqueeze(-1) & seen.unsqueeze(-2) & others & (gap < NEAR)
        kinds = self.of(traits)
        pair = KINDS * kinds.unsqueeze(-1) + kinds.unsqueeze(-2)
        nears, deeps = (pair[which].bincount(minlength=KINDS**2) for which in (near, near & (gap < DEEP)))
        usual = deeps.sum() / nears.sum().clamp(min=1)
        self.passes.copy_(((deeps + PRIOR * usual) / (nears + PRIOR) > PASSING).view(KINDS, KINDS))
