"""The commands that act in a task."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

from stove_pl.cli.mistakes import checked_early
from stove_pl.cli.parser import MODEL, Parser, at_most, whole
from stove_pl.cli.training import parse_training
from stove_pl.config.checking import FIXED_POLICIES
from stove_pl.config.limits import MOST_EPISODES, MOST_FRAMES
from stove_pl.config.presets import read_layers
from stove_pl.runtime.checkpoints import check_model_exists


def plan(arguments: list[str]) -> None:
    """Score a planner in a learned model or in the simulator, or a fixed policy."""
    epilog = "The scene's settings are flags too, such as --data.scene.id=CartPole-v1 or --data.scene.size=96."
    parser = Parser("plan", plan.__doc__, settings="data.", epilog=epilog)
    parser.add_argument("policy", metavar="MODEL", help=f"{MODEL}; or simulator, random or rest")
    parser.add_argument("presets", nargs="*", metavar="SCENE", help="a task (default: the model's own, or avoidance)")
    parser.option("--planner", "NAME", str, "held, mcts, cem or your own (default: one that suits)")
    parser.option("--steps", "N", at_most(MOST_FRAMES), "the most of an episode (default: the task's own)")
    parser.option("--episodes", "N", at_most(MOST_EPISODES), "(default: 100)", default=100)
    parser.option("--seed", "N", whole, "decides the episodes (default: 0)", default=0)
    parser.option("--out", "FILE.gif", Path, "the first episodes (default: under runs/)")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_imports()
    given = parser.parse(arguments)
    check_model_exists(given.policy, FIXED_POLICIES)
    read_layers(given.presets)

    from stove_pl.control.plan import as_text
    from stove_pl.control.plan import plan as workflow

    presets = [*given.presets, given.settings] if given.settings else given.presets
    with redirect_stdout(sys.stderr):
        results = workflow(given.policy, given.planner, given.episodes, given.seed, given.out, presets, given.steps)
    print(json.dumps(results) if given.json else as_text(results))


def play(arguments: list[str]) -> None:
    """Play a task in a window, beside the model's imagination of it."""
    parser = Parser("play", play.__doc__)
    parser.add_argument("model", metavar="MODEL", nargs="?", default="avoidance", help=f"{MODEL} (default: avoidance)")
    parser.option("--seed", "N", whole, "decides the episodes (default: 0)", default=0)
    parser.add_imports()
    given = parser.parse(arguments)
    check_model_exists(given.model)

    from stove_pl.control.window import play as workflow

    game = workflow(given.model, given.seed)
    print(f"Reward {game.total:g} in {game.steps} steps.")


def control(arguments: list[str]) -> None:
    """Learn to act: with the paper's loop of planning and refitting, online, or with PPO."""
    presets, out = parse_training(arguments, control)
    checked_early(presets)

    from stove_pl.control.loop import control as workflow
    from stove_pl.report import tables
    from stove_pl.report.table_formats import aligned

    run = workflow(*presets, out=out)
    verdict, table = tables.control_verdict(run.results), aligned(tables.control([run.results]))
    print(f"\n{verdict}\n\n{table}\n\nReport: {run.folder / 'report.html'}")
