"""The paper's detector: an LSTM that looks at the whole frame once per object."""

from typing import Annotated, Any

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.models.paper.supair import PATCH
from stove_pl.perception.geometry import mean_colour
from stove_pl.perception.protocols import Detector
from stove_pl.state import Detections, Gaussian, VideoSpec, half_extent

SMALLEST, POSITION_BOUND, LARGEST_STD = 0.1, 0.9, 0.3


class LSTMDetector(Detector):
    def __init__(
        self, spec: VideoSpec, *, hidden: PositiveInt = 256, largest: Annotated[float, Field(gt=SMALLEST)] = 0.8
    ) -> None:
        super().__init__()
        self.objects, self.largest = spec.objects, largest
        # An LSTM cell, spelled out so that the frame is projected once and not once per object.
        self.from_frame = SparseLinear(spec.height * spec.width, 4 * hidden, bound := hidden**-0.5)
        self.from_hidden = nn.Linear(hidden, 4 * hidden, bias=False)
        self.bias = nn.Parameter(torch.empty(4 * hidden).uniform_(-bound, bound))
        first, last = nn.Linear(hidden, 50), nn.Linear(50, 8)
        for layer in (first, last):
            nn.init.xavier_uniform_(layer.weight)
            nn.init.constant_(layer.bias, 0.1)
        self.head = nn.Sequential(first, nn.Sigmoid(), last)

    def forward(self, frames: Tensor, foreground: Tensor) -> Detections:
        unit = self.head(self._attend(foreground.flatten(1))).to(frames.dtype).sigmoid()
        width, aspect, position, size_std, position_std = unit.split([1, 1, 2, 2, 2], dim=-1)
        size = torch.cat([SMALLEST + (self.largest - SMALLEST) * width, 0.75 + 0.5 * aspect], dim=-1)
        position = POSITION_BOUND * (2 * position - 1)
        colour = mean_colour(frames, position, half_extent(size), PATCH)
        position_std, size_std = LARGEST_STD * position_std, LARGEST_STD * size_std
        return Detections(Gaussian(position, position_std), Gaussian(size, size_std), colour)

    def _attend(self, pixels: Tensor) -> Tensor:
        """Give the hidden state (N, O, hidden) after each look."""
        seen = self.from_frame(pixels) + self.bias
        hidden: list[Tensor] = []
        cell = seen.new_zeros(())
        for _ in range(self.objects):
            gates = seen.addmm(hidden[-1], self.from_hidden.weight.T) if hidden else seen
            admit, keep, candidate, emit = gates.chunk(4, dim=-1)
            admitted = admit.sigmoid() * candidate.contiguous().tanh()
            cell = admitted.addcmul(keep.sigmoid(), cell) if hidden else admitted
            hidden.append(emit.sigmoid() * cell.tanh())
        return torch.stack(hidden, dim=1)


DENSEST = 0.12  # the share of non-zero inputs up to which skipping the zeros beats a CPU's matrix product


class SparseLinear(nn.Module):
    """This linear layer skips the zeros of inputs (N, D) that need no gradient."""

    def __init__(self, inputs: int, outputs: int, bound: float) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(inputs, outputs).uniform_(-bound, bound))

    def forward(self, x: Tensor) -> Tensor:
        sparse = x.is_cpu and not x.requires_grad and x[:16].count_nonzero() < DENSEST * x[:16].numel()
        return _Product.apply(x, self.weight) if sparse else x @ self.weight


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, weight: Tensor) -> Tensor:
        context.save_for_backward(x)
        return _product(x, weight)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[None, Tensor]:
        return None, _product(context.saved_tensors[0].T.contiguous(), gradient.contiguous())


def _product(sparse: Tensor, dense: Tensor) -> Tensor:
    """Multiply by an embedding bag, since each row of the result is a weighted sum of a few rows of `dense`."""
    flat, (rows, width) = sparse.flatten(), sparse.shape
    index = flat.nonzero().squeeze(1)
    starts = torch.searchsorted(index, width * torch.arange(rows))
    return F.embedding_bag(index % width, dense.detach(), starts, mode="sum", per_sample_weights=flat[index])
