"""Who can play in an arena: a model's agent, a planner in the simulator, or a fixed policy."""

from typing import Any

import numpy as np

from stove_envs.tasks import Policy
from stove_pl.actions import ActionSpace
from stove_pl.control.agent import Agent
from stove_pl.control.arena import Player
from stove_pl.control.planners import planner_named
from stove_pl.control.simulators import TrueSimulator


def model_player(agent: Agent) -> Player:
    """It never touches the environments."""
    return lambda environments: lambda frames, actions, playing: agent.act(frames, actions)


def baseline_player(name: str, planner: str, seed: int, rest: int = 0) -> Player:
    """`rest` is the resting action if they are discrete."""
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
