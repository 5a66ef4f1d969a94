"""Planning with the physics that is learned."""

from functools import partial
from statistics import fmean

import numpy as np
from PIL import Image

from bench import Bench, Figures, Row
from markdown import Table, digits, percent, with_error
from records import read_all

SEEDS = (0, 1, 2)
STEPS = {"Pendulum-v1": 400, "CartPole-v1": 500, "MountainCar-v0": 10000, "Acrobot-v1": 10000, "LunarLander-v3": 10000}
GOAL_STEPS = 1000
PUSHT = "gym_pusht/PushT-v0"


def learned(name: str, arguments: tuple[str, ...], seed: int, bench: Bench) -> Figures:
    run = bench.control(f"{name}-seed{seed}", *arguments, f"--seed={seed}")
    scores = {name: run.results.get(name) for name in ("reward", "standard_error", "episodes", "success", "baselines")}
    return scores | run.cost | {"explanation": run.explanation()}


def pusht(seed: int, bench: Bench) -> Figures:
    """The goal is a frame with the block on the target."""
    import gym_pusht  # noqa: F401
    import gymnasium

    task = gymnasium.make(PUSHT, obs_type="pixels").unwrapped
    task.reset(seed=0)
    task.block.angle = task.goal_pose[2]
    task.block.position, task.agent.position = tuple(task.goal_pose[:2]), (60, 60)
    task.space.step(1e-3)
    Image.fromarray(np.asarray(task.get_obs())).save(goal := bench.runs / "pusht-goal.png")
    scene = "--imports=gym_pusht", f"--data.scene.id={PUSHT}", "--data.scene.options.obs_type=pixels"
    control = f"--control.samples={GOAL_STEPS}", f"--control.goal={goal}", "--control.goals=100"
    return learned("pusht", ("gym", "online", *scene, *control), seed, bench)


def minutes(runs: list[Figures]) -> str:
    return digits(max(run["cpu_seconds"] for run in runs) / 60)


def rewards_table() -> Table:
    rows: Table = [("Task", "Steps", "Random", "Ours, by seed", "Most minutes")]
    for task, steps in STEPS.items():
        runs = read_all(f"mechanisms/{task}-seed*")
        random, ours = fmean(run["baselines"]["random"] for run in runs), (f"{run['reward']:.0f}" for run in runs)
        rows.append((task, f"{steps:,}", f"{random:.0f}", ", ".join(ours), minutes(runs)))
    return rows


def goals_table() -> Table:
    rows: Table = [("Task", "Goals", "Reached, by seed", "Most minutes")]
    for task, label in {"push": "`push`", "pusht": "gym-pusht"}.items():
        runs = read_all(f"mechanisms/{task}-seed*")
        rows.append(
            (label, str(runs[0]["episodes"]), ", ".join(percent(run["success"]) for run in runs), minutes(runs))
        )
    return rows


def pendulum_table() -> Table:
    laws = (law for run in read_all("mechanisms/Pendulum-v1-seed*") for law in run["explanation"]["laws"])
    found = [law["parameters"]["gravity_over_length"] for law in laws if law["name"] == "uniform"]
    return [("True", "Found, by seed"), ("0.0375", ", ".join(with_error(own["value"], own["error"]) for own in found))]


TASKS = {task: ("gym", "online", f"--data.scene.id={task}", f"--control.samples={n}") for task, n in STEPS.items()}
TASKS["push"] = "push", "online", f"--control.samples={GOAL_STEPS}"
ROWS: dict[str, Row] = {
    **{
        f"{task}-seed{seed}": partial(learned, task, arguments, seed)
        for task, arguments in TASKS.items()
        for seed in SEEDS
    },
    **{f"pusht-seed{seed}": partial(pusht, seed) for seed in SEEDS},
}
TABLES = {"mechanism-rewards": rewards_table, "mechanism-goals": goals_table, "mechanism-pendulum": pendulum_table}
