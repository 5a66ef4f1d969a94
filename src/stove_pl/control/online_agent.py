"""An agent that learns in one stream of steps: it acts, remembers and refits its model as it goes."""

from pathlib import Path
from typing import Any, cast

import numpy as np
import torch

from stove_pl.config.schema import Config
from stove_pl.control.agent import Agent
from stove_pl.control.arena import COLLECTION
from stove_pl.control.tasks import Goals, goal_of
from stove_pl.errors import StoveError
from stove_pl.formats.checkpoints import rename_weights
from stove_pl.models import Stove
from stove_pl.models.provenance import Provenance
from stove_pl.modules.stages.mechanisms import Measurements, mechanism_model
from stove_pl.modules.stages.rules import RuleLearning
from stove_pl.rules.experience import Experience
from stove_pl.state import State
from stove_pl.training.checkpoint import content_of, model_from

GROWTH = 0.15  # the share by which the steps must grow before the trees are fitted, or a mechanism sought, again
GROWTH_IF_SURPRISED = 0.04  # the same for the trees, if a reward has surprised them since
GROWTH_OF_A_MECHANISM = 0.3  # and while the model is a mechanism
FEWEST_NEW = 10  # steps between two fits
PATIENCE = 3000  # steps after which no mechanism is sought, if none was found
SWITCHING = 0.3  # the chance that a random action is changed, until there is a model that can reach goals
SURPRISE = 0.4  # the error of a predicted reward that counts as one, as a share of the rewards' span
LEARNED_PARTS = ("backdrop.", "tracker.", "dynamics.", "reward.")


