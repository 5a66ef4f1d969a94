"""`stove sweep`: run the trials of a W&B sweep file on this machine, each as a `stove train` process."""

import logging
import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev

from stove_pl.config.schema import Config
from stove_pl.config.trainer import HardwareConfig
from stove_pl.data import Videos
from stove_pl.errors import StoveError, suggest
from stove_pl.evaluation.scoring import LOGGED_FIGURES
from stove_pl.loggers.metrics_file import read_metrics
from stove_pl.runtime.files import write_text
from stove_pl.runtime.jobs import Ending, Job, run_jobs
from stove_pl.studies.ledger import Ledger, Trial
from stove_pl.studies.sweep_file import SweepFile
from stove_pl.training.train import run_identity

DEFAULT_TRIALS = 20  # of a search that is no grid and has no run_cap
METRICS = tuple(f"val/{name}" for name in (*LOGGED_FIGURES, "loss"))
SEEDS = ("--seed=", "--data.seed=")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Candidate:
    """A candidate is the trials that differ only in their seeds."""

    flags: tuple[str, ...]  # without the seeds
    trials: list[Trial]

    @property
    def values(self) -> list[float]:
        return [trial.value for trial in self.trials if trial.value is not None]

    @property
    def mean(self) -> float | None:
        return fmean(self.values) if self.values else None

    @property
    def first(self) -> Trial:
        """Give its first trial with a result. Choosing the best seed would choose luck."""
        return min(self.trials, key=lambda trial: (trial.value is None, trial.name))


def sweep(
    search: SweepFile, arguments: list[str], config: Config, out: Path, trials: int | None, parallel: int
) -> list[Candidate]:
    """Run or continue trials that all get `arguments`, and so `config`. Rank them, and write best.yaml."""
    if search.metric.name not in METRICS:
        raise StoveError(f"unknown metric '{search.metric.name}'; {suggest(search.metric.name, METRICS)}")
    if search.early_terminate is not None:
        log.warning("early_terminate needs the W&B service; here every trial runs to its end.")
    limit = trials or search.run_cap or search.grid_size or DEFAULT_TRIALS
    ledger = Ledger(out, search, arguments, run_identity(config, Videos(config.data)))
    log.info("Sweeping in %s; each trial's output is in its train.log.", out)
    _work(ledger, arguments, min(limit, search.grid_size or limit), parallel, config.trainer)

    ranked = rank(ledger.trials(), search.metric.goal)
    best = ranked[0].first
    if best.value is not None:
        write_text(out / "best.yaml", (out / best.name / "config.yaml").read_text())
    elif all(trial.state == "failed" for trial in ledger.trials()):
        raise StoveError(f"every trial failed; {best.name} with: {best.error}")
    return ranked


def _work(ledger: Ledger, arguments: list[str], limit: int, parallel: int, hardware: HardwareConfig) -> None:
    running: dict[Path, Trial] = {}

    def claim() -> Job | None:
        if (trial := ledger.claim(limit)) is None:
            return None
        log.info("%s started: %s", trial.name, " ".join(trial.flags))
        running[ledger.path / trial.name] = trial
        return Job(ledger.path / trial.name, [*arguments, *trial.flags])

    def release(job: Job, ending: Ending) -> None:
        ledger.release(_concluded(running.pop(job.folder), ending, ledger))

    run_jobs(claim, release, parallel, hardware)


def _concluded(trial: Trial, ending: Ending, ledger: Ledger) -> Trial:
    """Record how a trial's process ended. One that was asked to stop stays open."""
    folder, metric = ledger.path / trial.name, ledger.sweep.metric.name
    if ending.stopped:
        return trial
    if ending.error is not None:
        trial.error = ending.error
    elif math.isfinite(value := _last(folder, metric)):
        trial.value = value
    else:
        trial.error = f"it ended without a finite {metric}"
    trial.state = "failed" if trial.value is None else "done"
    log.info("%s %s: %s", trial.name, trial.state, trial.error or f"{metric} {trial.value:.4g}")
    return trial


def _last(folder: Path, metric: str) -> float:
    return next((row[metric] for row in reversed(read_metrics(folder / "metrics.csv")) if metric in row), math.nan)


def rank(trials: list[Trial], goal: str) -> list[Candidate]:
    """Sort the trials, the best first. Settings that failed on any seed come after those that did not."""
    groups: dict[object, list[Trial]] = defaultdict(list)
    for trial in trials:
        groups[_settings(trial) if len(_settings(trial)) < len(trial.flags) else trial.name].append(trial)
    sign = 1 if goal == "minimize" else -1

    def order(candidate: Candidate) -> tuple[bool, bool, float]:
        failed = any(trial.state == "failed" for trial in candidate.trials)
        return candidate.mean is None, failed, sign * (candidate.mean or 0)

    return sorted((Candidate(_settings(group[0]), group) for group in groups.values()), key=order)


def _settings(trial: Trial) -> tuple[str, ...]:
    return tuple(flag for flag in trial.flags if not flag.startswith(SEEDS))


def ranking(candidates: list[Candidate], metric: str) -> str:
    """Give the table that a sweep ends with."""
    lines = [f"{'trial':<12}{metric:<24}parameters"]
    for candidate in candidates:
        first = candidate.first
        values = candidate.values
        flags = " ".join(candidate.flags)
        outcome = first.state.replace("open", "running") if candidate.mean is None else f"{candidate.mean:.4g}"
        if len(values) > 1:
            outcome += f" ± {stdev(values):.2g}"
        if len(candidate.flags) < len(first.flags):
            names = ", ".join(trial.name for trial in candidate.trials)
            flags += f"  (the mean of {len(values)} of {len(candidate.trials)} seeds: {names})"
        lines.append(f"{first.name:<12}{outcome:<23} {flags.strip()}")
    return "\n".join(lines)
