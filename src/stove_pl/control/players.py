"""The players of an arena: an agent, a planner in the true simulator, or a fixed policy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stove_envs.tasks import Policy
from stove_pl.actions import ActionSpace
from stove_pl.control.agent import Agent, planner_named
from stove_pl.control.simulators import TrueSimulator
from stove_pl.control.tasks import goal_of
from stove_pl.models import VideoModel

Player = Callable[[list[Any]], Policy]  # from the environments that it will play in


def goal_player(model: VideoModel, planner: str | None, seed: int, goal: np.ndarray | None) -> Player:
    """Make a player that plans toward one goal, or else toward the one that each environment pictures."""

    def player(environments: list[Any]) -> Policy:
        goals = np.array([goal_of(environment, goal) for environment in environments])
        agent: Any = Agent(model, planner, seed, goals)

        def policy(frames: np.ndarray, actions: np.ndarray, playing: np.ndarray) -> np.ndarray:
            agent.simulator.chosen = playing
            return agent.act(frames, actions)

        return policy

    return player


def model_player(agent: Agent) -> Player:
    """Make a player that plans in the model, and never touches the environments."""
    return lambda environments: lambda frames, actions, playing: agent.act(frames, actions)


def baseline_player(name: str, planner: str, seed: int, rest: int = 0) -> Player:
    """Make the player of a fixed policy. `rest` is the resting action, if the actions are discrete."""
    rng = np.random.default_rng(seed)
    search = planner_named(planner, learned=False)

    def player(environments: list[Any]) -> Policy:
        space = ActionSpace.of(environments[0].action_space)

        def policy(frames: np.ndarray, actions: np.ndarray, playing: np.ndarray) -> np.ndarray:
            if name == "random":
                return space.sample((len(playing),), rng)
            if name == "rest":
                return np.stack([space.rest(rest)] * len(playing))
            states = np.concatenate([TrueSimulator.pack(environments[n].world) for n in playing])
            return search(TrueSimulator(environments[0].scene), states, rng)

        return policy

    return player
