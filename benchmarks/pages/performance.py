"""Sections of speed.py."""

import os
from functools import partial
from statistics import fmean
from unittest.mock import patch

import speed
from bench import Bench, Figures, Row
from markdown import Table, digits, percent, ranged
from records import read

RELEASE = "931e166"
BESIDE = ("runs", "paper")  # the sections that are measured in the release too
PLAIN = ("start", "paper", "busy", "frames", "planning", "growth")  # those whose tables are as speed.py prints them
BOUNDS = {
    "Imports": "Torch and Lightning, on one core",
    "Clips": "Simulating and drawing them, and starting W&B",
    "`discover`": "Waiting for the detector's kernels",
    "`sharpen`": "Torch's overhead for each small operation",
    "Tracks and laws": "The solver's kernel: compiling it, and finite differences",
    "`dynamics`": "Torch's overhead, and validation",
    "Selection": "Forecasts with and without each part",
    "Scores and report": "Drawing frames and figures",
}


def section(name: str, bench: Bench) -> Figures:
    against = RELEASE if name in BESIDE else None
    bench.commands.append(f"SEEDS=3 python benchmarks/speed.py {name}" + f" --against {against}" * bool(against))
    with patch.dict(os.environ, SEEDS="3"):
        return dict(speed.measured(name, against))


def stored(name: str) -> Figures:
    return {label: figures for label, figures in read(f"performance/{name}").items() if label != "measured"}


def section_table(name: str) -> Table:
    rows = stored(name)
    heading = (f"`{name}`", *next(iter(rows.values())))
    return [heading, *((label, *map(digits, figures.values())) for label, figures in rows.items())]


def runs_table() -> Table:
    rows: Table = [("Three seeds", "Seconds", f"At {RELEASE}", "Times as fast", "Peak GB", "Position error")]
    for scene in speed.SCENES:
        runs = {label: run for label, run in stored("runs").items() if label.startswith(scene)}
        now, then = ([run for label, run in runs.items() if (RELEASE in label) == is_old] for is_old in (False, True))
        seconds = [[run["seconds"] for run in own] for own in (now, then)]
        gain, peak = fmean(seconds[1]) / fmean(seconds[0]), max(run["peak GB"] for run in now)
        errors = ranged([run["position error"] for run in now])
        rows.append((f"`{scene}`", *map(ranged, seconds), f"{gain:.2f}", digits(peak), errors))
    return rows


def stages_table() -> Table:
    scenes = stored("stages")

    def cell(parts: Figures, name: str) -> str:
        return f"{parts[name]:.1f} s, {percent(parts[name] / sum(parts.values()))}"

    rows = [(name, *(cell(parts, name) for parts in scenes.values()), bound) for name, bound in BOUNDS.items()]
    return [("Part", *(f"`{scene}`" for scene in scenes), "What bounds it"), *rows]


ROWS: dict[str, Row] = {name: partial(section, name) for name in ("runs", "stages", *PLAIN)}
TABLES = {f"speed-{name}": partial(section_table, name) for name in PLAIN}
TABLES |= {"speed-runs": runs_table, "speed-stages": stages_table}
