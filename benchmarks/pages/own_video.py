"""Videos of plain discs that the project's scenes did not draw."""

from functools import partial

from bench import Bench, Figures, Row
from markdown import Table, digits
from pages.laws import law_names
from records import read


def outside(laws: bool, bench: Bench) -> Figures:
    from scoring.outside_video import score

    first, second, third = (bench.outside(f"rnem/balls4mass_rnem{number}.gif") for number in (1, 2, 3))
    name = "rnem" if laws else "rnem-no-laws"
    train, test = bench.runs / f"{name}-train.npz", bench.runs / f"{name}-test.npz"
    bench.stove("import", first, second, "--crop=0,0,64,64", f"--out={train}")
    bench.stove("import", third, "--crop=0,0,64,64", f"--out={test}")
    flags = [] if laws else ["--dynamics.laws=false"]
    run = bench.train(name, "video", f"--data.path={train}", *flags)
    return run.cost | score(run.folder, test) | {"explanation": run.explanation()}


def recoloured(bench: Bench) -> Figures:
    from scoring.recoloured_billiards import write_videos

    videos, clips = bench.runs / "tables", bench.runs / "tables.npz"
    write_videos(videos)
    bench.stove("import", videos, f"--out={clips}")
    run = bench.train("recoloured", "video", f"--data.path={clips}")
    return run.figures | {"explanation": run.explanation()}


def outside_table() -> Table:
    rows: Table = [
        ("", "Laws", "Objects", "Pixels from the centroids", "Position error", "Linear", "Processor seconds")
    ]
    for row, label in {"rnem": "The default", "rnem-no-laws": "`--dynamics.laws=false`"}.items():
        run = read(f"own-video/{row}")
        figures = (run[name] for name in ("pixels_from_centroids", "position_error", "linear_error", "cpu_seconds"))
        rows.append((label, law_names(run["explanation"]), str(run["objects"]), *map(digits, figures)))
    return rows


def recoloured_table() -> Table:
    run = read("own-video/recoloured")
    figures = run["position_error"], run["linear"]["position_error"], run["cpu_seconds"]
    return [
        ("Laws", "Distance to its own detections", "Linear", "Processor seconds"),
        (law_names(run["explanation"]), *map(digits, figures)),
    ]


ROWS: dict[str, Row] = {
    "rnem": partial(outside, True),
    "rnem-no-laws": partial(outside, False),
    "recoloured": recoloured,
}
TABLES = {"outside-video": outside_table, "recoloured": recoloured_table}
