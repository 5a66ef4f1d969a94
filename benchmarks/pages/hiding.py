"""The tracker `fit` on scenes whose objects hide, enter and leave."""

from functools import partial

from bench import Bench, Figures, Finished, Row, brief
from markdown import Table, digits, percent
from records import read

GSWM = ("interaction", "occlusion", "two-layer", "two-layer-dense")


def on_official_files(preset: str, run: Finished, bench: Bench) -> Figures:
    official = bench.json("evaluate", run.folder, "--data", bench.outside(f"gswm_{preset}.npz"), "--frames=0")
    return run.figures | {"official": brief(official)}


def gswm(preset: str, bench: Bench) -> Figures:
    return on_official_files(preset, bench.preset(preset), bench)


def tracked(run: Figures) -> list[str]:
    return [f"{run['gswm_error']:.3f}", percent(run["count_right"]), f"{run['mota']:.3f}", f"{run['fg_ari']:.3f}"]


def scenes_table() -> Table:
    rows: Table = [("Preset", "`gswm_error`", "Count right", "MOTA", "FG-ARI", "On G-SWM's files", "Seconds")]
    for preset in (*GSWM, "window", "curtain"):
        run = read(f"hiding/{preset}-seed0" if preset in GSWM else f"hiding/{preset}")
        official = f"{run['official']['gswm_error']:.3f}" if preset in GSWM else "–"
        rows.append((f"`{preset}`", *tracked(run), official, digits(run["cpu_seconds"])))
    return rows


ROWS: dict[str, Row] = {
    **{f"{preset}-seed0": partial(gswm, preset) for preset in GSWM},
    "window": lambda bench: bench.preset("window").figures,
    "curtain": lambda bench: bench.preset("curtain").figures,
}
TABLES = {"hiding-scenes": scenes_table}
