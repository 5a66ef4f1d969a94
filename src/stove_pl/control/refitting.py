"""The paper's way to learn to act: plan, pool the samples, and fit the model again."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stove_envs import Task
from stove_pl.actions import ActionSpace
from stove_pl.config.schema import Config
from stove_pl.control.agent import Agent, planner_for
from stove_pl.control.arena import COLLECTION, EVALUATION, Arena, score_returns
from stove_pl.control.learner import ROUNDS_FORMAT, Learner, Round, seconds_so_far
from stove_pl.control.players import Player, model_player
from stove_pl.data import Clips, Videos, write_clips
from stove_pl.errors import StoveError
from stove_pl.modules.catalogue import trained_parts
from stove_pl.runtime.files import read_json, write_bytes, write_json
from stove_pl.runtime.outputs import MODEL_FILE
from stove_pl.training.checkpoint import load
from stove_pl.training.train import train

IMAGE_MODEL = {"detector", "observation", "sprite", "supair"}


class ModelLearner(Learner):
    """The paper's loop fits the random samples, lets the planner collect more, pools them and fits again.

    The episodes that a model collects are new to it, so they are its score as well, if they fit into its clips.
    """

    def __init__(self, config: Config, task: Task, arena: Arena, folder: Path) -> None:
        if "reward" not in trained_parts(config.stages):
            raise StoveError("no stage trains the reward head; add 'reward' to the stages")
        self.config, self.arena, self.folder = config, arena, folder
        self.clip_steps = config.data.length - 1
        with task.environment() as environment:
            planner = planner_for(config.control.planner, ActionSpace.of(environment.action_space))
        self.label = f"STOVE ({config.recipe}), {planner} planner"
        self.record, self.result = folder / "rounds.json", folder / MODEL_FILE
        self.first = int((Videos(config.data).train.lengths - 1).sum())
        if self.first > config.control.samples:
            raise StoveError(
                f"the random clips alone have {self.first} samples; lower data.train or raise control.samples"
            )

    @property
    def rest(self) -> int:
        return load(self.result).resting_action

    def resume(self) -> list[Round]:
        if not self.record.exists():
            return []
        rounds = read_json(self.record, ROUNDS_FORMAT, "delete it and run again", rounds=list)["rounds"]
        last = self._run(len(rounds) - 1) / MODEL_FILE
        if rounds and rounds[-1]["samples"] >= self.config.control.samples and last.exists():
            write_bytes(self.result, last.read_bytes())  # the run's own copy may have been lost since
        return rounds

    def save(self, curve: list[Round]) -> None:
        write_json(self.record, {"format": ROUNDS_FORMAT, "rounds": curve})

    def next_round(self, curve: list[Round]) -> Round | None:
        control = self.config.control
        number = len(curve)
        started = time.monotonic()
        if curve and curve[-1]["samples"] >= control.samples:
            return None
        samples = min(self.first + number * control.round, control.samples)
        fitted = self._fit(number)
        player = model_player(Agent(load(fitted), control.planner, self.config.seed))
        rewards = None
        if samples < control.samples:
            rewards = self._collect(player, min(control.round, control.samples - samples), number)
        else:
            write_bytes(self.result, fitted.read_bytes())
        if rewards is None or self.clip_steps < self.arena.steps:  # a clip would cut the episode short
            rewards = self.arena.score(player, control.episodes, [self.config.seed, EVALUATION]).rewards
        seconds = seconds_so_far(curve) + time.monotonic() - started
        return {"samples": samples, **score_returns(rewards), "seconds": round(seconds, 1)}

    def _fit(self, number: int) -> Path:
        """Train an ordinary run. Later rounds keep the image model, and train the rest on the pool."""
        settings: dict[str, Any] = {"logging.wandb": False}
        if number > 0:
            settings["init"] = str(self._run(number - 1))
            settings["stages"] = [name for name in self.config.stages if trained_parts([name]) - IMAGE_MODEL]
            settings["data.extra"] = [*self.config.data.extra, *(str(self._clips(n)) for n in range(number))]
        return train(self.config.model_dump(mode="json"), settings, out=self._run(number)).folder / MODEL_FILE

    def _collect(self, player: Player, samples: int, number: int) -> np.ndarray | None:
        """Store exactly `samples` steps, and give the rewards of the whole episodes that they come from."""
        arena = replace(self.arena, steps=self.clip_steps)
        batches: list[Clips] = []
        while (missing := samples - sum(int((batch.lengths - 1).sum()) for batch in batches)) > 0:
            stream = [self.config.seed, COLLECTION, number, len(batches)]
            played = arena.play(player, max(math.ceil(missing / arena.steps), 2), stream)
            batches.append(Clips.checked("the environment", **vars(played)))
        clips = Clips.joined(batches)
        steps = clips.lengths - 1
        kept = (samples - (steps.cumsum() - steps)).clip(0, steps)
        assert clips.ended is not None
        cut = replace(clips, lengths=kept + 1, ended=clips.ended * (kept == steps))
        write_clips(self._clips(number), cut.take(kept > 0))
        return clips.rewards

    def _run(self, number: int) -> Path:
        return self.folder / f"round-{number:02}"

    def _clips(self, number: int) -> Path:
        return self.folder / f"collected-{number:02}.npz"
