"""Pairing a model's objects with the true ones, so that their paths can be compared."""

from dataclasses import dataclass, replace

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from stove_pl.evaluation.tracking_metrics import FAR
from stove_pl.numerics.assignment import align, offsets, reorder
from stove_pl.state import Detections, Gaussian, Objects
from stove_pl.tracks import padded


@dataclass(frozen=True)
class Paths:
    """Paths say where a model's objects were, and where it expects them."""

    detections: Detections  # (B, given, O, ...)
    predicted: Tensor  # (B, steps, O, 2)
    true: Tensor  # (B, given + steps, O, 2): the clips', in the model's order, or else its own detections
    counted: Tensor | None = None  # (B, given + steps, O) bool: where a true object is present, if the count varies

    @property
    def seen(self) -> Objects:
        return self.detections.draw(sample=False)

    def during(self, frames: slice) -> tuple[Tensor, Tensor | None]:
        """Give the true positions in some frames, and which of them count."""
        return self.true[:, frames], None if self.counted is None else self.counted[:, frames]


def paired(seen: Detections, predicted: Tensor, true: Tensor, present: Tensor | None) -> Paths:
    """Match the objects once, on the given frames, so that a later swap of identities counts as error.

    Where the count varies, the true objects that are `present` (B, T, O) in the last given frame are scored. One that
    the model missed is added to its objects, and stands still.
    """
    given = seen.appearance.shape[1]
    if present is not None:  # one that leaves and returns is another object
        present = torch.cat([present[:, : given - 1], present[:, given - 1 :].cummin(dim=1).values], dim=1)
    if not seen.varies:
        order = align(true[:, :given], seen.position.mean)
        counted = None if present is None else reorder(present.unsqueeze(-1), order)[..., 0]
        return Paths(seen, predicted, reorder(true, order), counted)

    present = torch.ones_like(true[..., 0], dtype=torch.bool) if present is None else present
    objects = seen.present.shape[2]
    both = seen.present * present[:, :given, None]
    distance = (offsets(seen.position.mean, true[:, :given]).norm(dim=-1) * both).sum(1) / both.sum(1).clamp(min=1)
    partners = torch.full((len(true), objects + true.shape[2]), -1)  # for each of the model's, then for the missed ones
    for sequence, partner in enumerate(partners):
        ours = seen.present[sequence, -1, :, 0].nonzero()[:, 0].cpu()
        theirs = present[sequence, given - 1].nonzero()[:, 0].cpu()
        rows, columns = linear_sum_assignment(distance[sequence].cpu()[ours][:, theirs].nan_to_num(FAR))
        partner[ours[rows]] = theirs[columns]
        missed = theirs[~torch.isin(theirs, theirs[columns])]
        partner[objects : objects + len(missed)] = missed
    extra = int((partners[:, objects:] >= 0).sum(1).max())
    partners = partners[:, None, : objects + extra].to(true.device)

    true = true.take_along_dim(partners.clamp(min=0).unsqueeze(-1), dim=2)
    counted = present.take_along_dim(partners.clamp(min=0), dim=2) & (partners >= 0)
    still, seen = true[:, given - 1 : given, objects:], padded(seen, 0, extra)
    position = torch.cat([seen.position.mean[:, :, :objects], still.expand(-1, given, -1, -1)], dim=2)
    predicted = torch.cat([predicted, still.expand(-1, predicted.shape[1], -1, -1)], dim=2)
    return Paths(replace(seen, position=Gaussian(position, seen.position.std)), predicted, true, counted)
