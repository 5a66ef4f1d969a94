"""The paper's measures, as torchmetrics. Each keeps a sum per frame and a count, so ranks combine exactly."""

from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric


class Curve(Metric):
    """The mean over sequences of one value for each of `steps` frames."""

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


class RolloutError(Curve):
    """The mean Euclidean distance between matched positions (B, steps, O, 2). Table 1 sums its first ten frames."""

    def update(self, predicted: Tensor, true: Tensor) -> None:
        self.add((predicted - true).norm(dim=-1).mean(-1))


class PixelError(Curve):
    """The mean squared error of frames (B, steps, ...) in [0, 1]. Table 1 sums its first ten frames."""

    def update(self, predicted: Tensor, true: Tensor) -> None:
        self.add((predicted - true).square().flatten(2).mean(-1))


class KineticEnergy(Curve):
    """The squared displacement into each frame, summed over objects, of positions (B, steps + 1, O, 2)."""

    def update(self, positions: Tensor) -> None:
        self.add(positions.diff(dim=1).square().sum((2, 3)))
