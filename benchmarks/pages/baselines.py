"""The rows of `stove reproduce`."""

import json
from functools import partial
from pathlib import Path

import yaml

from bench import Bench, Figures, Row
from markdown import Table
from records import ROOT, read

PLAN = yaml.safe_load((ROOT / "experiments" / "reproduce" / "table.yaml").read_text())
RUNS = {
    f"{scene}-{name}-seed{seed}": (scene, name, seed)
    for scene in PLAN["scenes"]
    for name, row in PLAN["rows"].items()
    for seed in range(row.get("seeds", 1))
}


def condensed(folder: Path) -> Figures:
    """What `stove report` takes in place of the run's folder."""
    from stove_pl.loggers.metrics_file import read_metrics
    from stove_pl.report import comparison

    return comparison.condensed(json.loads((folder / "results.json").read_text()), read_metrics(folder / "metrics.csv"))


def reproduced(run: str, bench: Bench) -> Figures:
    scene, name, seed = RUNS[run]
    if name == "staged":  # the preset as it is
        return condensed(bench.preset(scene, seed).folder)
    chosen = f"--scenes={scene}", f"--rows={name}", f"--seeds={seed}"
    bench.stove("reproduce", *chosen, "--logging.wandb=false", f"--out={bench.runs / run}")
    return condensed(bench.runs / run / run)


def comparison_table() -> Table:
    """As `stove report` prints it."""
    from stove_pl.report import comparison

    return list(comparison.table(comparison.group([read(f"baselines/{run}") for run in RUNS])))


ROWS: dict[str, Row] = {run: partial(reproduced, run) for run in RUNS}
TABLES = {"comparison": comparison_table}
