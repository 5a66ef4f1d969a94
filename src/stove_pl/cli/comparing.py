"""The commands that compare runs."""

from pathlib import Path

from stove_pl.cli.parser import IMPORTS, Parser, at_most, names, wholes
from stove_pl.config.limits import MOST_JOBS
from stove_pl.errors import StoveError
from stove_pl.runtime.threads import cores


def report(arguments: list[str]) -> None:
    """Compare training runs, or runs of 'stove control', in a table and a page."""
    parser = Parser("report", report.__doc__)
    parser.add_argument(
        "runs", nargs="+", metavar="RUN", type=Path, help="run folders, their results as JSON, checkpoints, or sweeps"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, default=Path("runs/report"), help="(default: runs/report)")
    parser.add_argument("--imports", metavar="LIST", type=names, default=[], help=IMPORTS)
    given = parser.parse(arguments)

    from stove_pl.config.registry import import_modules

    import_modules(given.imports)
    _print_comparison(given.runs, given.out)


def reproduce(arguments: list[str]) -> None:
    """Train the missing rows of the paper's table, and compare them."""
    epilog = "Each run gets about 15 minutes of one core. Settings, as for 'stove train', apply to all runs."
    parser = Parser("reproduce", reproduce.__doc__, settings="", epilog=epilog)
    parser.add_argument("overlays", nargs="*", metavar="OVERLAY", help="presets or YAML files for all runs")
    parser.add_argument("--published", action="store_true", help="use the published schedules, which need a GPU")
    parser.add_argument("--rows", metavar="LIST", type=names, default=[], help="such as 'paper,vrnn' (default: all)")
    parser.add_argument("--scenes", metavar="LIST", type=names, default=[], help="billiards, gravity (default: both)")
    parser.add_argument("--seeds", metavar="LIST", type=wholes, default=[], help="(default: each row's own)")
    parser.add_argument(
        "--parallel", metavar="N", type=at_most(MOST_JOBS), help="(default: one a core; 1 with --published)"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="(default: runs/table or runs/table-published)")
    given = parser.parse(arguments)

    from stove_pl.studies.reproduce import entries, train_missing

    out = (given.out or Path("runs/table-published" if given.published else "runs/table")).expanduser()
    table = entries(out, given.scenes, given.rows, given.seeds, given.published, [*given.overlays, given.settings])
    failures = train_missing(table, given.parallel or (1 if given.published else cores()))
    if finished := [entry.folder for entry in table if entry.finished()]:
        _print_comparison(finished, out / "report")
    if failures:
        raise StoveError(f"{len(failures)} of the runs failed; see their train.log. The first was {failures[0]}")


def _print_comparison(runs: list[Path], out: Path) -> None:
    from stove_pl.studies.compare import compare

    print(f"{compare(runs, out)}\n\nReport: {out / 'report.html'}")
