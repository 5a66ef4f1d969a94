"""`stove sweep`: run the trials of a W&B sweep file on this machine, each as a `stove train` process."""

import logging
import math
from pathlib import Path

from stove_pl.errors import StoveError, suggest
from stove_pl.files import write_text
from stove_pl.loggers.metrics_file import read_metrics
from stove_pl.sweeps.ledger import Ledger, Trial
from stove_pl.sweeps.space import SweepFile
from stove_pl.workflows.jobs import Ending, Job, run_jobs

DEFAULT_TRIALS = 20
METRICS = ("val/pixel_error", "val/position_error", "val/detection_error", "val/energy_ratio", "val/kinetic_energy")
log = logging.getLogger(__name__)


def sweep(search: SweepFile, arguments: list[str], out: Path, trials: int | None, parallel: int) -> list[Trial]:
    """Run or continue a sweep whose trials all get `arguments`. Gives the trials, best first, and writes best.yaml."""
    if search.metric.name not in METRICS:
        raise StoveError(f"unknown metric '{search.metric.name}'; {suggest(search.metric.name, METRICS)}")
    if search.early_terminate is not None:
        log.warning("early_terminate needs the W&B service; here every trial runs to its end.")
    limit = trials or search.run_cap or search.grid_size or DEFAULT_TRIALS
    ledger = Ledger(out, search, arguments)
    log.info("Sweeping in %s; each trial's output is in its train.log.", out)
    _work(ledger, arguments, min(limit, search.grid_size or limit), parallel)

    sign = 1 if search.metric.goal == "minimize" else -1
    ranked = sorted(ledger.trials(), key=lambda trial: (trial.value is None, sign * (trial.value or 0)))
    if ranked[0].value is not None:
        write_text(out / "best.yaml", (out / ranked[0].name / "config.yaml").read_text())
    elif all(trial.state == "failed" for trial in ranked):
        raise StoveError(f"every trial failed; {ranked[0].name} with: {ranked[0].error}")
    return ranked


def _work(ledger: Ledger, arguments: list[str], limit: int, parallel: int) -> None:
    running: dict[Path, Trial] = {}

    def claim() -> Job | None:
        if (trial := ledger.claim(limit)) is None:
            return None
        log.info("%s started: %s", trial.name, " ".join(trial.flags))
        running[ledger.path / trial.name] = trial
        return Job(ledger.path / trial.name, [*arguments, *trial.flags])

    run_jobs(claim, lambda job, ending: ledger.release(_concluded(running.pop(job.folder), ending, ledger)), parallel)


def _concluded(trial: Trial, ending: Ending, ledger: Ledger) -> Trial:
    """Record how a trial's process ended. One that was asked to stop stays open."""
    folder, metric = ledger.path / trial.name, ledger.sweep.metric.name
    if ending.stopped:
        return trial
    if ending.error is not None:
        trial.error = ending.error
    elif math.isfinite(value := read_metrics(folder / "metrics.csv")[-1].get(metric, math.nan)):
        trial.value = value
    else:
        trial.error = f"it ended without a finite {metric}"
    trial.state = "failed" if trial.value is None else "done"
    log.info("%s %s: %s", trial.name, trial.state, trial.error or f"{metric} {trial.value:.4g}")
    return trial


def ranking(trials: list[Trial], metric: str) -> str:
    """The ranked table that a sweep ends with."""
    lines = [f"{'trial':<12}{metric:<20}parameters"]
    for trial in trials:
        outcome = f"{trial.value:.4g}" if trial.value is not None else trial.state.replace("open", "running")
        lines.append(f"{trial.name:<12}{outcome:<20}{' '.join(trial.flags)}")
    return "\n".join(lines)
