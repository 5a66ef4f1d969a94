"""`stove sweep`: run the trials of a W&B sweep file on this machine, each as a `stove train` process."""

import logging
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from stove_pl.errors import StoveError, suggest
from stove_pl.files import write_text
from stove_pl.loggers.metrics_file import read_metrics
from stove_pl.signals import STOP_SIGNALS, StopRequest
from stove_pl.sweeps.ledger import Ledger, Trial
from stove_pl.sweeps.space import SweepFile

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
    running: dict[subprocess.Popen[bytes], Trial] = {}
    with StopRequest() as stop:
        try:
            while not stop.signal_number:
                while len(running) < parallel and (trial := ledger.claim(limit)):
                    running[_start(ledger.path / trial.name, [*arguments, *trial.flags], parallel)] = trial
                    log.info("%s started: %s", trial.name, " ".join(trial.flags))
                if not running:
                    return
                while not stop.signal_number and all(process.poll() is None for process in running):
                    time.sleep(0.1)
                for process in [process for process in running if process.poll() is not None]:
                    ledger.release(_concluded(running.pop(process), process.returncode, ledger))
        finally:
            for process in running:
                process.terminate()
            for process, trial in running.items():
                ledger.release(_concluded(trial, process.wait(), ledger))
        stop.check(f"with {sum(trial.state != 'open' for trial in ledger.trials())} trials over")


def _start(folder: Path, arguments: list[str], parallel: int) -> "subprocess.Popen[bytes]":
    # Each trial is a job of its own, whatever started the sweep, and gets its share of the cores.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SLURM_")}
    if parallel > 1:
        environment.setdefault("OMP_NUM_THREADS", str(max(1, (os.cpu_count() or 1) // parallel)))
    command = [sys.executable, "-m", "stove_pl", "train", *arguments, f"--out={folder}"]
    with (folder / "train.log").open("ab") as output:
        return subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
        )


def _concluded(trial: Trial, status: int, ledger: Ledger) -> Trial:
    """Record how a trial's process ended. One that was asked to stop stays open."""
    folder, metric = ledger.path / trial.name, ledger.sweep.metric.name
    if -status in STOP_SIGNALS or status - 128 in STOP_SIGNALS:
        return trial
    if status != 0:
        last_line = (folder / "train.log").read_text(errors="replace").strip().rpartition("\n")[2]
        trial.error = last_line.removeprefix("stove: error: ") if status > 0 else signal.strsignal(-status)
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
