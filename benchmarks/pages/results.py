"""The default recipe on the paper's scenes, and the paper's recipe."""

from functools import partial
from statistics import fmean

from bench import Bench, Figures, Row, brief
from markdown import Table, digits
from pages.baselines import condensed
from records import read, read_all

SCENES, SEEDS = ("gravity", "billiards"), (0, 1, 2)
LONG_PAPER = {"batch_size": 64, "steps": 38000, "schedule": "cosine", "lr": 3e-3, "min_lr": 0}


def default(scene: str, seed: int, bench: Bench) -> Figures:
    run, theirs = bench.preset(scene, seed), bench.outside(f"reference_{scene}.npz")
    return run.figures | {"authors": brief(bench.json("evaluate", run.folder, "--data", theirs, "--frames=0"))}


def resized(flag: str, bench: Bench) -> Figures:
    return brief(bench.json("evaluate", bench.preset("billiards").folder, flag, "--frames=0"))


def paper(bench: Bench) -> Figures:
    flags = [f"--joint.{name}={value}" for name, value in LONG_PAPER.items()]
    return condensed(bench.train("billiards-paper", "billiards", "paper", *flags).folder)


def errors(results: Figures) -> list[str]:
    return [digits(results["position_error"]), digits(results["pixel_error"])]


def default_table() -> Table:
    rows: Table = [("Scene", "Seed", "Position error", "Pixel error", "On the authors': position", "Pixel")]
    for scene in SCENES:
        runs = [read(f"results/{scene}-seed{seed}") for seed in SEEDS]
        rows += [(f"`{scene}`", str(run["seed"]), *errors(run), *errors(run["authors"])) for run in runs]
        rows.append((f"`{scene}`", "Linear", *errors(runs[0]["linear"]), *errors(runs[0]["authors"]["linear"])))
    return rows


def resized_table() -> Table:
    flags = {"four-balls": "`--objects 4`", "64-pixels": "`--size 64`"}
    rows = [(flag, digits(read(f"results/{row}")["position_error"])) for row, flag in flags.items()]
    return [("`stove evaluate billiards`", "Position error"), *rows]


def paper_table() -> Table:
    run = read("results/billiards-paper")
    ours = [digits(run[name], 3) for name in ("position_error", "pixel_error")]
    theirs = [digits(run["published"][name], 3) for name in ("position_error", "pixel_error")]
    return [
        ("Billiards", "Steps", "Batch", "Training", "Position error", "Pixel error"),
        ("Ours", f"{run['steps']:,}", "64", f"{run['processor_seconds'] / 60:.0f} minutes of one core", *ours),
        ("Published", "83,000", "256", "20 hours of a GTX 1080 Ti", *theirs),
    ]


def headline_table() -> Table:
    runs = [read_all(f"results/{scene}-seed*") for scene in SCENES]
    ours = [digits(fmean(run["position_error"] for run in seeds)) for seeds in runs]
    theirs = [digits(seeds[0]["published"]["position_error"], 3) for seeds in runs]
    return [
        ("", "Gravity", "Billiards", "Training"),
        ("stove-pl's default, three seeds", *ours, "About half a minute of two CPU cores"),
        ("STOVE, as published", *theirs, "20 hours of a GPU"),
    ]


ROWS: dict[str, Row] = {
    **{f"{scene}-seed{seed}": partial(default, scene, seed) for scene in SCENES for seed in SEEDS},
    "four-balls": partial(resized, "--objects=4"),
    "64-pixels": partial(resized, "--size=64"),
    "billiards-paper": paper,
}
TABLES = {"default": default_table, "resized": resized_table, "paper": paper_table, "headline": headline_table}
