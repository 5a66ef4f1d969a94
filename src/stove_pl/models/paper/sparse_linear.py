"""A linear layer for inputs that are mostly zero, as the foreground of a frame is."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

DENSEST = 0.12  # the share of non-zero inputs up to which skipping the zeros beats a CPU's matrix product
PROBED = 16  # rows, from which that share is estimated


class SparseLinear(nn.Module):
    """This linear layer skips the zeros of inputs (N, D) that need no gradient."""

    def __init__(self, inputs: int, outputs: int, bound: float) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(inputs, outputs).uniform_(-bound, bound))

    def forward(self, x: Tensor) -> Tensor:
        sparse = x.is_cpu and not x.requires_grad and x[:PROBED].count_nonzero() < DENSEST * x[:PROBED].numel()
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
