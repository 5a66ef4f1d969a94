"""The checkpoint format: weights and plain data, which load without running any code."""

import io
import logging
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import torch

from stove_pl.baselines.catalogue import new_model
from stove_pl.config.schema import Config
from stove_pl.config.validation import validate
from stove_pl.errors import StoveError, first_line, missing_path
from stove_pl.files import write_bytes
from stove_pl.framing import Framing
from stove_pl.models import VideoModel
from stove_pl.state import VideoSpec

CHECKPOINT_FORMAT = 1
MODEL_FILE, CHECKPOINT_FOLDER = "model.ckpt", "checkpoints"
log = logging.getLogger(__name__)


class DamagedCheckpoint(StoveError):
    pass


@dataclass
class Checkpoint:
    model: VideoModel
    config: Config
    step: int = 0  # over all stages
    seconds: float = 0.0  # that training has taken
    processor_seconds: float = 0.0  # the same in processor time, over all threads of rank 0
    optimizer: dict[str, Any] = field(default_factory=dict)  # its state, in the middle of a stage
    framing: Framing | None = None  # of the training clips, if they were imported

    def content(self) -> dict[str, Any]:
        return {
            "format": CHECKPOINT_FORMAT,
            "config": self.config.model_dump(mode="json", exclude={"imports", "control", "ppo", "trainer", "logging"}),
            "spec": asdict(self.model.spec),
            "state_dict": {name: tensor.cpu() for name, tensor in self.model.state_dict().items()},
            "step": self.step,
            "seconds": self.seconds,
            "processor_seconds": self.processor_seconds,
            "optimizer": self.optimizer,
            "framing": self.framing and asdict(self.framing),
        }

    @classmethod
    def from_content(cls, content: dict[str, Any]) -> "Checkpoint":
        config = validate(Config, content["config"] | {"imports": ()})
        with torch.random.fork_rng(devices=[]):
            model = new_model(VideoSpec(**content["spec"]), config.model)
        model.load_state_dict(content["state_dict"])
        framing = content["framing"] and Framing(**content["framing"])
        progress = {name: content[name] for name in ("step", "seconds", "processor_seconds", "optimizer")}
        return cls(model.eval(), config, **progress, framing=framing)

    def write(self, path: Path) -> None:
        write_tensors(path, self.content())

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        content = read_tensors(path, CHECKPOINT_FORMAT)
        try:
            return cls.from_content(content)
        except (KeyError, TypeError, RuntimeError) as error:
            reason = first_line(Exception(" ".join(str(error).split())))
            raise StoveError(f"{path} does not fit its parts ({reason}); use the code that trained it") from None


def write_tensors(path: Path, content: dict[str, Any]) -> None:
    buffer = io.BytesIO()  # torch would hide the reason why a write to a file fails
    torch.save(content, buffer)
    write_bytes(path, buffer.getvalue())


def read_tensors(path: Path, newest_format: int) -> dict[str, Any]:
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
        version = int(content["format"])
    except PermissionError:
        raise StoveError(f"cannot read {path}: permission denied; make it readable") from None
    except Exception:  # torch raises many kinds, depending on where the file is broken
        raise DamagedCheckpoint(f"{path} is cut short or is not a stove-pl checkpoint; use another copy") from None
    if version > newest_format:
        raise StoveError(f"{path} has checkpoint format {version}, from a newer stove-pl; upgrade to read it")
    return content


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in Path(str(files("stove_pl.pretrained"))).glob("*.ckpt")}


def saved_steps(run: Path) -> list[Path]:
    """The checkpoints that a run can resume from, oldest first."""
    return sorted((run / CHECKPOINT_FOLDER).glob("step-*.ckpt"))


def locate(model: str | Path, other_names: Iterable[str] = ()) -> Path:
    """The checkpoint file behind a shipped model's name, a run folder or a path. `./NAME` is always a path."""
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


def load(model: str | Path) -> VideoModel:
    """Load a shipped model by name, or the model in a run folder or checkpoint, onto the CPU."""
    return Checkpoint.read(locate(model)).model


def save(model: VideoModel, config: Config, path: str | Path) -> None:
    """Save a model that was built from `config` and trained with a `Trainer` of your own."""
    Checkpoint(model, config.model_copy(update={"model": model.config})).write(Path(path))
