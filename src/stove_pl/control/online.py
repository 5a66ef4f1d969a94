"""The overlay `online`: the rounds of an agent that learns while it acts."""

import logging
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from stove_envs import Task
from stove_pl.actions import ActionSpace
from stove_pl.config.schema import Config
from stove_pl.control.agent import Agent
from stove_pl.control.arena import EVALUATION, Arena, score_returns
from stove_pl.control.learner import Learner, Round, seconds_so_far
from stove_pl.control.online_agent import OnlineAgent
from stove_pl.control.players import Player, baseline_player, goal_player, model_player
from stove_pl.control.tasks import find_goals, frame_shape
from stove_pl.evaluation.explanation.rules import described_rules
from stove_pl.models import Stove
from stove_pl.models.provenance import Provenance
from stove_pl.perception.regions.tracker import MOST_KINDS
from stove_pl.report.animation import episodes_gif
from stove_pl.report.law_text import rules_text
from stove_pl.runtime.files import write_bytes, write_text
from stove_pl.runtime.outputs import MODEL_FILE
from stove_pl.state import VideoSpec
from stove_pl.training.checkpoint import write_model
from stove_pl.training.storage import read_tensors, write_tensors

ONLINE_FORMAT = 3
log = logging.getLogger(__name__)


class OnlineLearner(Learner):
    """It lets an `OnlineAgent` act for a round at a time, stores its progress, and scores its last model."""

    gif: Path

    def __init__(self, config: Config, task: Task, arena: Arena, folder: Path) -> None:
        self.config, self.arena = config, arena
        self.record = folder / "online.pt"
        self.result = folder / MODEL_FILE
        self.gif = folder / "episodes.gif"
        environment = task.environment()
        trees = blank_model(config, environment)
        self.goals = find_goals(task, config.control.goal)
        self.online = OnlineAgent(config, environment, trees, self.goals)

    @property
    def label(self) -> str:  # type: ignore[override]
        return f"STOVE (online), {self.online.agent.planner_name} planner"

    def resume(self) -> list[Round]:
        if not self.record.exists():
            return []
        content = read_tensors(self.record, ONLINE_FORMAT)
        self.online.restore(content, self.record)
        return content["rounds"]

    def save(self, curve: list[Round]) -> None:
        write_tensors(self.record, {"format": ONLINE_FORMAT, **self.online.content(), "rounds": curve})

    def next_round(self, curve: list[Round]) -> Round | None:
        control, experience = self.config.control, self.online.experience
        first, started = len(experience), time.monotonic()
        if first >= control.samples:
            return None
        for _ in range(min(control.round, control.samples - first)):
            self.arena.between_steps()
            self.online.step()
        model = self.online.model
        if first == 0 and model.has_rules and model.dynamics.rules.steered < 0:
            log.warning(
                "Nothing seems to move so far. Objects must have flat colours, and be at least two pixels thick."
            )
        scores = score_returns(experience.episode_totals(first, self.arena.steps)[:, None])
        return {
            "samples": len(experience),
            **scores,
            "standard_error": scores["standard_error"] or 0.0,  # a single episode has none
            "cumulative_reward": float(np.sum(experience.rewards)),
            "seconds": round(seconds_so_far(curve) + time.monotonic() - started, 1),
        }

    def conclude(self) -> Round:
        """Fit all steps, and score the model on new episodes, from which it does not learn."""
        self.online.fit()
        model, control = self.online.model, self.config.control
        write_model(model, self.result)
        log.info(
            "Its model is %s.", "a mechanism" if model.has_mechanism else "a set of trees, since no mechanism fits"
        )
        if model.has_rules:
            write_text(self.result.with_name("rules.txt"), rules_text(described_rules(model)))
        episodes = control.goals if self.goals.exist else control.episodes
        score = self.arena.score(self._player(), episodes, [self.config.seed, EVALUATION])
        write_bytes(self.gif, episodes_gif(score.shown))
        return score_returns(score.rewards) | ({"success": score.success} if self.goals.exist else {})

    def _player(self) -> Player:
        model, planner, seed = self.online.model, self.online.planner, self.config.seed
        if not self.goals.exist:
            return model_player(Agent(model, planner, seed))
        if model.has_mechanism:
            return goal_player(model, planner, seed, self.goals.given)
        log.warning("Warning: only a mechanism can be brought to a goal, so the scores are those of random play.")
        return baseline_player("random", "held", seed)


def blank_model(config: Config, environment: Any) -> Stove:
    """Build a model that knows the frames' shape and the actions, and nothing else."""
    height, width, channels = frame_shape(environment)
    space = ActionSpace.of(environment.action_space)
    spec = VideoSpec(height, width, channels, objects=1, radius=0.1, rewards=True, endings=True, kinds=MOST_KINDS)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config.seed)
        model = Stove(replace(spec, actions=space.width, action_low=space.low, action_high=space.high), config.model)
    model.provenance = Provenance(config)
    return model.eval()
