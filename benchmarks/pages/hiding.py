"""docs/hiding.md: the tracker `fit` on scenes whose objects hide, enter and leave."""

from functools import partial

import numpy as np

from bench import Bench, Figures, Finished, Row, brief
from markdown import Table, digits, percent
from records import read

GSWM = ("interaction", "occlusion", "two-layer", "two-layer-dense")


def on_official_files(preset: str, run: Finished, bench: Bench) -> Figures:
    official = bench.json("evaluate", run.folder, "--data", bench.outside(f"gswm_{preset}.npz"), "--frames=0")
    return run.figures | {"official": brief(official)}


def gswm(preset: str, bench: Bench) -> Figures:
    return on_official_files(preset, bench.preset(preset), bench)


def from_array(preset: str, bench: Bench) -> Figures:
    """`stove train video`, which knows nothing of the scene but its training frames."""
    import stove_pl
    from stove_pl.data import Videos

    np.save(path := bench.runs / f"{preset}.npy", Videos(stove_pl.configure(preset).data).train.frames)
    return on_official_files(preset, bench.train(f"{preset}-array", "video", f"--data.path={path}"), bench)


def curtain(bench: Bench) -> Figures:
    from scoring.hiding import identities_kept

    run = bench.preset("curtain")
    return run.figures | identities_kept(run.folder)


def more_balls(bench: Bench) -> Figures:
    run = bench.train("window-five", "window", "--data.scene.objects=5")
    return brief(bench.json("evaluate", run.folder, "--objects=9", "--frames=0"))


def speed(bench: Bench) -> Figures:
    from scoring.hiding import milliseconds

    return milliseconds(bench.preset("two-layer").folder)


def tracked(run: Figures) -> list[str]:
    return [f"{run['gswm_error']:.3f}", percent(run["count_right"]), f"{run['mota']:.3f}", f"{run['fg_ari']:.3f}"]


def scenes_table() -> Table:
    rows: Table = [("Preset", "`gswm_error`", "Count right", "MOTA", "FG-ARI", "Processor seconds", "GB")]
    for preset in (*GSWM, "window", "curtain"):
        run = read(f"hiding/{preset}-seed0" if preset in GSWM else f"hiding/{preset}")
        rows.append((f"`{preset}`", *tracked(run), digits(run["cpu_seconds"]), digits(run["gigabytes"])))
    return [*rows, ("`window`, trained on up to 5 balls", *tracked(read("hiding/more-balls")), "–", "–")]


def official_table() -> Table:
    def cells(run: str) -> list[Figures]:
        return [read(f"hiding/{preset}-{run}")["official"] for preset in GSWM]

    labels = {"seed0": "Error", "array": "Error after `stove train video`"}
    errors = [(label, *(f"{scores['gswm_error']:.3f}" for scores in cells(run))) for run, label in labels.items()]
    counts = ("Count right", *(percent(scores["count_right"]) for scores in cells("seed0")))
    return [("On G-SWM's files", *(f"`{preset}`" for preset in GSWM)), counts, *errors]


def others_table() -> Table:
    curtain, times = read("hiding/curtain"), read("hiding/speed")
    return [
        ("", ""),
        (
            "Balls that come out from behind the curtain as themselves",
            percent(curtain["identities_kept"], 1),
        ),
        ("Milliseconds of a core to track a frame of `two-layer`", digits(times["one_clip"])),
        ("The same among eight clips", digits(times["eight_clips"])),
    ]


ROWS: dict[str, Row] = {
    **{f"{preset}-seed0": partial(gswm, preset) for preset in GSWM},
    **{f"{preset}-array": partial(from_array, preset) for preset in GSWM},
    "window": lambda bench: bench.preset("window").figures,
    "curtain": curtain,
    "more-balls": more_balls,
    "speed": speed,
}
TABLES = {"hiding-scenes": scenes_table, "hiding-official": official_table, "hiding-others": others_table}