class OnlineAgent:
    """It sees frames, its own actions, rewards and episode ends. After an interruption it starts a new episode.

    Its model is a mechanism while one explains its steps, and otherwise `trees`, which starts out blank.
    """

    def __init__(self, config: Config, environment: Any, trees: Stove, goals: Goals) -> None:
        self.config, self.environment, self.goals = config, environment, goals
        self.trees: Any = trees
        self.model: Any = trees
        # The overlay's planner is no choice of the user's, so pushing gets its own.
        self.planner = None if config.control.planner == "cem" else config.control.planner
        self.agent = Agent(self.model, self.planner, config.seed)
        self.experience, self.measurements = Experience(), Measurements()
        self.fitted = self.sought = 0  # the steps at the last fit, and at the last search for a mechanism
        self.trust = 0  # in the mechanism, which each search raises or lowers
        self.age = 0  # of the episode, in steps
        self.surprised = self.playing = False

    @torch.no_grad()
    def step(self) -> None:
        """Take one step, and refit if it is time. While no plan is better than another, the random ones explore."""
        if not self.playing:
            self._start_episode()
        state = self._state()
        action = self._random_action() if self.goals.exist and self.model.has_rules else self.agent.choose(state)[0]
        simulator, space = self.agent.simulator, self.model.spec.action_space
        frame, reward, ended, cut, _ = self.environment.step(action if space.continuous else int(action))
        if not np.isfinite(float(reward)):
            raise StoveError(
                f"the environment gave the reward {reward} in step {len(self.experience) + 1}; make it finite"
            )
        if self.model.has_rules:
            expected, _ = simulator.head.expect(state, space.as_tensor(np.array([action])), state)
            self.surprised |= abs(float(expected) - float(reward)) > SURPRISE * simulator.reward_span
        self.experience.add(action, float(reward), bool(ended), self._observe(frame))
        self.playing, self.age = not (ended or cut), self.age + 1
        if len(self.experience) - self.fitted >= max(self._growth * self.fitted, FEWEST_NEW):
            self.fit()

    def fit(self) -> None:
        """Try physics first. A mechanism that has fitted is kept, unless most searches since have found none."""
        steps = len(self.experience)
        if self._seeks_a_mechanism and (steps >= (1 + GROWTH) * self.sought or steps == self.config.control.samples):
            found = mechanism_model(self.trees, self.experience, self.measurements, self._goal)
            self.sought = steps
            self.trust = max(self.trust + (-1 if found is None else 2), 0)
            if found is not None or (self.model.has_mechanism and not self.trust):
                self._adopt(found or self.trees)
        if self.model.has_rules:
            RuleLearning().fit(self.model, self.experience)
            if steps > PATIENCE and not self.goals.exist:
                self.measurements = Measurements()
        self.fitted, self.surprised = steps, False

    def content(self) -> dict[str, Any]:
        """Give what it has seen and learned, as tensors and plain data."""
        weights = {name: tensor for name, tensor in self.trees.state_dict().items() if name.startswith(LEARNED_PARTS)}
        content = {"weights": weights, "experience": self.experience.content(), "fitted": self.fitted}
        if self._seeks_a_mechanism:
            content |= {"measurements": self.measurements.content(), "sought": self.sought, "trust": self.trust}
        if self.model.has_mechanism:
            content["mechanism"] = content_of(self.model)
        return content

    def restore(self, content: dict[str, Any], path: Path) -> None:
        """Take up what `content` gave, read from `path`. Without a record of its searches, it searches anew."""
        rename_weights(content["weights"])
        self.trees.load_state_dict(self.trees.state_dict() | content["weights"])
        self.experience = Experience.restored(content["experience"])
        self.fitted = content["fitted"]
        self.agent.rng = np.random.default_rng([self.config.seed, len(self.experience)])
        if "measurements" in content:
            self.environment.reset(seed=0)  # which gives it a goal
            self.measurements = Measurements.restored(content["measurements"])
            self.sought, self.trust = content.get("sought", 0), content.get("trust", 0)
            if "mechanism" in content:
                model = cast(Stove, model_from(content["mechanism"], path))
                model.provenance = Provenance(self.config.model_copy(update={"model": model.config}))
                self._adopt(model)
            if "sought" not in content:
                self.fit()

    @property
    def _growth(self) -> float:
        if self.model.has_mechanism:
            return GROWTH_OF_A_MECHANISM
        return GROWTH_IF_SURPRISED if self.surprised else GROWTH

    @property
    def _seeks_a_mechanism(self) -> bool:
        return len(self.measurements.moments) > 0

    @property
    def _goal(self) -> np.ndarray | None:
        return goal_of(self.environment, self.goals.given)

    def _state(self) -> State:
        if self.model.has_rules:
            return self.experience.latest(self.model)
        steps, space = min(self.age, self.model.dynamics.remembers - 1), self.model.spec.action_space
        moments = self.measurements.moments[-1 - steps :] * (1 if steps else 2)  # a first frame counts as two
        actions = space.as_tensor(np.array([self.experience.actions[-steps:]])) if steps else None
        return self.model.filtered_state(self.model.tracker.detections(np.array([moments])), actions)

    def _random_action(self) -> np.ndarray:
        rng = self.agent.rng
        if self.age and rng.random() > SWITCHING:
            return self.experience.actions[-1]
        return self.model.spec.action_space.sample((), rng)

    def _start_episode(self) -> None:
        seed = np.random.default_rng([self.config.seed, COLLECTION, len(self.experience)]).integers(2**31)
        self.experience.begin(self._observe(self.environment.reset(seed=int(seed))[0]))
        self.age = 0
        if self.goals.exist:
            self._adopt(self.model)

    def _observe(self, frame: np.ndarray) -> np.ndarray:
        """Measure a frame for the mechanism, if one is sought, and give its regions."""
        frame = np.ascontiguousarray(np.atleast_3d(frame))
        if self._seeks_a_mechanism or not len(self.experience):
            self.measurements.add(frame)
        return self.trees.tracker.learn_colours(frame, self.trees.backdrop)

    def _adopt(self, model: Stove) -> None:
        """Plan in a model from now on, toward the episode's goal if there is one."""
        self.model, rng = model, self.agent.rng
        self.agent = Agent(model, self.planner, goal=self._goal if model.has_mechanism else None)
        self.agent.rng = rng
