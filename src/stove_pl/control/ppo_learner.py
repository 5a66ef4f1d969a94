"""Rounds of PPO. The agent itself, in `ppo.py`, needs an optional library."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stove_envs import Task
from stove_pl.config.schema import Config
from stove_pl.control.arena import COLLECTION, EVALUATION, Arena, score_returns
from stove_pl.control.learner import ROUNDS_FORMAT, Learner, Round, seconds_so_far
from stove_pl.control.tasks import capabilities
from stove_pl.errors import StoveError
from stove_pl.runtime.cluster import Cluster
from stove_pl.training.storage import read_tensors, write_tensors

GROWTH_DIVISOR = 20  # a round adds the samples so far over this, and at least `control.round`


class PPOLearner(Learner):
    """This is the model-free baseline. `seconds` is the processor time of its training alone."""

    def __init__(self, config: Config, task: Task, arena: Arena, folder: Path) -> None:
        try:
            from stove_pl.control.ppo import PPOAgent
        except ImportError:
            raise StoveError("PPO needs stable-baselines3; install it with: pip install stable-baselines3") from None
        make: Any = capabilities(task).with_states if config.ppo.observation == "state" else task.environment
        if make is None:
            raise StoveError("only the avoidance task has state observations; use the overlay 'ppo' instead")
        self.config, self.arena = config, replace(arena, make=make)
        self.agent = PPOAgent(make, arena.steps, config.ppo, config.seed, Cluster(config.trainer).device)
        self.label = f"PPO on {'images' if self.agent.pixels else 'states'}"
        self.result = folder / "policy.pt"

    def resume(self) -> list[Round]:
        if not self.result.exists():
            return []
        content = read_tensors(self.result, ROUNDS_FORMAT)
        self.agent.restore(content["agent"])
        return content["rounds"]

    def save(self, curve: list[Round]) -> None:
        write_tensors(self.result, {"format": ROUNDS_FORMAT, "agent": self.agent.state(), "rounds": curve})

    def next_round(self, curve: list[Round]) -> Round | None:
        """Run the next round. Rounds grow with the samples, so that scoring stays a small part of a long run."""
        config, agent, size = self.config, self.agent, self.config.control.round
        seconds = seconds_so_far(curve)
        limit = 60 * (config.ppo.minutes or np.inf)
        if agent.samples >= config.control.samples or seconds >= limit:
            return None
        for _ in range(max(agent.samples // (GROWTH_DIVISOR * size), 1)):
            self.arena.between_steps()
            started, done = time.process_time(), agent.samples // size
            seed = int(np.random.SeedSequence([config.seed, COLLECTION, done]).generate_state(1)[0] >> 1)
            losses = agent.learn(min((done + 1) * size, config.control.samples), seed)
            seconds += time.process_time() - started
            if agent.samples >= config.control.samples or seconds >= limit:
                break
        stream = [config.seed, EVALUATION]
        played = self.arena.score(lambda _: lambda seen, *_: agent.act(seen), config.control.episodes, stream)
        return {"samples": agent.samples, **score_returns(played.rewards), "seconds": round(seconds, 1), **losses}
