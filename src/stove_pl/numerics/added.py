"""Buffers that the checkpoints of earlier formats lack."""

from functools import partial
from typing import Any

from torch import Tensor, nn


def register_added_buffer(module: nn.Module, name: str, value: Tensor) -> None:
    """A checkpoint without the buffer leaves it at `value`, which must give the earlier behaviour."""
    module.register_buffer(name, value.clone())
    module.register_load_state_dict_pre_hook(partial(_fill, name, value))


def _fill(name: str, value: Tensor, module: nn.Module, weights: dict[str, Tensor], prefix: str, *others: Any) -> None:
    weights.setdefault(f"{prefix}{name}", value)
