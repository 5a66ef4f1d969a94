"""The blocks that the networks share, and handing their weights to Numba kernels."""

from collections.abc import Callable, Iterable
from functools import wraps
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.numerics.network_kernel import Network
from stove_pl.runtime.threads import side_by_side

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def full_precision(function: Function) -> Function:
    """Keep a function out of mixed precision: 16 bits are too few for coordinates and log-likelihoods."""

    @wraps(function)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        for device in ("cpu", "cuda", "mps"):
            if torch.is_autocast_enabled(device):
                with torch.autocast(device, enabled=False):
                    return function(*args, **kwargs)
        return function(*args, **kwargs)

    return cast(Function, wrapped)


class MLP(nn.Module):
    """This SiLU network starts out as zero, and its output keeps its input's precision."""

    def __init__(self, *widths: int) -> None:
        super().__init__()
        self.hidden: Any = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(widths[:-1]))
        self.output = nn.Linear(widths[-2], widths[-1])
        self.zero_output()

    def zero_output(self) -> None:
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, *inputs: Tensor) -> Tensor:
        x = torch.cat(inputs, dim=-1) if len(inputs) > 1 else inputs[0]
        for layer in self.hidden:
            x = F.silu(layer(x))
        return self.output(x).to(inputs[0].dtype)


def squash(x: Tensor, limit: float = 4.0) -> Tensor:
    """Bound a network's inputs near the range that it was trained on. Near zero, this is the identity."""
    return limit * torch.tanh(x / limit)


class RowMLP(MLP):
    """This MLP has its features on the first axis."""

    def forward(self, *inputs: Tensor) -> Tensor:
        x = (torch.cat(inputs) if len(inputs) > 1 else inputs[0]).flatten(1)
        for layer in self.hidden:
            x = F.silu(torch.addmm(layer.bias.unsqueeze(1), layer.weight, x))
        x = torch.addmm(self.output.bias.unsqueeze(1), self.output.weight, x)
        return x.to(inputs[0].dtype).unflatten(1, inputs[0].shape[1:])


def kernels_apply(weight: Tensor) -> bool:
    """Tell whether a module with this weight may run a kernel in place of its torch code."""
    return weight.is_cpu and weight.dtype == torch.float32 and not torch.is_grad_enabled()


def map_chunks(function: Callable[[Any], Result], chunks: Iterable[Any], like: Tensor) -> list[Result]:
    """Map over chunks of a batch. On a CPU and without gradients, they run side by side unless torch has threads."""
    if not kernels_apply(like) or torch.get_num_threads() > 1 or torch.is_autocast_enabled("cpu"):
        return list(map(function, chunks))
    mode = torch.inference_mode if torch.is_inference_mode_enabled() else torch.no_grad  # each thread has its own
    return side_by_side(mode()(function), chunks)


def array(tensor: Tensor) -> np.ndarray:
    """Give a contiguous array, so that each kernel is compiled for one layout. It may share the tensor's memory."""
    return np.ascontiguousarray(tensor.detach().numpy() if tensor.requires_grad else tensor.numpy())


def packed(network: Any) -> Network:
    """Give an `MLP`'s weights as they are now."""
    layers = [*network.hidden, network.output]
    parameters = [part.numpy(force=True).ravel() for layer in layers for part in (layer.weight, layer.bias)]
    return np.concatenate(parameters), np.array([layers[0].in_features, *(layer.out_features for layer in layers)])
