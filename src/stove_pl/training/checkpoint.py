"""The checkpoint format: weights and plain data, which load without running any code.

One that Lightning wrote for a stage has the same entries beside its own, and the model's weights under "model.".
"""

import io
import logging
import os
from collections.abc import Iterable
from dataclasses import replace
from importlib.resources import files
from itertools import accumulate
from pathlib import Path
from typing import Any

import torch

from stove_pl.baselines.catalogue import new_model
from stove_pl.config.presets import stack
from stove_pl.config.schema import Config
from stove_pl.config.validation import validate
from stove_pl.errors import StoveError, first_line, missing_path
from stove_pl.models import VideoModel
from stove_pl.models.provenance import CHECKPOINT_FORMAT, Provenance
from stove_pl.runtime.files import write_bytes
from stove_pl.state import VideoSpec
from stove_pl.training.resizing import resized

MODEL_FILE, CHECKPOINT_FOLDER = "model.ckpt", "checkpoints"
LIGHTNING_KEY = "pytorch-lightning_version"
log = logging.getLogger(__name__)


class DamagedCheckpoint(StoveError):
    pass


def load(model: str | Path, *, objects: int | None = None, size: int | None = None) -> VideoModel:
    """Load a shipped model by name, or the model in a run folder or checkpoint, onto the CPU.

    With `objects` or `size`, the same weights serve another count, or frames with that many pixels on the longer side.
    """
    path = locate(model)
    return resized(model_from(read_tensors(path, CHECKPOINT_FORMAT), path), objects, size)


def save(model: VideoModel, config: Config, path: str | Path) -> None:
    """Save a model that was built from `config` and trained with a `Trainer` of your own."""
    config = config.model_copy(update={"model": model.config})
    provenance = replace(model.provenance, config=config) if model.provenance else Provenance(config)
    write_tensors(Path(path), content_of(model) | provenance.content())


def provenance_of(model: VideoModel) -> Provenance:
    if model.provenance is None:
        raise StoveError("this model does not know its settings; make it with stove_pl.build_model or stove_pl.load")
    return model.provenance


def content_of(model: VideoModel) -> dict[str, Any]:
    return model.header() | {"state_dict": {name: tensor.cpu() for name, tensor in model.state_dict().items()}}


def model_from(content: dict[str, Any], path: Path) -> VideoModel:
    """`path` is for the error message."""
    try:
        config = validate(Config, stack([content["config"], {"imports": ()}]))
        with torch.random.fork_rng(devices=[]):
            model = new_model(VideoSpec(**content["spec"]), config.model)
        weights = content["state_dict"]
        if LIGHTNING_KEY in content:
            weights = {name.removeprefix("model."): v for name, v in weights.items() if name.startswith("model.")}
        model.load_state_dict(weights)
        progress = {name: content[name] for name in ("framing", "step", "seconds", "processor_seconds")}
        done = content["stages_done"] if content["format"] > 1 else _stages_done(config, content["step"])
    except (KeyError, TypeError, RuntimeError) as error:
        reason = first_line(Exception(" ".join(str(error).split())))
        raise StoveError(f"{path} does not fit its parts ({reason}); use the code that trained it") from None
    model.provenance = Provenance(config, stages_done=done, hardware=content.get("hardware"), **progress)
    return model.eval()


def _stages_done(config: Config, step: int) -> int:
    """In format 1 no stage ended early, so the step tells."""
    return sum(end <= step for end in accumulate(config.stage(name).steps for name in config.stages))


def write_tensors(path: Path, content: dict[str, Any]) -> None:
    """Refuses what could only be read back by running code."""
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
    """A class or function that loading the file would call, found without doing so."""
    try:
        return min(torch.serialization.get_unsafe_globals_in_checkpoint(file), default=None)
    except Exception:  # it is no checkpoint at all
        return None


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in Path(str(files("stove_pl.pretrained"))).glob("*.ckpt")}


def saved_steps(run: Path) -> list[Path]:
    """The checkpoints that a run can resume from, oldest first."""
    return sorted((run / CHECKPOINT_FOLDER).glob("step-*.ckpt"))


def locate(model: str | Path, other_names: Iterable[str] = ()) -> Path:
    """The checkpoint file behind a shipped model's name, a run folder or a path. `./NAME` is always a path."""
    if not isinstance(model, str | os.PathLike):
        raise StoveError(f"give a shipped model's name, a run folder or a checkpoint, not a {type(model).__name__}")
    shipped, path = shipped_models(), Path(model).expanduser()
    if isinstance(model, str) and model in shipped:
        return shipped[model]
    if not path.exists():
        raise missing_path("the model", path, [*shipped, *other_names])
    if not path.is_dir():
        return path
    if (path / MODEL_FILE).exists():
        return path / MODEL_FILE
    if saved := saved_steps(path):
        log.warning("%s has not finished; using its last checkpoint, %s.", path, saved[-1].name)
        return saved[-1]
    raise StoveError(f"{path} holds no {MODEL_FILE}; give a run folder, a checkpoint or one of {', '.join(shipped)}")
