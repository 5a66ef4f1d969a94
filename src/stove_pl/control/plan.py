"""`stove plan`: play a task with a planner or a fixed policy, and score it."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stove_envs import GymTask, Task
from stove_pl.actions import ActionSpace
from stove_pl.config.checking import FIXED_POLICIES
from stove_pl.config.limits import check_settings
from stove_pl.config.presets import Preset, read_layers, stack
from stove_pl.config.registry import import_modules
from stove_pl.config.schema import DataConfig, flatten
from stove_pl.config.validation import validate
from stove_pl.control.agent import Agent
from stove_pl.control.arena import EVALUATION, Arena, score_returns
from stove_pl.control.players import Player, baseline_player, goal_player, model_player
from stove_pl.control.tasks import Goals, capabilities, episode_steps, find_goals, task_of
from stove_pl.data.readers import open_sources
from stove_pl.errors import StoveError
from stove_pl.models.inputs import counted
from stove_pl.report.animation import episodes_gif, has_panels
from stove_pl.runtime.files import write_bytes
from stove_pl.runtime.outputs import check_replaceable
from stove_pl.training.checkpoint import load, provenance_of
from stove_pl.training.run_folder import RUNS

PLAN_FORMAT = 1
STEPS = 100  # for which collisions are stated


def plan(
    policy: str,
    planner: str | None,
    episodes: int,
    seed: int,
    gif: Path | None,
    presets: Sequence[Preset] = (),
    steps: int | None = None,
) -> dict[str, Any]:
    """Score a model on its own task, or a fixed policy on the avoidance task, unless `presets` choose another."""
    if gif is not None and gif.suffix.lower() != ".gif":
        raise StoveError(f"the episodes are written as a GIF; did you mean --out {gif.parent / gif.stem}.gif?")
    if policy in FIXED_POLICIES:
        data = _chosen_data({"scene": "avoidance"}, presets)
        task, planner = task_of(data), planner or "held"
        if policy == "simulator" and not capabilities(task).simulates:
            raise StoveError("only the avoidance task has a simulator to plan in; use random, rest or a trained model")
        player = baseline_player(policy, planner, seed)
    else:
        agent = Agent(load(policy), planner, seed)
        config = provenance_of(agent.model).config
        own = config.data
        scene = own.scene.model_dump(mode="json") if own.scene and not own.path else None
        data = _chosen_data({"scene": scene, "length": own.length}, presets) if presets else own
        task = task_of(data)
        _check_actions(task, agent.simulator.space)
        goals = find_goals(task, None if presets else config.control.goal)
        player, planner = _player(agent, goals, planner, seed)
    gif = gif or _default_gif(policy, _task_name(task, data) if presets else None, planner, seed)
    check_replaceable(gif, "a GIF of earlier episodes", lambda path: has_panels(next(open_sources(path)[0].frames())))

    is_guess = steps is None and isinstance(task, GymTask)
    steps = steps or episode_steps(task, data)
    arena = Arena(task.environment, steps, progress=True, is_open_ended=is_guess)
    rewards, shown, _ = arena.score(player, episodes, [seed, EVALUATION])
    write_bytes(gif, episodes_gif(shown))
    scores = score_returns(rewards)
    return {
        "format": PLAN_FORMAT,
        "policy": policy,
        "task": _task_name(task, data),
        "planner": None if policy in ("random", "rest") else planner,
        "seed": seed,
        "steps": steps,
        **scores,
        "collisions": abs(scores["reward"]) * STEPS / steps if capabilities(task).counts_collisions else None,
        "gif": str(gif),
    }


def _player(agent: Agent, goals: Goals, planner: str | None, seed: int) -> tuple[Player, str]:
    """Give the player and its planner's name. It seeks the goals, if there are any."""
    if not goals.exist:
        return model_player(agent), agent.planner_name
    name = Agent(agent.model, planner, goal=goals.example).planner_name
    return goal_player(agent.model, planner, seed, goals.given), name


def _chosen_data(default: dict[str, Any], presets: Sequence[Preset]) -> DataConfig:
    """Give the data settings of `presets` over `default`. An id alone means a Gymnasium environment."""
    layers = read_layers(presets)
    given = flatten(stack(layers))
    if "data.scene.id" in given and "data.scene.name" not in given:
        layers.insert(0, {"data.scene": "gym"})
    imports = given.get("imports") or []
    import_modules([name.strip() for name in imports.split(",")] if isinstance(imports, str) else imports)
    data = validate(DataConfig, stack([{"data": default}, *layers])["data"], "data.")
    check_settings(flatten(data.model_dump(mode="json"), "data."))
    return data


def _check_actions(task: Task, known: ActionSpace) -> None:
    with task.environment() as environment:
        space = ActionSpace.of(environment.action_space)
    if (space.width, space.continuous) != (known.width, known.continuous):
        raise StoveError(f"the model knows {counted(known)}, but the task has {counted(space)}; use the model's own")


def _task_name(task: Task, data: DataConfig) -> str:
    assert data.scene is not None
    return task.id if isinstance(task, GymTask) else data.scene.name


def _default_gif(policy: str, task: str | None, planner: str, seed: int) -> Path:
    names = ["plan", Path(policy).resolve().stem, task and re.sub(r"[^\w.-]+", "_", task), planner, f"seed{seed}"]
    return RUNS / f"{'-'.join(filter(None, names))}.gif"


def as_text(results: dict[str, Any]) -> str:
    error = "" if results["standard_error"] is None else f" (standard error {results['standard_error']:.2f})"
    mean = f"mean of {results['episodes']} episodes"
    lines = [f"Reward in {results['steps']} steps, {mean}: {results['reward']:.2f}{error}"]
    if results["collisions"] is not None:
        lines.append(f"Collisions per {STEPS} steps: {results['collisions']:.2f}")
    return "\n".join([*lines, f"The first episodes: {results['gif']}"])
