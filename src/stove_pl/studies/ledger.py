"""A sweep's folder: one record and one run folder per trial, shared by any number of workers."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from filelock import BaseFileLock, FileLock, Timeout

from stove_pl.errors import StoveError
from stove_pl.runtime.files import digest, read_json, write_json
from stove_pl.studies.sweep_file import Point, SweepFile
from stove_pl.training.run_folder import changed_setting

SWEEP_FORMAT = 1
NOT_A_SWEEP = ("best.yaml", "trial-*", "run.json")  # in a folder without a sweep.json


@dataclass
class Trial:
    name: str
    point: Point
    flags: list[str]
    state: Literal["open", "done", "failed"] = "open"
    value: float | None = None
    error: str | None = None


class Ledger:
    """A worker holds a lock on each trial that it runs. An open trial that nobody holds was interrupted."""

    def __init__(
        self, path: Path, sweep: SweepFile, arguments: list[str], settings: dict[str, Any] | None = None
    ) -> None:
        """Open the ledger. `settings` are those that the `arguments` give, and that decide a run's weights."""
        self.path, self.sweep = path, sweep
        self._held: dict[str, BaseFileLock] = {}
        record, identity = path / "sweep.json", sweep_digest(sweep, arguments)
        if not record.exists() and (taken := [file for pattern in NOT_A_SWEEP for file in path.glob(pattern)]):
            raise StoveError(f"{taken[0]} exists and is not part of a sweep; choose another --out")
        stored = read_json(record, SWEEP_FORMAT, "choose another --out") if record.exists() else {}
        if stored.get("digest", identity) != identity:
            raise StoveError(f"{path} holds a sweep with other parameters or settings; choose another --out")
        shared = {key: value for key, value in (settings or {}).items() if key not in sweep.parameters}
        if not stored.get("settings"):
            write_json(record, {"format": SWEEP_FORMAT, "digest": identity, "settings": shared})
        elif (key := changed_setting(stored["settings"], shared)) is not None:
            raise StoveError(
                f"{path} holds a sweep with {key}={stored['settings'].get(key)}, not {shared.get(key)}; "
                "undo the change, or choose another --out"
            )

    def trials(self) -> list[Trial]:
        remedy = "delete it and the records of all later trials"
        records = [read_json(path, SWEEP_FORMAT, remedy, trial=dict) for path in sorted(self.path.glob("trial-*.json"))]
        return [Trial(**record["trial"]) for record in records]

    def claim(self, limit: int) -> Trial | None:
        """Claim an interrupted trial, or else a new one while there are fewer than `limit`."""
        with FileLock(self.path / ".lock"):
            trials = self.trials()
            for trial in trials:
                if trial.state == "open" and self._hold(trial):
                    return trial
            if len(trials) >= limit:
                return None
            point = self.sweep.propose([(trial.point, trial.value) for trial in trials])
            trial = Trial(f"trial-{len(trials):04}", point, self.sweep.flags(point))
            self._write(trial)
            return trial if self._hold(trial) else None

    def release(self, trial: Trial) -> None:
        with FileLock(self.path / ".lock"):
            self._write(trial)
            self._held.pop(trial.name).release()

    def _write(self, trial: Trial) -> None:
        write_json(self.path / f"{trial.name}.json", {"format": SWEEP_FORMAT, "trial": asdict(trial)})

    def _hold(self, trial: Trial) -> bool:
        if trial.name in self._held:
            return False
        (self.path / trial.name).mkdir(exist_ok=True)
        lock = FileLock(self.path / trial.name / ".worker")
        try:
            with FileLock(self.path / trial.name / ".lock", timeout=0):  # its training may have outlived its worker
                lock.acquire(timeout=0)
        except Timeout:
            return False
        self._held[trial.name] = lock
        return True


def sweep_digest(sweep: SweepFile, arguments: list[str]) -> str:
    """Name what the trials are. Their number may change."""
    search = sweep.model_dump(mode="json", include={"method", "metric", "parameters"}, exclude_defaults=True)
    return digest([search, list(sweep.parameters), arguments])
