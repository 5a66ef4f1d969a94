"""A step on the kernel, with gradients by finite differences. For a few objects that is cheaper than one in torch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

MOST_OBJECTS = 6  # the differences take four more steps for each
NUDGE, JUMP = 1e-8, 1e3  # a slope beyond JUMP is a contact that came or went
ArrayStep = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def differentiable(step: ArrayStep, position: Tensor, velocity: Tensor) -> tuple[Tensor, Tensor]:
    """Both (B, O, 2), a frame later. `step` must take any number of copies of the batch, one after the other."""
    position, velocity = _Step.apply(step, torch.cat([position, velocity], dim=-1)).chunk(2, dim=-1)
    return position, velocity


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, step: ArrayStep, state: Tensor) -> Tensor:
        context.step, context.state = step, state.detach().double().numpy()
        context.moved = _moved(step, context.state)
        return torch.tensor(context.moved, dtype=state.dtype)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[None, Tensor]:
        (gradient,), (sequences, objects, _) = gradients, context.state.shape
        nudges = NUDGE * np.eye(4 * objects).reshape(-1, 1, objects, 4)
        jacobian = (_moved(context.step, context.state + nudges) - context.moved) / NUDGE
        jacobian[~(np.abs(jacobian) < JUMP)] = 0
        pulled = np.einsum("dboc,boc->bd", jacobian, gradient.double().numpy())
        return None, torch.tensor(pulled.reshape(sequences, objects, 4), dtype=gradient.dtype)


def _moved(step: ArrayStep, states: np.ndarray) -> np.ndarray:
    flat = states.reshape(-1, *states.shape[-2:])
    return np.concatenate(step(flat[..., :2], flat[..., 2:]), axis=-1).reshape(states.shape)
