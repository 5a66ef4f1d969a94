"""The checkpoint format: a model's weights, and plain data that say how to build it.

One that Lightning wrote for a stage has the same entries beside its own, and the model's weights under "model.".
"""

from contextlib import suppress
from dataclasses import replace
from json import JSONDecodeError
from pathlib import Path
from typing import Any

import torch

from stove_pl.baselines.catalogue import new_model
from stove_pl.config.presets import stack
from stove_pl.config.schema import Config
from stove_pl.config.validation import validate
from stove_pl.data import Videos
from stove_pl.data.for_models import frames_for
from stove_pl.errors import StoveError, first_line
from stove_pl.formats.checkpoints import CHECKPOINT_FORMAT, LIGHTNING_KEY, upgrade_checkpoint
from stove_pl.models import VideoModel
from stove_pl.models.provenance import Provenance
from stove_pl.runtime.checkpoints import locate
from stove_pl.runtime.outputs import MODEL_FILE
from stove_pl.state import VideoSpec
from stove_pl.training.resizing import resized
from stove_pl.training.run_folder import read_run_record
from stove_pl.training.storage import read_tensors, write_tensors


def load(model: str | Path, *, objects: int | None = None, size: int | None = None) -> VideoModel:
    """Load a shipped model by name, or the model in a run folder or checkpoint, onto the CPU.

    With `objects` or `size`, the same weights serve another count, or frames with that many pixels on the longer side.
    """
    path = locate(model)
    return resized(model_from(read_tensors(path, CHECKPOINT_FORMAT), path), objects, size)


def save(model: VideoModel, config: Config, path: str | Path) -> None:
    """Save a model that was built from `config` and trained with a `Trainer` of your own."""
    config = config.model_copy(update={"model": model.config})
    known = model.provenance or Provenance(config)
    same_data = known.config.data == config.data
    provenance = replace(known, config=config, data_digest=known.data_digest if same_data else None)
    write_tensors(Path(path), content_of(model) | provenance.content())


def provenance_of(model: VideoModel) -> Provenance:
    if model.provenance is None:
        raise StoveError("this model does not know its settings; make it with stove_pl.build_model or stove_pl.load")
    return model.provenance


def own_videos(model: VideoModel) -> Videos:
    """Give the videos that a model was trained on. A file that has changed since is refused."""
    known = provenance_of(model)
    data, remedy = known.config.data, "give them, or others, with --data"
    if data.path is not None and not Path(data.path).exists():
        raise StoveError(f"the model's clips are no longer at {data.path}; {remedy}")
    videos = Videos(data)
    can_tell = known.data_digest is not None and all(Path(extra).exists() for extra in data.extra)
    if can_tell and videos.digest != known.data_digest:
        files = " or ".join([str(data.path), *data.extra])
        raise StoveError(f"{files} has changed since the model was trained, so its test set is gone; {remedy}")
    return videos


def content_of(model: VideoModel) -> dict[str, Any]:
    return model.header() | {"state_dict": {name: tensor.cpu() for name, tensor in model.state_dict().items()}}


def write_model(model: VideoModel, path: Path) -> None:
    write_tensors(path, content_of(model))


def model_from(stored: dict[str, Any], path: Path) -> VideoModel:
    """Build the model that a checkpoint holds. `path` is for the error message."""
    try:
        content = upgrade_checkpoint(stored)
        config = validate(Config, stack([content["config"], {"imports": ()}]))
        with torch.random.fork_rng(devices=[]):
            model = new_model(VideoSpec(**content["spec"]), config.model)
        weights = content["state_dict"]
        if LIGHTNING_KEY in content:
            weights = {name.removeprefix("model."): v for name, v in weights.items() if name.startswith("model.")}
        model.load_state_dict(weights)
        progress = {name: content[name] for name in ("step", "stages_done", "seconds", "processor_seconds")}
        origin = {name: content[name] for name in ("recording", "data_digest")}
    except (KeyError, TypeError, RuntimeError, JSONDecodeError, UnicodeDecodeError) as error:
        reason = first_line(Exception(" ".join(str(error).split())))
        raise StoveError(f"{path} does not fit its parts ({reason}); use the code that trained it") from None
    model.reader = frames_for
    model.provenance = Provenance(config, **origin, hardware=content.get("hardware"), **progress)
    if stored["format"] < 3:
        model.provenance.data_digest = _data_digest_beside(path, config)
    return model.eval()


def _data_digest_beside(path: Path, config: Config) -> str | None:
    """Read the digest of a run's clips from its record, which alone held it before format 3."""
    record = path.with_name("run.json")
    if config.data.path is None or path.name != MODEL_FILE or not record.exists():
        return None
    with suppress(StoveError):
        return read_run_record(record)["settings"].get("data digest")
    return None
