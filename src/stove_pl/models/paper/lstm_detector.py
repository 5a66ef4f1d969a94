"""The paper's detector: an LSTM that looks at the whole frame once per object."""

from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from stove_pl.models.paper.sparse_linear import SparseLinear
from stove_pl.models.paper.supair import PATCH
from stove_pl.perception.geometry import mean_colour
from stove_pl.perception.protocols import Detector
from stove_pl.state import Detections, Gaussian, VideoSpec, half_extent

SMALLEST = 0.1  # the least half width of a box, in coordinates
POSITION_BOUND = 0.9  # the farthest coordinate of its centre
LARGEST_STD = 0.3  # of its position and its size


class LSTMDetector(Detector):
    """Each step of an LSTM of `hidden` units gives one box, whose half width is at most `largest`."""

    def __init__(
        self, spec: VideoSpec, *, hidden: PositiveInt = 256, largest: Annotated[float, Field(gt=SMALLEST)] = 0.8
    ) -> None:
        super().__init__()
        self.objects, self.largest = spec.objects, largest
        bound = hidden**-0.5
        # An LSTM cell, spelled out so that the frame is projected once and not once per object.
        self.from_frame = SparseLinear(spec.height * spec.width, 4 * hidden, bound)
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
        """Give the hidden state (N, O, hidden) after each step."""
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
