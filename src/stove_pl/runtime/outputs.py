"""The files of a run folder, and the rule by which a command may write over a file."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from stove_pl.errors import StoveError

MODEL_FILE, CHECKPOINT_FOLDER = "model.ckpt", "checkpoints"
# What `stove train` and `stove control` write beside run.json.
REPLACED = (
    "config.yaml",
    "metrics.csv",
    MODEL_FILE,
    "rollout.gif",
    "episodes.gif",
    "found.png",
    "report.html",
    "results.json",
    f"{CHECKPOINT_FOLDER}/step-*.ckpt",
    "collected-*.npz",
)
OWN_FILES = (*REPLACED, "rounds.json", "policy.pt", "online.pt")  # these three are read first, and refused if not ours


def check_replaceable(path: Path, what: str, is_own: Callable[[Path], bool]) -> None:
    """Let a command write over nothing but `what` it wrote itself, and never under the name of a run's file."""
    if (path.parent / "run.json").exists() and any(map(path.match, OWN_FILES)):
        raise StoveError(f"{path} is one of a run's own files; choose another --out")
    if not path.exists() or (path.is_file() and path.stat().st_size == 0):
        return
    with suppress(StoveError, OSError):
        if path.is_file() and is_own(path):
            return
    raise StoveError(f"{path} exists and is not {what}; delete it or choose another --out")
