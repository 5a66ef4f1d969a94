"""Plain data as a module's extra state: the bytes of its JSON, so that it goes wherever the weights go."""

import json
from dataclasses import asdict
from typing import Any, TypeVar

import torch
from pydantic import TypeAdapter
from torch import Tensor

Record = TypeVar("Record")


def to_extra_state(record: Any) -> Tensor:
    """Give the bytes of a dataclass's JSON."""
    return torch.frombuffer(bytearray(json.dumps(asdict(record)).encode()), dtype=torch.uint8).clone()


def from_extra_state(state: Tensor, adapter: TypeAdapter[Record], name: str) -> Record:
    """Read a dataclass back. A failure is a `RuntimeError` that gives its `name`, as torch's are for weights."""
    try:
        return adapter.validate_python(json.loads(state.cpu().numpy().tobytes()))
    except ValueError as error:
        raise RuntimeError(f"its {name} cannot be read") from error
