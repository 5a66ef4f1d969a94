"""The commands that act in a task."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

from stove_pl.cli.parser import IMPORTS, MODEL, Parser, at_most, names, whole
from stove_pl.cli.training import parse_training
from stove_pl.config.limits import MOST_EPISODES, MOST_FRAMES


def plan(arguments: list[str]) -> None:
    """Score a planner in a learned model or in the simulator, or a fixed policy."""
    epilog = "The scene's settings are flags too, such as --data.scene.id=CartPole-v1 or --data.scene.size=96."
    parser = Parser("plan", plan.__doc__, settings="data.", epilog=epilog)
    parser.add_argument("policy", metavar="MODEL", help=f"{MODEL}; or simulator, random or rest")
    parser.add_argument("presets", nargs="*", metavar="SCENE", help="a task (default: the model's own, or avoidance)")
    parser.add_argument("--planner", metavar="NAME", help="held, mcts, cem or your own (default: one that suits)")
    parser.add_argument(
        "--steps", metavar="N", type=at_most(MOST_FRAMES), help="the most of an episode (default: the task's own)"
    )
    parser.add_argument("--episodes", metavar="N", type=at_most(MOST_EPISODES), default=100, help="(default: 100)")
    parser.add_argument("--seed", metavar="N", type=whole, default=0, help="decides the episodes (default: 0)")
    parser.add_argument("--out", metavar="FILE.gif", type=Path, help="the first episodes (default: under runs/)")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument("--imports", metavar="LIST", type=names, default=[], help=IMPORTS)
    given = parser.parse(arguments)

    from stove_pl.config.registry import import_modules
    from stove_pl.control.plan import as_text
    from stove_pl.control.plan import plan as workflow

    presets = [*given.presets, given.settings] if given.settings else given.presets
    with redirect_stdout(sys.stderr):
        import_modules(given.imports)
        results = workflow(given.policy, given.planner, given.episodes, given.seed, given.out, presets, given.steps)
    print(json.dumps(results) if given.json else as_text(results))


def play(arguments: list[str]) -> None:
    """Play a task in a window, beside the model's imagination of it."""
    parser = Parser("play", play.__doc__)
    parser.add_argument("model", metavar="MODEL", nargs="?", default="avoidance", help=f"{MODEL} (default: avoidance)")
    parser.add_argument("--seed", metavar="N", type=whole, default=0, help="decides the episodes (default: 0)")
    parser.add_argument("--imports", metavar="LIST", type=names, default=[], help=IMPORTS)
    given = parser.parse(arguments)

    from stove_pl.config.registry import import_modules
    from stove_pl.control.window import play as workflow

    import_modules(given.imports)
    game = workflow(given.model, given.seed)
    print(f"Reward {game.total:g} in {game.steps} steps.")


def control(arguments: list[str]) -> None:
    """Learn to act: with the paper's loop of planning and refitting, online, or with PPO."""
    presets, out = parse_training(arguments, control)

    from stove_pl.control.loop import control as workflow
    from stove_pl.report import tables

    run = workflow(*presets, out=out)
    print(f"\n{tables.aligned(tables.control([run.results]))}\n\nReport: {run.folder / 'report.html'}")
