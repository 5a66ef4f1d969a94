"""`stove plan`: play a task with a planner or a fixed policy, and score it."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from stove_envs import Avoidance, Episodes, Task
from stove_envs.tasks import Policy, action_count, record
from stove_pl.config.schema import DataConfig
from stove_pl.control.agent import Agent, planner_named
from stove_pl.control.simulators import TrueSimulator
from stove_pl.data.readers import open_sources
from stove_pl.data.scenes import SCENES, SPLITS
from stove_pl.errors import StoveError
from stove_pl.report.animation import episodes_gif, has_panels
from stove_pl.runtime.files import write_bytes
from stove_pl.training.checkpoint import load, locate, provenance_of
from stove_pl.training.run_folder import check_replaceable

PLAN_FORMAT = 1
BASELINES = ("simulator", "random", "rest")
STEPS = 100  # of an episode of the avoidance task
EVALUATION, COLLECTION = len(SPLITS), len(SPLITS) + 1  # random streams, apart from those of the generated clips

Player = Callable[[list[Any]], Policy]  # from the environments that it will play in


@dataclass(frozen=True)
class Arena:
    """Episodes of at most `steps` steps in the environments that `make` gives."""

    make: Callable[[], Any]
    steps: int
    progress: bool = False
    between_steps: Callable[[], None] = lambda: None

    def play(self, player: Player, episodes: int, stream: list[int]) -> Episodes:
        environments = [self.make() for _ in range(episodes)]
        policy, shown = player(environments), self.progress and sys.stderr.isatty()
        with tqdm(desc=f"Playing {episodes} episodes", total=self.steps, leave=False, disable=not shown) as bar:

            def watched(*history: np.ndarray) -> np.ndarray:
                self.between_steps()
                bar.update()
                return policy(*history)

            return record(environments, watched, self.steps + 1, np.random.default_rng(stream))


def task_of(data: DataConfig) -> Task:
    scene = None if data.scene is None or data.path else SCENES.build(data.scene)
    if not isinstance(scene, Task):
        raise StoveError("there is no environment to act in; use a scene that has one, such as 'avoidance' or 'gym'")
    return scene


def model_player(agent: Agent) -> Player:
    """It never touches the environments."""
    return lambda environments: lambda frames, actions, playing: agent.act(frames, actions)


def baseline_player(name: str, planner: str, seed: int, rest: int = 0) -> Player:
    rng, search = np.random.default_rng(seed), planner_named(planner, learned=False)

    def player(environments: list[Any]) -> Policy:
        def policy(frames: np.ndarray, actions: np.ndarray, playing: np.ndarray) -> np.ndarray:
            if name == "random":
                return rng.integers(action_count(environments[0]), size=len(playing))
            if name == "rest":
                return np.full(len(playing), rest)
            states = np.concatenate([TrueSimulator.pack(environments[n].world) for n in playing])
            return search(TrueSimulator(environments[0].scene), states, rng)

        return policy

    return player


def score_returns(rewards: np.ndarray | None) -> dict[str, Any]:
    """The mean total reward of episodes (N, T-1), and its standard error."""
    assert rewards is not None
    totals = rewards.sum(1, dtype=float)
    error = float(totals.std(ddof=1)) / math.sqrt(len(totals)) if len(totals) > 1 else None
    return {"reward": float(totals.mean()), "standard_error": error, "episodes": len(totals)}


def plan(policy: str, planner: str, episodes: int, seed: int, gif: Path) -> dict[str, Any]:
    """Score a model on its own task, or one of `BASELINES` on the avoidance task."""
    if gif.suffix.lower() != ".gif":
        raise StoveError(f"the episodes are written as a GIF; did you mean --out {gif.parent / gif.stem}.gif?")
    check_replaceable(gif, "a GIF of earlier episodes", lambda path: has_panels(next(open_sources(path)[0].frames())))
    task: Task
    if policy in BASELINES:
        task, steps, player = Avoidance(), STEPS, baseline_player(policy, planner, seed)
    else:
        model = load(locate(policy, BASELINES))
        data = provenance_of(model).config.data
        player = model_player(Agent(model, planner, seed))
        task, steps = task_of(data), data.length - 1
    played = Arena(task.environment, steps, progress=True).play(player, episodes, [seed, EVALUATION])
    write_bytes(gif, episodes_gif(played))
    scores = score_returns(played.rewards)
    return {
        "format": PLAN_FORMAT,
        "policy": policy,
        "planner": None if policy in ("random", "rest") else planner,
        "seed": seed,
        "steps": steps,
        **scores,
        "collisions": abs(scores["reward"]) * STEPS / steps if isinstance(task, Avoidance) else None,
        "gif": str(gif),
    }


def as_text(results: dict[str, Any]) -> str:
    error = "" if results["standard_error"] is None else f" (standard error {results['standard_error']:.2f})"
    lines = [
        f"Reward in {results['steps']} steps, mean of {results['episodes']} episodes: {results['reward']:.2f}{error}"
    ]
    if results["collisions"] is not None:
        lines.append(f"Collisions per {STEPS} steps: {results['collisions']:.2f}")
    return "\n".join([*lines, f"The first episodes: {results['gif']}"])
