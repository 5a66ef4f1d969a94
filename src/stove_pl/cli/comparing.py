"""The commands that compare runs, and those that train many to compare."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from stove_pl.cli.parser import Parser, at_most, names, wholes
from stove_pl.cli.training import parse_training
from stove_pl.config.limits import MOST_JOBS, MOST_TRIALS
from stove_pl.config.presets import find, read_layers, read_yaml, shipped
from stove_pl.config.validation import validate
from stove_pl.errors import BadValue, StoveError, check_exists
from stove_pl.runtime.tuning import cores


def report(arguments: list[str]) -> None:
    """Compare training runs, or runs of 'stove control', in a table and a page."""
    parser = Parser("report", report.__doc__)
    kinds = "run folders, their results as JSON, checkpoints, or sweeps; NAME=RUN names the row"
    parser.add_argument("runs", nargs="+", metavar="RUN", type=_named_run, help=kinds)
    parser.option("--out", "DIR", Path, "(default: runs/report)", default=Path("runs/report"))
    parser.add_imports()
    given = parser.parse(arguments)
    check_exists("the run", *(path for _, path in given.runs))

    _print_comparison(given.runs, given.out)


def _named_run(text: str) -> tuple[str | None, Path]:
    """Parse RUN or NAME=RUN. Both may hold an equals sign, so the longest end that exists is the path."""
    splits = [(None, text), *((text[:at], text[at + 1 :]) for at, sign in enumerate(text) if sign == "=")]
    existing = (split for split in splits if split[1] and Path(split[1]).expanduser().exists())
    name, path = next(existing, splits[-1] if splits[-1][1] else splits[0])
    return name, Path(path)


def reproduce(arguments: list[str]) -> None:
    """Train the missing rows of the paper's table, and compare them."""
    epilog = "A run gets up to about 15 minutes of one core. Settings, as for 'stove train', apply to all runs."
    parser = Parser("reproduce", reproduce.__doc__, settings="", epilog=epilog)
    parser.add_argument("overlays", nargs="*", metavar="OVERLAY", help="presets or YAML files for all runs")
    parser.add_argument("--published", action="store_true", help="use the published schedules, which need a GPU")
    parser.option("--rows", "LIST", names, "such as 'paper,vrnn' (default: all)", default=[])
    parser.option("--scenes", "LIST", names, "billiards, gravity (default: both)", default=[])
    parser.option("--seeds", "LIST", wholes, "(default: each row's own)", default=[])
    parser.option("--parallel", "N", at_most(MOST_JOBS), "(default: one a core; 1 with --published)")
    parser.option("--out", "DIR", Path, "(default: runs/table or runs/table-published)")
    given = parser.parse(arguments)
    read_layers(given.overlays)

    from stove_pl.studies.reproduce import entries, train_missing

    out = (given.out or Path("runs/table-published" if given.published else "runs/table")).expanduser()
    table = entries(out, given.scenes, given.rows, given.seeds, given.published, [*given.overlays, given.settings])
    failures = train_missing(table, given.parallel or (1 if given.published else cores()))
    if finished := [(None, entry.folder) for entry in table if entry.finished()]:
        _print_comparison(finished, out / "report")
    if failures:
        raise StoveError(f"{len(failures)} of the runs failed; see their train.log. The first was {failures[0]}")


def _print_comparison(runs: Sequence[tuple[str | None, Path]], out: Path) -> None:
    from stove_pl.studies.compare import compare

    print(f"{compare(runs, out)}\n\nReport: {out / 'report.html'}")


def sweep(arguments: list[str]) -> None:
    """Run a W&B sweep file here, without an account, or continue it."""
    parser = Parser("sweep", sweep.__doc__, settings="", epilog="Settings, as for 'stove train', apply to all trials.")
    parser.add_argument("file", metavar="FILE", help=f"a sweep file, or {', '.join(shipped('sweeps'))}")
    parser.add_argument("overlays", nargs="*", metavar="OVERLAY", help="presets or YAML files for all trials")
    parser.option("--out", "DIR", Path, "the sweep's folder (default: under runs/)")
    parser.option("--trials", "N", at_most(MOST_TRIALS), "how many in all (default: the file's run_cap)")
    parser.option("--parallel", "N", at_most(MOST_JOBS), "how many at a time (default: 1)", default=1)
    given = parser.parse(arguments)
    file = find(given.file, "sweep", "sweeps")
    read_layers(given.overlays)

    from stove_pl.studies.ledger import sweep_digest
    from stove_pl.studies.sweep import ranking
    from stove_pl.studies.sweep import sweep as workflow
    from stove_pl.studies.sweep_file import SweepFile
    from stove_pl.training.configure import configure
    from stove_pl.training.run_folder import RUNS

    search = validate(SweepFile, read_yaml(file), file=file)
    shared = [*search.arguments, *given.overlays, *(f"--{key}={value}" for key, value in given.settings.items())]
    config = configure(*parse_training(shared)[0])
    with suppress(BadValue):  # that fails one trial, but a misspelt key would fail them all
        configure(*parse_training([*shared, *search.flags(search.corner())])[0])
    out = given.out or RUNS / f"sweep-{file.stem}-{sweep_digest(search, shared)[:8]}"
    ranked = workflow(search, shared, config, out, given.trials, given.parallel)
    print(f"\n{ranking(ranked, search.metric.name)}")
    if ranked[0].mean is not None:
        print(f"\nThe best settings are in {out / 'best.yaml'}, and their model is in {out / ranked[0].first.name}.")
