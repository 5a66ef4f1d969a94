"""Checkpoint files: writing and reading them without running any code."""

import io
from pathlib import Path
from typing import Any

import torch

from stove_pl.errors import StoveError
from stove_pl.formats.checkpoints import LIGHTNING_KEY
from stove_pl.runtime.files import write_bytes


class DamagedCheckpoint(StoveError):
    pass


def write_tensors(path: Path, content: dict[str, Any]) -> None:
    """Write tensors and plain data, and refuse what could only be read back by running code."""
    buffer = io.BytesIO()  # torch would hide the reason why a write to a file fails
    torch.save(content, buffer)
    if unsafe := _needed_code(io.BytesIO(buffer.getvalue())):
        raise StoveError(
            f"a checkpoint would hold a {unsafe}, and loading one never runs code; "
            "let each callback's and stage's state_dict return only tensors, numbers, text, lists and dicts"
        )
    write_bytes(path, buffer.getvalue())


def read_tensors(path: Path, newest_format: int) -> dict[str, Any]:
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
        version = int(content.get("format", 0) if LIGHTNING_KEY in content else content["format"])
    except PermissionError:
        raise StoveError(f"cannot read {path}: permission denied; make it readable") from None
    except Exception:  # torch raises many kinds, depending on where the file is broken
        if unsafe := _needed_code(path):
            raise StoveError(
                f"{path} is not a stove-pl checkpoint: it holds a {unsafe}, and loading never runs code; "
                "write the model with stove_pl.save"
            ) from None
        raise DamagedCheckpoint(f"{path} is cut short or is not a stove-pl checkpoint; use another copy") from None
    if version == 0:
        raise StoveError(
            f"{path} is a Lightning checkpoint without a model's settings; restore it with your module's "
            "load_from_checkpoint, then write the model with stove_pl.save"
        )
    if version > newest_format:
        raise StoveError(f"{path} has checkpoint format {version}, from a newer stove-pl; upgrade to read it")
    return content


def _needed_code(file: Any) -> str | None:
    """Give a class or function that loading the file would call, found without doing so."""
    try:
        return min(torch.serialization.get_unsafe_globals_in_checkpoint(file), default=None)
    except Exception:  # it is no checkpoint at all
        return None
