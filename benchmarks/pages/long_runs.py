"""Rollouts of thousands of frames, and the other scenes."""

from functools import partial
from statistics import fmean

from bench import Bench, Figures, Row
from markdown import Table, digits, percent, ranged
from records import read

MEASURES = ("energy", "overlap", "escape", "collisions", "energy_kept")
LABELS = {"model": "Model", "uncorrected": "Without the correction", "simulator": "Simulator"}
OPTIONS = {"friction": 0.00693, "fall": 0.02}
EARLY = slice(5, 10)  # the windows from frame 500 to 1000


def rollouts(preset: str, frames: int, sequences: int, bench: Bench) -> Figures:
    scored = bench.json("evaluate", bench.preset(preset).folder, f"--frames={frames}", f"--sequences={sequences}")

    def summary(run: Figures) -> Figures:
        return {
            **{name: run[name] for name in (*MEASURES, "finite", "energy_range", "energy_leaves_at")},
            "early": {name: fmean(run["curves"][name][EARLY]) for name in MEASURES},
        }

    return {name: summary(run) for name, run in scored["long_run"]["runs"].items()}


def billiards_with(option: str, value: float, bench: Bench) -> Figures:
    """New dynamics on the detector of plain billiards."""
    reused = f"--init={bench.preset('billiards').folder}", "--stages=dynamics"
    return bench.train(option, "billiards", f"--data.scene.{option}={value}", *reused).figures


def plausibility(run: Figures) -> list[str]:
    return [percent(run["overlap"], 1), percent(run["escape"], 1), digits(run["collisions"], 3)]


def variants(preset: str) -> dict[str, Figures]:
    stored = read(f"long-runs/{preset}")
    return {label: stored[name] for name, label in LABELS.items() if name in stored}


def billiards_table() -> Table:
    heading = ("", "Energy", "In any 1000 frames", "Overlap", "Escape", "Collisions", "Strays by 10% at frame")
    rows: Table = [heading]
    for label, run in variants("billiards").items():
        strays = digits(run["energy_leaves_at"]) if run["energy_leaves_at"] else "Never"
        rows.append((label, digits(run["energy"], 3), ranged(run["energy_range"], 3), *plausibility(run), strays))
    return rows


def gravity_table() -> Table:
    runs = variants("gravity")
    spans = {"500 to 1000": {label: run["early"] for label, run in runs.items()}, "All": runs}
    return [
        ("Frames", "", "Energy", "Overlap", "Escape", "Collisions"),
        *(
            (span, label, digits(run["energy"]), *plausibility(run))
            for span, its in spans.items()
            for label, run in its.items()
        ),
    ]


def other_scenes_table() -> Table:
    commands = {"sprites": "sprites"} | {
        name: f"billiards --data.scene.{name}={value}" for name, value in OPTIONS.items()
    }
    rows: Table = [("`stove train`", "Position error", "Linear baseline", "Detection error", "Energy ratio")]
    for name, command in commands.items():
        run = read(f"long-runs/{name}")
        errors = run["position_error"], run["linear"]["position_error"], run["detection_error"]
        rows.append((f"`{command}`", *map(digits, errors), f"{run['energy_ratio']:.3f}"))
    return rows


def coverage_table() -> Table:
    presets = ("gravity", "billiards", "energies", "multiball")
    shares = [percent(read(f"laws/{preset}")["coverage"]) for preset in presets]
    return [("Model", *(f"`{preset}`" for preset in presets)), ("Coverage on the test set", *shares)]


ROWS: dict[str, Row] = {
    "billiards": partial(rollouts, "billiards", 100_000, 16),
    "gravity": partial(rollouts, "gravity", 10_000, 300),
    "sprites": lambda bench: bench.preset("sprites").figures,
    **{option: partial(billiards_with, option, value) for option, value in OPTIONS.items()},
}
TABLES = {
    "long-billiards": billiards_table,
    "long-gravity": gravity_table,
    "other-scenes": other_scenes_table,
    "coverage": coverage_table,
}
