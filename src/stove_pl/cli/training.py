"""The commands that train and score models."""

import json
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from typing import Any

from stove_pl.cli.mistakes import checked_early
from stove_pl.cli.parser import IMPORTS, MODEL, Parser, add_framing, add_selection, count, cuts_of, point, whole, wholes
from stove_pl.config.limits import MOST_JOBS, check_limit
from stove_pl.config.presets import parse_value, shipped
from stove_pl.errors import StoveError, Unexplained, check_exists
from stove_pl.runtime.checkpoints import check_model_exists
from stove_pl.runtime.tuning import quick_imports
from stove_pl.training.preparation import preparing


def train(arguments: list[str]) -> None:
    """Train a model, or continue an interrupted run."""
    seeds, arguments = _take_seeds(arguments)
    presets, out = parse_training(arguments)
    config = checked_early(presets)
    if seeds:
        from stove_pl.studies.seeds import summary, train_seeds

        print(f"\n{summary(train_seeds(presets, arguments, seeds, out))}")
        return

    with preparing(config):
        with quick_imports():
            from stove_pl.report.tables import as_text
            from stove_pl.training.train import train as workflow
        run = workflow(*presets, out=out)
    report = run.folder / "report.html"
    _print(f"\n{as_text(run.results)}\n\n{f'Report: {report}' if report.exists() else f'Run folder: {run.folder}'}")


def _take_seeds(arguments: list[str]) -> tuple[list[int], list[str]]:
    """Give the seeds of `--seeds`, and the arguments that the run of each gets."""
    parser = Parser("train", None)
    parser.add_argument("--seeds", type=wholes, default=[])
    if {"-h", "--help"} & set(arguments):
        return [], arguments
    given, others = parser.parse_known_args(arguments)
    if given.seeds and any(argument.partition("=")[0] == "--seed" for argument in others):
        raise StoveError("--seed and --seeds exclude each other; give one of them")
    check_limit("the number of --seeds", len(given.seeds), MOST_JOBS)
    return given.seeds, others


def parse_training(arguments: list[str], command: Callable[[list[str]], None] = train) -> tuple[list[Any], str | None]:
    """Parse the arguments of `stove train` or `stove control` into presets for `configure`, and the run folder."""
    epilog = (
        "Any other setting is a flag too, such as --dynamics.steps=3000; docs/reference/configuration.md lists them."
    )
    parser = Parser(command.__name__, command.__doc__, settings="", epilog=epilog)
    parser.add_argument("presets", nargs="+", metavar="PRESET", help=f"YAML files, or {', '.join(shipped())}")
    parser.option("--out", "DIR", str, "the run folder (default: under runs/, named for the settings)")
    parser.option("--seed", "N", str, "decides the first weights, the batches and the noise")
    if command is train:
        parser.option("--seeds", "LIST", str, "such as 0,1,2: run each, and give the mean and deviation")
    parser.option("--init", "MODEL", str, f"start from {MODEL}")
    parser.option("--stages", "LIST", str, "such as 'dynamics' or 'discover,sharpen,dynamics,joint'")
    parser.option("--imports", "LIST", str, IMPORTS)
    if command is train:  # for a video as --data.path
        add_selection(parser)
        add_framing(parser)
        parser.option("--point", "X,Y[,FRAME]", point, "keep the object there; repeatable", action="extend")
    given = parser.parse(arguments)
    if getattr(given, "seeds", None):
        raise StoveError("a trial is one run, so it takes no --seeds; list `seed` among the sweep's parameters")
    named = {name: getattr(given, name) for name in ("seed", "init", "stages", "imports")}
    settings = given.settings | {name: parse_value(text) for name, text in named.items() if text is not None}
    settings |= {f"data.video.{name}": value for name, value in cuts_of(given).items()}
    settings |= {"data.points": given.point} if getattr(given, "point", None) else {}
    return [*given.presets, settings], given.out


def evaluate(arguments: list[str]) -> None:
    """Score a model with the paper's protocol."""
    parser = Parser("evaluate", evaluate.__doc__, settings="trainer.", epilog="--trainer.devices=N shares the work.")
    parser.add_argument("model", metavar="MODEL", help=MODEL)
    parser.option("--data", "CLIPS", str, "a clips file or a video (default: the model's own test set)")
    parser.option("--given", "N", count, "frames to show (default: 8)", default=8)
    parser.option("--horizon", "N", count, "predicted frames to sum errors over (default: 10)")
    parser.add_resizing()
    parser.option("--frames", "N", whole, "the length of the long run; 0 for none")
    parser.option("--sequences", "N", count, "how many take part in the long run")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_imports()
    given = parser.parse(arguments)
    check_model_exists(given.model)
    check_exists("the video", given.data)

    with quick_imports():
        from stove_pl.report.tables import as_text
        from stove_pl.studies.evaluate import evaluate as workflow

    trainer = {key.removeprefix("trainer."): value for key, value in given.settings.items()}
    # Whatever a user's own parts print must not end up in the JSON. The table has the warnings already.
    with (
        redirect_stdout(sys.stderr),
        nullcontext() if given.json else warnings.catch_warnings(action="ignore", category=Unexplained),
    ):
        options = {key: vars(given)[key] for key in ("frames", "sequences", "given", "horizon", "objects", "size")}
        results = workflow(given.model, given.data, trainer=trainer, **options)
    _print(json.dumps(results) if given.json else as_text(results))


def _print(text: str) -> None:
    """Print once, however many ranks there are."""
    from lightning_fabric.utilities.rank_zero import rank_zero_only

    rank_zero_only(print)(text)
