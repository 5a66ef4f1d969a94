"""A run's folder: whose it is, who may write to it, and where it resumes."""

import logging
import math
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from stove_pl.config.presets import as_yaml
from stove_pl.config.schema import Config
from stove_pl.errors import StoveError
from stove_pl.evaluation.results import Results, read_results
from stove_pl.formats.checkpoints import CHECKPOINT_FORMAT
from stove_pl.formats.settings import SHIPPED
from stove_pl.runtime.checkpoints import saved_steps
from stove_pl.runtime.files import digest, read_json, remove_partial_files, write_error, write_json, write_text
from stove_pl.runtime.outputs import CHECKPOINT_FOLDER, MODEL_FILE, OWN_FILES, REPLACED
from stove_pl.training.storage import DamagedCheckpoint, read_tensors

RUN_FORMAT = 1
RUNS = Path("runs")
log = logging.getLogger(__name__)


class RunFolder:
    """A run's folder belongs for good to one set of `settings`, which are everything that decides the weights."""

    def __init__(self, path: Path, settings: dict[str, Any], init: str | None = None) -> None:
        self.path, self.settings, self.init = path, settings, init
        self.record, self.config, self.metrics = path / "run.json", path / "config.yaml", path / "metrics.csv"
        self.model = path / MODEL_FILE
        self.gif = path / "rollout.gif"
        self.report = path / "report.html"
        self.found = path / "found.png"
        self.results = path / "results.json"  # written last: it marks the run as finished

    @classmethod
    def at(
        cls, out: str | Path | None, names: list[str], settings: dict[str, Any], init: str | None = None
    ) -> "RunFolder":
        """Give the folder `out`, or else one that is named for the run."""
        name = re.sub(r"[^\w.-]+", "_", "-".join([*names, f"seed{settings['seed']}", digest(settings)[:8]]))
        return cls(RUNS / name if out is None else Path(out).expanduser(), settings, init)

    def finished(self) -> Results | None:
        """Give the run's results, if it has any, and refuse a folder that belongs to anything else."""
        if not self.record.exists():
            own_files = (path for pattern in REPLACED for path in self.path.glob(pattern))
            if taken := [*own_files, *[self.path] * self.path.is_file()]:
                raise StoveError(f"{taken[0]} exists and is not part of a run; choose another --out")
            return None
        stored = read_run_record(self.record)["settings"]
        if self.init is not None and stored.get("init") in SHIPPED.get(self.init, ()):
            stored["init"] = self.settings["init"]  # that shipped model has been trained again since
        if (key := changed_setting(stored, self.settings)) is not None:
            remedy = f"to start from its model, pass --init {self.path} and another --out"
            if stored.get("control.method", "model") != "model":  # no stage can go on from trees, or from a policy
                remedy = "use that, or choose another --out"
            raise StoveError(
                f"{self.path} holds a run with {key}={stored.get(key)}, not {self.settings.get(key)}; {remedy}"
            )
        return read_results(self.results, "delete it and run again") if self.results.exists() else None

    def extend(self, budget: str) -> None:
        """Reopen the run if these settings only give it more of its `budget`."""
        if not self.record.exists():
            return
        record = read_run_record(self.record)
        stored, raised = record["settings"], record["settings"] | {budget: self.settings[budget]}
        if stored.get(budget, math.inf) < raised[budget] and changed_setting(raised, self.settings) is None:
            with self._locked():
                self.results.unlink(missing_ok=True)
                write_json(self.record, record | {"settings": raised})

    def is_whole(self) -> bool:
        """Tell whether the run has finished, and its model can be read."""
        if self.finished() is None or not self.model.exists():
            return False
        try:
            read_tensors(self.model, CHECKPOINT_FORMAT)
        except DamagedCheckpoint:
            return False
        return True

    @contextmanager
    def claim(self, config: Config) -> Iterator[str]:
        """Hold the folder against other jobs, and give the run's id. The system frees it if the process is killed."""
        with self._locked():
            self.finished()  # another job may have started here since the first look
            for pattern in map(Path, OWN_FILES):
                remove_partial_files(self.path / pattern.parent, pattern.name)
            if not self.record.exists():
                write_json(self.record, {"format": RUN_FORMAT, "id": secrets.token_hex(6), "settings": self.settings})
            write_text(self.config, as_yaml(config))
            yield read_run_record(self.record)["id"]

    @contextmanager
    def _locked(self) -> Iterator[None]:
        lock = FileLock(self.path / ".lock")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except Timeout:
            raise StoveError(
                f"another job is training in {self.path}; wait for it, or choose another --out "
                f"(with --init {self.path} to start from its model)"
            ) from None
        except OSError as error:
            raise write_error(self.path, error) from error
        try:
            yield
        finally:
            lock.release()

    def latest(self) -> tuple[Path, dict[str, Any]] | None:
        """Give the newest checkpoint that can be read, and its content."""
        for path in reversed(saved_steps(self.path)):
            try:
                return path, read_tensors(path, CHECKPOINT_FORMAT)
            except DamagedCheckpoint:
                log.warning("The checkpoint %s is damaged; going back to the state before it.", path)
                path.replace(path.with_suffix(".damaged"))
        return None

    def save(self, step: int, write: Callable[[Path], None], prune: bool = True) -> None:
        """Let `write` add a checkpoint, and keep the one before it."""
        write(self.path / CHECKPOINT_FOLDER / f"step-{step:09}.ckpt")
        for old in saved_steps(self.path)[:-2] if prune else []:
            old.unlink()


def read_run_record(path: Path, remedy: str = "choose another --out") -> dict[str, Any]:
    """Read a run's `run.json`."""
    return read_json(path, RUN_FORMAT, remedy, id=str, settings=dict)


def changed_setting(stored: dict[str, Any], settings: dict[str, Any]) -> str | None:
    """Give the first key at which they differ.

    A setting that only one side knows came with a later release, or with another part, whose name differs too. The
    trainer's arguments are the exception, as they are listed only where they are set.
    """
    compared = [key for key in settings | stored if key.startswith("trainer.") or key in settings.keys() & stored]
    return next((key for key in compared if stored.get(key) != settings.get(key)), None)
