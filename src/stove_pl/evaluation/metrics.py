"""The paper's measures, as torchmetrics. Each keeps a sum per frame and a count, so ranks combine exactly."""

from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric


class MeanByFrame(Metric):
    """It is the mean over sequences of one value for each of `steps` frames."""

    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self, steps: int, **options: Any) -> None:
        super().__init__(**options)
        self.add_state("total", torch.zeros(steps, dtype=torch.float64), dist_reduce_fx="sum")
        self.add_state("count", torch.zeros((), dtype=torch.int64), dist_reduce_fx="sum")

    def add(self, values: Tensor) -> None:
        self.total += values.detach().to(self.total.device).sum(0, dtype=torch.float64)
        self.count += len(values)

    def compute(self) -> Tensor:
        return self.total / self.count


def _mean_over_objects(values: Tensor, counted: Tensor | None) -> Tensor:
    """Average the values (B, steps, O) that count."""
    return values.mean(-1) if counted is None else (values * counted).sum(-1) / counted.sum(-1).clamp(min=1)


class RolloutError(MeanByFrame):
    """It is the mean distance between matched positions (B, steps, O, 2). Table 1 sums its first ten frames."""

    def update(self, predicted: Tensor, true: Tensor, counted: Tensor | None = None) -> None:
        self.add(_mean_over_objects((predicted - true).norm(dim=-1), counted))


class PixelError(MeanByFrame):
    """It is the mean squared error of frames (B, steps, ...) in [0, 1]. Table 1 sums its first ten frames."""

    def update(self, predicted: Tensor, true: Tensor) -> None:
        # The differences of one sequence stay in the processor's cache.
        pairs = zip(*(frames.split(1) for frames in torch.broadcast_tensors(predicted, true)), strict=True)
        self.add(torch.cat([(ours - theirs).square().flatten(2).mean(-1) for ours, theirs in pairs]))


class KineticEnergy(MeanByFrame):
    """It is the squared displacement into each frame, summed over objects, of positions (B, steps + 1, O, 2)."""

    def update(self, positions: Tensor, counted: Tensor | None = None) -> None:
        squares = positions.diff(dim=1).square()
        self.add((squares if counted is None else squares * counted.unsqueeze(-1)).sum((2, 3)))


class Coverage(MeanByFrame):
    """It is the share of true coordinates (B, steps, O, 2) within the range of sampled futures (SAMPLES, B, ...).

    If the truth is just one more sample, it is the lowest or the highest in 2 of SAMPLES + 1 cases.
    """

    SAMPLES = 19
    NOMINAL = 1 - 2 / (SAMPLES + 1)

    def update(self, samples: Tensor, true: Tensor, counted: Tensor | None = None) -> None:
        self.add(_mean_over_objects(self.inside(samples, true), counted))

    @staticmethod
    def inside(samples: Tensor, true: Tensor) -> Tensor:
        """Give the share (B, steps, O) of each object's coordinates."""
        return ((samples.amin(0) <= true) & (true <= samples.amax(0))).float().mean(-1)


class Plausibility(Metric):
    """It finds bad physics that rescaled speeds cannot hide, in paths (B, 2 + T, O, 2) of objects of one `radius`.

    The first two frames only give the context for the other T. `edge` (2) is the frame's highest x and y.
    """

    OVERLAP = 1.8  # radii between two centres, below which the objects overlap
    CONTACT = 2.2  # radii, below which a closest approach is a collision
    full_state_update = False
    counts: Tensor  # frames with overlap, frames with escape, collisions, and all frames

    def __init__(self, radius: float, edge: Tensor, **options: Any) -> None:
        super().__init__(**options)
        self.radius, self.edge = radius, edge
        self.add_state("counts", torch.zeros(4, dtype=torch.int64), dist_reduce_fx="sum")

    def update(self, path: Tensor) -> None:
        first, second = torch.triu_indices(path.shape[2], path.shape[2], 1, device=path.device)
        distance = (path[:, :, first] - path[:, :, second]).norm(dim=-1) / self.radius
        before, now, after = distance[:, :-2], distance[:, 1:-1], distance[:, 2:]
        overlap = (after < self.OVERLAP).any(-1)
        inside = (path[:, 2:].abs() <= self.edge.to(path)).flatten(2).all(-1)
        collisions = (now < before) & (now <= after) & (now < self.CONTACT)
        self.counts += torch.stack([event.sum() for event in (overlap, ~inside, collisions, torch.ones_like(overlap))])

    def compute(self) -> dict[str, Tensor]:
        """Give two shares of the frames, and the collisions per frame: local minima of a pair's distance."""
        return dict(zip(("overlap", "escape", "collisions"), self.counts[:3].double() / self.counts[3], strict=True))


class RewardQuality(Metric):
    """It measures how well chances (B, steps) foresee the events, such as collisions, in each predicted step.

    Both are in [0, 1], and count as an event above one half. The calibration error is the mean gap between chance and
    outcome within ten bins of the chance.
    """

    BINS = 10
    full_state_update = False
    sums: Tensor  # (4, steps, BINS): the count, the chances, the outcomes and the events

    def __init__(self, steps: int, **options: Any) -> None:
        super().__init__(**options)
        self.add_state("sums", torch.zeros(4, steps, self.BINS, dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, chance: Tensor, outcome: Tensor) -> None:
        values = torch.stack([torch.ones_like(chance), chance, outcome, outcome > 0.5]).to(self.sums).mT
        bins = (values[1].nan_to_num() * self.BINS).long().clamp(0, self.BINS - 1)
        self.sums.scatter_add_(2, bins.expand_as(values), values)

    def compute(self) -> dict[str, Tensor]:
        count, chances, outcomes, events = self.sums
        foreseen = events[:, self.BINS // 2 :].sum(1)
        return {
            "reward_precision": foreseen / count[:, self.BINS // 2 :].sum(1),
            "reward_recall": foreseen / events.sum(1),
            "reward_calibration": (chances - outcomes).abs().sum(1) / count.sum(1),
        }
