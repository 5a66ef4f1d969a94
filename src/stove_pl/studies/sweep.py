"""`stove sweep`: run the trials of a W&B sweep file on this machine, each as a `stove train` process."""

import logging
import math
from pathlib import Path

from stove_pl.config.schema import Config
from stove_pl.config.trainer import HardwareConfig
from stove_pl.data import Videos
from stove_pl.errors import StoveError, suggest
from stove_pl.evaluation.scoring import LOGGED_FIGURES
from stove_pl.loggers.metrics_file import read_metrics
from stove_pl.runtime.files import write_text
from stove_pl.runtime.jobs import Ending, Job, run_jobs
from stove_pl.studies.ledger import Ledger, Trial
from stove_pl.studies.ranking import Candidate, rank
from stove_pl.studies.sweep_file import SweepFile
from stove_pl.training.train import run_identity

DEFAULT_TRIALS = 20
METRICS = tuple(f"val/{name}" for name in (*LOGGED_FIGURES, "loss"))
log = logging.getLogger(__name__)


def sweep(
    search: SweepFile, arguments: list[str], config: Config, out: Path, trials: int | None, parallel: int
) -> list[Candidate]:
    """Run or continue trials that all get `arguments`, and so `config`. Ranks them, and writes best.yaml."""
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
