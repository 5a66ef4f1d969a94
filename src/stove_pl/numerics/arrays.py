"""Handing tensors and networks to the kernels of `stove_pl.kernels`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.numerics.network_kernel import Network


def kernels_apply(weight: Tensor) -> bool:
    """Whether a module with this weight may run a kernel in place of its torch code."""
    return weight.is_cpu and weight.dtype == torch.float32 and not torch.is_grad_enabled()


def array(tensor: Tensor) -> np.ndarray:
    """Contiguous, so that each kernel is compiled for one layout. It may share the tensor's memory."""
    return np.ascontiguousarray(tensor.detach().numpy() if tensor.requires_grad else tensor.numpy())


def packed(network: Any) -> Network:
    """An `MLP`'s weights as they are now."""
    layers = [*network.hidden, network.output]
    parameters = [part.numpy(force=True).ravel() for layer in layers for part in (layer.weight, layer.bias)]
    return np.concatenate(parameters), np.array([layers[0].in_features, *(layer.out_features for layer in layers)])
