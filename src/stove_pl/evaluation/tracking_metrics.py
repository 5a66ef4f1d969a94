"""The field's measures of tracking, as torchmetrics: G-SWM's error, the foreground ARI and CLEAR MOT."""

from typing import Any

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torchmetrics import MeanMetric, Metric

from stove_pl.numerics.assignment import offsets

FAR = 1e6  # the cost of a pair that must not be matched


class GswmError(MeanMetric):
    """G-SWM's error is the mean distance in image widths, summed over the predicted frames.

    Objects are matched on the first of those. A true one without a partner is predicted to stand still.
    """

    def update(self, predicted: Tensor, true: Tensor, counted: Tensor) -> None:  # type: ignore[override]
        """Add a sequence: positions (steps, P, 2), and true ones (1 + steps, O, 2), of which (1 + steps, O) count."""
        ours, theirs = linear_sum_assignment(offsets(predicted[0], true[1]).norm(dim=-1).nan_to_num(FAR))
        matched = true[:1].repeat(len(predicted), 1, 1)
        matched[:, theirs] = predicted[:, ours]
        distance = (matched - true[1:]).norm(dim=-1) * counted[1:] / 2
        super().update((distance.sum(1) / counted[1:].sum(1).clamp(min=1)).sum().nan_to_num(torch.inf))


class ForegroundARI(MeanMetric):
    """It is the adjusted Rand index of the pixels that truly show an object, over all frames of a video at once.

    The library's own index overflows its integers at a video's number of pixels.
    """

    def update(self, labels: Tensor, true: Tensor) -> None:  # type: ignore[override]
        """Add one video's labels (T, H, W)."""
        if (foreground := true > 0).sum() < 2:
            return
        found, right = labels[foreground].long(), true[foreground].long()
        rows, columns = int(right.max()) + 1, int(found.max()) + 1
        table = (right * columns + found).bincount(minlength=rows * columns).view(rows, columns).double()
        both, ours, theirs, every = ((n * (n - 1)).sum() for n in (table, table.sum(0), table.sum(1), table.sum()))
        chance, best = ours * theirs / every, (ours + theirs) / 2
        super().update(1.0 if best == chance else float((both - chance) / (best - chance)))


class ClearMot(Metric):
    """MOTA = 1 - (misses + false positives + identity switches) / true objects, all summed over frames.

    A true object keeps its last partner while that is within `reach`. The others are matched optimally.
    """

    full_state_update = False
    counts: Tensor  # of misses, false positives, switches and true objects

    def __init__(self, reach: float = 0.1, **options: Any) -> None:
        super().__init__(**options)
        self.reach = reach
        self.add_state("counts", torch.zeros(4, dtype=torch.int64), dist_reduce_fx="sum")

    def update(self, tracked: Tensor, present: Tensor, true: Tensor, truly_present: Tensor) -> None:
        """Add one video's positions (T, ·, 2), and which of them (T, ·) are present."""
        distances = offsets(true, tracked).norm(dim=-1)
        allowed = (distances <= self.reach) & truly_present.unsqueeze(2) & present.unsqueeze(1)
        partner = np.full(true.shape[1], -1)
        matches = switches = 0
        for cost in distances.where(allowed, FAR).cpu().numpy():
            for row in np.flatnonzero(partner >= 0):
                if cost[row, partner[row]] < FAR:
                    cost[row] = cost[:, partner[row]] = FAR
                    matches += 1
            for row, column in zip(*linear_sum_assignment(cost), strict=True):
                if cost[row, column] < FAR:
                    switches += int(partner[row] not in (-1, column))
                    matches += 1
                    partner[row] = column
        objects = int(truly_present.sum())
        self.counts += self.counts.new_tensor([objects - matches, int(present.sum()) - matches, switches, objects])

    def compute(self) -> dict[str, Tensor]:
        return {"mota": 1 - self.counts[:3].sum() / self.counts[3], "identity_switches": self.counts[2]}
