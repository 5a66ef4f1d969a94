"""Acting from pixels: filter the last frames, then search in the model."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from stove_pl.config.schema import GIVEN
from stove_pl.control.held import HeldActions
from stove_pl.control.mcts import MCTS
from stove_pl.control.simulators import LearnedSimulator, Simulator
from stove_pl.errors import StoveError, suggest
from stove_pl.models import VideoModel
from stove_pl.models.inputs import check_actions, check_frames
from stove_pl.models.perception.counting import warn
from stove_pl.models.stove import simulates
from stove_pl.state import State
from stove_pl.training.checkpoint import load

RECENT = 4  # frames that are enough for a state without latents

Planner = Callable[[Simulator, np.ndarray, np.random.Generator], np.ndarray]


def planner_named(name: str, learned: bool) -> Planner:
    """In a learned model, the paper's MCTS expands all actions at once and discounts its less certain future."""
    mcts = MCTS(expansions=50, together=True, discount=0.95) if learned else MCTS()
    planners: dict[str, Planner] = {"held": HeldActions(), "mcts": mcts}
    if name not in planners:
        raise StoveError(f"unknown planner '{name}'; {suggest(name, planners)}")
    return planners[name]


class Agent:
    """Plans in a model, or in what `load` takes, with "held" or "mcts". `seed` decides MCTS's draws.

    It sees only frames and its own actions.
    """

    def __init__(self, model: VideoModel | str | Path, planner: str = "held", seed: int = 0) -> None:
        model = model if isinstance(model, VideoModel) else load(model)
        if not simulates(model):
            raise StoveError("a baseline cannot plan; use a model such as 'avoidance'")
        if not model.spec.actions or model.reward is None:
            lacks = "rewards" if model.spec.actions else "actions"
            raise StoveError(f"this model has learned no {lacks}, so it cannot plan; use one such as 'avoidance'")
        self.model, self.simulator = model.eval(), LearnedSimulator(model)
        self.planner, self.rng = planner_named(planner, learned=True), np.random.default_rng(seed)
        self._has_looked = False

    def act(self, frames: Any, actions: Any) -> np.ndarray:
        """The next actions (B), after frames (B, T, H, W[, C]) and the actions (B, T-1) between them."""
        state = self.infer(frames, actions)
        if not self._has_looked:  # once, since it takes as long as a step
            warn(self.model.miscount(self.model.check(frames, fewest=1)))
            self._has_looked = True
        return self.planner(self.simulator, self.simulator.pack(state), self.rng)

    @torch.no_grad()
    def infer(self, frames: Any, actions: Any) -> State:
        """The state in the last frame. In a single frame, the objects count as standing still."""
        model = self.model
        frames = check_frames(frames, model.spec, fewest=1)
        if frames.shape[1] == 1 and (actions is None or np.size(np.asarray(actions)) == 0):
            return model.filtered_state(model.detect_clips(frames.repeat(1, 2, 1, 1, 1)), None)
        actions = check_actions(actions, model.spec, len(frames), frames.shape[1] - 1)
        assert actions is not None
        recent = GIVEN if model.dynamics.latents else RECENT
        return model.filtered_state(model.detect_clips(frames[:, -recent:]), actions[:, 1 - recent :].to(model.device))
