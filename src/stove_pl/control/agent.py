"""Acting from pixels: an agent filters the last frames, and searches in its model with one of the planners."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch

from stove_pl.actions import ActionSpace
from stove_pl.config.registry import Registry
from stove_pl.config.schema import GIVEN, Part
from stove_pl.control.cem import CEM
from stove_pl.control.goals import GoalSimulator, Waypoints
from stove_pl.control.held import HeldActions
from stove_pl.control.mcts import MCTS
from stove_pl.control.simulators import LearnedSimulator, Simulator
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.models.inputs import check_actions, check_frames
from stove_pl.models.stove import simulates
from stove_pl.perception.counting import warn
from stove_pl.physics.mechanisms.parts import MechanismDynamics
from stove_pl.state import State
from stove_pl.training.checkpoint import load

RECENT = 4  # frames that are enough for a state without latents
MECHANISM_PERIODS = 1.5  # the length of a plan in a mechanism, which should outlast its slowest swing
MECHANISM_DEPTHS = (40, 128)  # the fewest and the most steps of such a plan
MECHANISM_DISCOUNT = 0.99  # for each step, which leaves the end of such a plan some weight
# From a simulator, its states (B, ...) and a generator to draw from: the next actions, (B) or (B, D).
Planner = Callable[[Simulator, np.ndarray, np.random.Generator], np.ndarray]

PLANNERS = Registry[Planner]("planner", held=HeldActions, mcts=MCTS, cem=CEM, waypoints=Waypoints)
DISCRETE_ONLY = ("held", "mcts")
register_planner = PLANNERS.register
"""The class decorator `@register_planner(name)` lets a config choose a planner as `control.planner`."""


class Agent:
    """An agent plans in a model, or in what `load` takes. It sees only frames and its own actions.

    `planner` is "held", "mcts", "cem", "waypoints" or a registered name, and `seed` decides its draws. The default is
    "waypoints" for pushing, "cem" for continuous actions and for a model that was learned online, and else "held".
    With a `goal`, which is a frame or one for each episode, it plans to make the scene look like that, with no reward.
    Call `act` once for each step of the task.
    """

    def __init__(
        self, model: VideoModel | str | Path, planner: str | None = None, seed: int = 0, goal: Any = None
    ) -> None:
        model = model if isinstance(model, VideoModel) else load(model)
        if not simulates(model):
            raise StoveError("a baseline cannot plan; use a model such as 'avoidance'")
        if not model.spec.actions or model.reward is None:
            lacks = "rewards" if model.spec.actions else "actions"
            raise StoveError(f"this model has learned no {lacks}, so it cannot plan; use one such as 'avoidance'")
        self.model, space = model.eval(), model.spec.action_space
        self.simulator = LearnedSimulator(model) if goal is None else GoalSimulator(model, goal)
        mechanism = cast(MechanismDynamics, model.dynamics).mechanism if model.has_mechanism else None
        pushes = goal is not None and space.continuous and mechanism is not None and mechanism.pushing is not None
        self.planner_name = planner_for(planner or ("waypoints" if pushes else None), space, model.is_learned_online)
        self.planner = planner_named(self.planner_name, learned=True)
        if mechanism is not None and isinstance(self.planner, CEM):
            depth = int(np.clip(MECHANISM_PERIODS * mechanism.period, *MECHANISM_DEPTHS))
            self.planner = replace(self.planner, depth=depth, discount=MECHANISM_DISCOUNT)
        self.rng = np.random.default_rng(seed)
        self._has_counted = False

    def act(self, frames: Any, actions: Any) -> np.ndarray:
        """Choose actions (B[, D]), after frames (B, T, H, W[, C]) and the actions (B, T-1[, D]) between them."""
        state = self.infer(frames, actions)
        if not self._has_counted:  # once, since it takes as long as a step
            warn(self.model.miscount(self.model.check(frames, fewest=1)))
            self._has_counted = True
        return self.choose(state)

    def choose(self, state: State) -> np.ndarray:
        """Give the planner's actions in a state (B, O, ...). They are checked, since it may be a user's."""
        chosen = self.planner(self.simulator, self.simulator.pack(state), self.rng)
        try:
            checked = check_actions(np.asarray(chosen)[:, None], self.model.spec, len(state.position), 1)
        except (StoveError, IndexError) as error:
            shape = (len(state.position), *self.simulator.space.shape)
            raise StoveError(f"the planner '{self.planner_name}' must return actions {shape}: {error}") from None
        assert checked is not None
        return checked[:, 0].numpy()

    @torch.no_grad()
    def infer(self, frames: Any, actions: Any) -> State:
        """Infer the state in the last frame. In a single frame, the objects count as standing still."""
        model = self.model
        frames = check_frames(frames, model.spec, fewest=1)
        if frames.shape[1] == 1 and (actions is None or np.size(np.asarray(actions)) == 0):
            return model.filtered_state(model.detect_clips(frames.repeat(1, 2, 1, 1, 1)), None)
        actions = check_actions(actions, model.spec, len(frames), frames.shape[1] - 1)
        assert actions is not None
        recent = model.dynamics.remembers or (GIVEN if model.dynamics.latents else RECENT)
        return model.filtered_state(model.detect_clips(frames[:, -recent:]), actions[:, 1 - recent :].to(model.device))


def planner_for(name: str | None, space: ActionSpace, online: bool = False) -> str:
    """Check that the named planner suits the actions, or choose one for them and for a model learned `online`."""
    if space.continuous and name in DISCRETE_ONLY:
        raise StoveError(f"the planner '{name}' needs discrete actions; use 'cem' for this task")
    default = "cem" if space.continuous or online else "held"
    return PLANNERS.complete(Part(name=name or default)).name


def planner_named(name: str, learned: bool) -> Planner:
    """Build a planner. In a learned model, the paper's MCTS expands all actions at once, and discounts the future."""
    if name == "mcts" and learned:
        return MCTS(expansions=50, together=True, discount=0.95)
    return PLANNERS.build(Part(name=name))
