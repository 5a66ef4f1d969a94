"""One function per command: its arguments, the workflow it calls, and what it prints.

Workflows are imported after parsing, so that help and usage errors do not wait for torch.
"""

import json
import sys
from contextlib import redirect_stdout
from importlib.metadata import version

from stove_pl.cli.parser import Parser
from stove_pl.errors import StoveError, suggest

MODEL = "a shipped model's name, a run folder or a checkpoint"
IMPORTS = "modules or .py files that register parts of your own, separated by commas"


def train(arguments: list[str]) -> None:
    """Train a model, or continue an interrupted run."""
    from stove_pl.config.presets import shipped

    epilog = "Any other setting is a flag too, such as --dynamics.steps=3000; docs/configuration.md lists them."
    parser = Parser("train", train.__doc__, settings="", epilog=epilog)
    parser.add_argument("presets", nargs="+", metavar="PRESET", help=f"YAML files, or {', '.join(shipped())}")
    parser.add_argument("--out", metavar="DIR", help="the run folder (default: under runs/, named for the settings)")
    parser.add_argument("--seed", metavar="N", help="decides the first weights, the batches and the noise")
    parser.add_argument("--init", metavar="MODEL", help=f"start from {MODEL}")
    parser.add_argument("--stages", metavar="LIST", help="such as 'dynamics' or 'discover,sharpen,dynamics,joint'")
    parser.add_argument("--imports", metavar="LIST", help=IMPORTS)
    given = parser.parse(arguments)
    named = {name: getattr(given, name) for name in ("seed", "init", "stages", "imports")}

    from stove_pl.report.results import as_text
    from stove_pl.workflows.train import train as workflow

    settings = given.settings | {name: value for name, value in named.items() if value is not None}
    run = workflow(*given.presets, settings, out=given.out)
    _print(f"\n{as_text(run.results)}\n\nReport: {run.folder / 'report.html'}")


def evaluate(arguments: list[str]) -> None:
    """Score a model with the paper's protocol."""
    parser = Parser("evaluate", evaluate.__doc__, settings="trainer.", epilog="--trainer.devices=N shares the work.")
    parser.add_argument("model", metavar="MODEL", help=MODEL)
    parser.add_argument("--data", metavar="CLIPS", help="an .npz clips file (default: the model's own test set)")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument("--imports", metavar="LIST", default="", help=IMPORTS)
    given = parser.parse(arguments)

    from stove_pl.config.registry import import_modules
    from stove_pl.report.results import as_text
    from stove_pl.workflows.evaluate import evaluate as workflow

    trainer = {key.removeprefix("trainer."): value for key, value in given.settings.items()}
    with redirect_stdout(sys.stderr):  # whatever a user's own parts print must not end up in the JSON
        import_modules(filter(None, given.imports.split(",")))
        results = workflow(given.model, given.data, trainer)
    _print(json.dumps(results) if given.json else as_text(results))


def generate(arguments: list[str]) -> None:
    """Simulate a scene into a clips file."""
    epilog = "Data settings are flags too, such as --data.train=100, --data.length=50 or --data.scene.objects=4."
    parser = Parser("generate", generate.__doc__, settings="data.", epilog=epilog)
    parser.add_argument("presets", nargs="+", metavar="SCENE", help="a scene's preset, then overlays or YAML files")
    parser.add_argument("--out", metavar="CLIPS.npz", required=True, help="the file to write")
    parser.add_argument("--split", choices=["train", "validation", "test"], default="train", help="(default: train)")
    parser.add_argument("--seed", metavar="N", help="the same as --data.seed")
    parser.add_argument("--imports", metavar="LIST", help=IMPORTS)
    given = parser.parse(arguments)
    named = {key: value for key, value in {"data.seed": given.seed, "imports": given.imports}.items() if value}

    from stove_pl.workflows.generate import generate as workflow

    count, length, height, width, _ = workflow([*given.presets, given.settings | named], given.split, given.out)
    print(f"Wrote {count} clips of {length} frames, {width} x {height} pixels, to {given.out}")


COMMANDS = {command.__name__: command for command in (train, evaluate, generate)}


def run(arguments: list[str]) -> None:
    name = arguments[0] if arguments else "--help"
    if name in ("-h", "--help"):
        commands = "\n".join(f"  {name:<10}{command.__doc__}" for name, command in COMMANDS.items())
        print(f"usage: stove COMMAND ...\n\n{commands}\n\n'stove COMMAND --help' shows a command's arguments.")
    elif name == "--version":
        print(f"stove-pl {version('stove-pl')}")
    elif name in COMMANDS:
        COMMANDS[name](arguments[1:])
    else:
        raise StoveError(f"unknown command '{name}'; {suggest(name, COMMANDS)}")


def _print(text: str) -> None:
    """Print once, however many ranks there are."""
    from lightning_fabric.utilities.rank_zero import rank_zero_only

    rank_zero_only(print)(text)
