"""Finding the checkpoint file that a user means."""

import logging
import os
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from stove_pl.errors import StoveError, missing_path
from stove_pl.runtime.outputs import CHECKPOINT_FOLDER, MODEL_FILE

log = logging.getLogger(__name__)


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in Path(str(files("stove_pl.pretrained"))).glob("*.ckpt")}


def saved_steps(run: Path) -> list[Path]:
    """Give the checkpoints that a run can resume from, oldest first."""
    return sorted((run / CHECKPOINT_FOLDER).glob("step-*.ckpt"))


def check_model_exists(model: str | Path, other_names: Iterable[str] = ()) -> None:
    """Refuse what is neither a shipped model, nor one of some other names, nor a path."""
    names, path = [*shipped_models(), *other_names], Path(model).expanduser()
    if model not in names and not path.exists():
        raise missing_path("the model", path, names)


def locate(model: str | Path) -> Path:
    """Give the checkpoint file behind a shipped model's name, a run folder or a path. `./NAME` is always a path."""
    if not isinstance(model, str | os.PathLike):
        raise StoveError(f"give a shipped model's name, a run folder or a checkpoint, not a {type(model).__name__}")
    shipped, path = shipped_models(), Path(model).expanduser()
    if isinstance(model, str) and model in shipped:
        return shipped[model]
    check_model_exists(model)
    if not path.is_dir():
        return path
    if (path / MODEL_FILE).exists():
        return path / MODEL_FILE
    if saved := saved_steps(path):
        if (path / "results.json").exists():  # that checkpoint lacks what the run concluded after its stages
            raise StoveError(
                f"{path} has lost its {MODEL_FILE}; restore it with 'stove train {path}/config.yaml --out {path}'"
            )
        log.warning("%s has not finished; using its last checkpoint, %s.", path, saved[-1].name)
        return saved[-1]
    raise StoveError(f"{path} holds no {MODEL_FILE}; give a run folder, a checkpoint or one of {', '.join(shipped)}")
