"""Turning the arrays that users pass into the tensors that the model takes."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.errors import StoveError, first_line
from stove_pl.state import VideoSpec


def to_unit(frames: Tensor) -> Tensor:
    """Stored frames (..., H, W, C), uint8 or in [0, 1], as floats (..., C, H, W)."""
    frames = frames.movedim(-1, -3)
    return frames.float().div_(255) if frames.dtype == torch.uint8 else frames.float()


def check_frames(frames: Any, spec: VideoSpec, fewest: int) -> Tensor:
    """Frames (B, T, H, W[, C]) as a tensor (B, T, H, W, C), if they suit the model."""
    frames = _as_tensor(frames, "frames")
    shape = (spec.height, spec.width, spec.channels)
    if (*frames.shape[2:], 1)[:3] != shape or frames.ndim > 5:
        expected = ", ".join(map(str, shape[:2] if spec.channels == 1 else shape))
        single = tuple(frames.shape[1:]) in (shape, shape[:2])
        remedy = "add a batch axis with frames[None]" if single else "resize them, or train a model on this size"
        raise StoveError(f"this model takes frames of shape (B, T, {expected}), not {tuple(frames.shape)}; {remedy}")
    if len(frames) == 0 or frames.shape[1] < fewest:
        raise StoveError(f"at least one sequence of {fewest} or more frames is needed, not {tuple(frames.shape[:2])}")
    in_range = frames.is_floating_point() and (frames.is_meta or bool(((frames >= 0) & (frames <= 1)).all()))
    if frames.dtype != torch.uint8 and not in_range:
        found = f"{frames.dtype} from {frames.min().item():g} to {frames.max().item():g}".removeprefix("torch.")
        raise StoveError(f"frames must be uint8, or floats in [0, 1], not {found}; convert or rescale them")
    return frames.reshape(*frames.shape[:2], *shape)


def check_states(states: Any, spec: VideoSpec, fewest: int) -> Tensor:
    """True positions and velocities, side by side in (B, T, O, 4)."""
    states = _as_tensor(states, "states")
    if states.shape[2:] != (spec.objects, 4) or len(states) == 0 or states.shape[1] < fewest:
        raise StoveError(
            f"a supervised model takes true positions and velocities of shape (B, T, {spec.objects}, 4) with "
            f"T ≥ {fewest}, not {tuple(states.shape)}; give those in place of frames"
        )
    return states.float()


def check_actions(actions: Any, spec: VideoSpec, sequences: int, steps: int) -> Tensor | None:
    """Actions as integers (B, steps), or None for a model without any."""
    if not spec.actions:
        if actions is not None:
            raise StoveError("this model was trained without actions; pass actions=None")
        return None
    expected = f"({sequences}, {steps}): one action for each step between the given and predicted frames"
    if actions is None:
        raise StoveError(f"this model needs actions of shape {expected}")
    actions = _as_tensor(actions, "actions")
    if actions.shape != (sequences, steps):
        raise StoveError(f"actions have shape {tuple(actions.shape)} but must have {expected}")
    if not actions.is_meta and not ((actions >= 0) & (actions < spec.actions) & (actions == actions.long())).all():
        raise StoveError(f"actions must be whole numbers from 0 to {spec.actions - 1}")
    return actions.long()


def _as_tensor(values: Any, name: str) -> Tensor:
    if isinstance(values, Tensor):
        return values
    try:
        return torch.from_numpy(np.require(values, requirements=["C", "W"]))
    except (TypeError, ValueError) as error:
        raise StoveError(f"{name} must be an array or tensor of numbers ({first_line(error)})") from None
