"""`stove reproduce`: train whatever the paper's table still lacks."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field, PositiveInt

from stove_pl.config.presets import Preset, as_yaml, find, read_yaml
from stove_pl.config.schema import Config
from stove_pl.config.validation import Section, validate
from stove_pl.data import Videos
from stove_pl.errors import StoveError, suggest
from stove_pl.runtime.files import write_text
from stove_pl.runtime.jobs import Ending, Job, run_jobs
from stove_pl.training.configure import configure
from stove_pl.training.run_folder import RunFolder
from stove_pl.training.train import run_identity

log = logging.getLogger(__name__)


class TableRow(Section):
    overlays: tuple[str, ...] = ()
    seeds: PositiveInt = 1
    source: str | None = None  # an earlier row, whose trained models this one uses as they are
    budget: dict[str, Any] = Field(default={})  # the settings of a short run
    scenes: dict[str, dict[str, Any]] = Field(default={})  # those that differ between scenes


class TablePlan(Section):
    scenes: tuple[str, ...]
    budget: dict[str, Any]
    rows: dict[str, TableRow]


@dataclass(frozen=True)
class Entry:
    """An entry is one run of the table."""

    folder: Path
    config: Config

    @property
    def ready(self) -> bool:
        return self.config.init is None or Path(self.config.init, "results.json").exists()

    def finished(self) -> bool:
        """Look for the finished run, and refuse a folder that holds a run with other settings."""
        if not self.ready or not self.folder.exists():
            return False
        return RunFolder(self.folder, run_identity(self.config, Videos(self.config.data))).finished() is not None


def entries(
    out: Path,
    scenes: Sequence[str] = (),
    rows: Sequence[str] = (),
    seeds: Sequence[int] = (),
    published: bool = False,
    overlays: Sequence[Preset] = (),
) -> list[Entry]:
    """Give the runs of some scenes, rows and seeds, or of all, and those that they need. `overlays` apply to each."""
    plan = validate(TablePlan, read_yaml(find("table", folder="reproduce")))
    _check("scene", scenes, plan.scenes)
    _check("row", rows, plan.rows)
    wanted = {*rows, *(plan.rows[name].source for name in rows)} or set(plan.rows)
    found = []
    for scene in dict.fromkeys(scenes or plan.scenes):
        for name, row in ((name, row) for name, row in plan.rows.items() if name in wanted):
            budget = [] if published else [plan.budget, row.budget, row.scenes.get(scene, {})]
            for seed in dict.fromkeys(seeds or range(row.seeds)):
                source = {"init": str(out / f"{scene}-{row.source}-seed{seed}"), "stages": []} if row.source else {}
                config = configure(scene, *row.overlays, *budget, *overlays, source, seed=seed)
                found.append(Entry(out / f"{scene}-{name}-seed{seed}", config))
    return found


def _check(what: str, chosen: Sequence[str], known: Collection[str]) -> None:
    if unknown := [name for name in chosen if name not in known]:
        raise StoveError(f"unknown {what} '{unknown[0]}'; {suggest(unknown[0], known)}")


def train_missing(table: list[Entry], parallel: int) -> list[str]:
    """Train what is missing, and give the reasons why any runs failed. A failure does not hold up the others."""
    waiting, failures = [entry for entry in table if not entry.finished()], []
    log.info("%d of %d runs are missing. Each one's output goes to its train.log.", len(waiting), len(table))

    def claim() -> Job | None:
        if (entry := next((entry for entry in waiting if entry.ready), None)) is None:
            return None
        waiting.remove(entry)
        write_text(settings := entry.folder.parent / "settings" / f"{entry.folder.name}.yaml", as_yaml(entry.config))
        log.info("%s started.", entry.folder.name)
        return Job(entry.folder, [str(settings)])

    def release(job: Job, ending: Ending) -> None:
        outcome = "stopped" if ending.stopped else "finished"
        log.info("%s %s.", job.folder.name, "failed" if ending.error else outcome)
        if ending.error or ending.stopped:
            failures.append(f"{job.folder.name}: {ending.error or 'it was stopped'}")

    run_jobs(claim, release, parallel, table[0].config.trainer)
    return failures
