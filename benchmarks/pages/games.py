"""Learning online."""

from functools import partial
from statistics import fmean

from bench import Bench, Figures, Row
from markdown import Table, over_seeds
from records import read, read_all

SEEDS = (0, 1, 2)
PUBLISHED = read("games/published")["games"]
# Gameworld's score is the sum while learning, so its closing episodes are as few as can be.
GAMEWORLD = ("gym", "online", "--imports=gameworld.envs", "--control.episodes=2")
TASKS = {
    **{game: (*GAMEWORLD, f"--data.scene.id=Gameworld-{game}-v0") for game in PUBLISHED},
    "avoidance": ("avoidance", "online", "--control.episodes=100", "--control.samples=2000"),
}


def learned(task: str, seed: int, bench: Bench) -> Figures:
    run = bench.control(f"{task}-online-seed{seed}", *TASKS[task], f"--seed={seed}")
    scores = {name: run.results[name] for name in ("seed", "cumulative_reward", "reward", "episodes", "baselines")}
    return scores | run.cost | {"sums": [point["cumulative_reward"] for point in run.results["curves"]["control"]]}


def gameworld_table() -> Table:
    rows: Table = [("Game", "First run", "Ours", "BBF", "DreamerV3", "AXIOM", "Ours is not above")]
    for game, published in PUBLISHED.items():
        sums = [run["cumulative_reward"] for run in read_all(f"games/{game}-seed*")]
        first = "".join(f"{run['cumulative_reward']:.0f}" for run in read_all(f"games/first-{game}"))
        theirs = [f"{level} ± {deviation}" for level, deviation in published.values()]
        losses = ", ".join(name for name, (level, _) in published.items() if fmean(sums) <= level)
        rows.append((game, first, over_seeds(sums, 0), *theirs, losses))
    return rows


def others_table() -> Table:
    rows: Table = [("Task", "Episodes", "Random", "Ours, by seed")]
    for task in (task for task in TASKS if task not in PUBLISHED):
        runs = read_all(f"games/{task}-seed*")
        random = fmean(run["baselines"]["random"] for run in runs)
        places = 2 if abs(random) < 10 else 0
        ours = ", ".join(f"{run['reward']:z.{places}f}" for run in runs)
        rows.append((task, str(runs[0]["episodes"]), f"{random:.{places}f}", ours))
    return rows


ROWS: dict[str, Row] = {
    f"{task}-seed{seed}": partial(learned, task, seed)
    for task in TASKS
    for seed in SEEDS[: 3 if task in PUBLISHED else 2]
}
TABLES = {"gameworld": gameworld_table, "other-games": others_table}
