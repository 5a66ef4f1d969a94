"""The one thing that a planner needs, and the two worlds that offer it."""

from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from stove_envs import Avoidance, World
from stove_envs.avoidance import DIRECTIONS
from stove_pl.actions import ActionSpace
from stove_pl.models import Stove
from stove_pl.physics.rollout import unroll
from stove_pl.state import State


class Stepped(NamedTuple):
    state: np.ndarray  # (B, ...)
    reward: np.ndarray  # (B)
    goes_on: np.ndarray  # (B): the chance that the episode has not ended


class Simulator(Protocol):
    """States are rows of an array, so that a search can copy and branch them freely."""

    actions: int  # how many there are, or how many numbers a continuous one has
    space: ActionSpace
    rest: Any  # the action that does least

    @property
    def reward_span(self) -> float:
        """Give the distance from the lowest reward to the highest."""

    def step(self, state: np.ndarray, action: np.ndarray) -> Stepped:
        """Take one step of each row (B, ...) under its action (B[, D]). `state` is left as it is."""

    def returns(self, state: np.ndarray, plans: Tensor, discount: float) -> Tensor:
        """Give the discounted returns (B, P) of plans (B, P, steps[, D]) from each state."""


class TrueSimulator:
    """It is the physics of the avoidance task itself."""

    actions = len(DIRECTIONS)
    rest = 0
    reward_span = 1.0
    space = ActionSpace(actions)

    def __init__(self, scene: Avoidance) -> None:
        self.scene = scene

    @staticmethod
    def pack(world: World) -> np.ndarray:
        return np.stack(world, axis=1)

    def step(self, state: np.ndarray, action: np.ndarray) -> Stepped:
        world, reward = self.scene.act(World(state[:, 0], state[:, 1]), action)
        return Stepped(self.pack(world), reward, np.ones(len(state)))

    def returns(self, state: np.ndarray, plans: Tensor, discount: float) -> Tensor:
        state = state.repeat(plans.shape[1], axis=0)
        totals = np.zeros(plans.shape[:2].numel())
        for now, action in enumerate(plans.flatten(0, 1).T.numpy()):
            state, reward, _ = self.step(state, action)
            totals += discount**now * reward
        return torch.from_numpy(totals).view(plans.shape[:2])


class LearnedSimulator:
    """It is the mean transition of a model with a reward head, and steps from the state last given to `pack`."""

    CHUNK = 256  # rows at a time on a CPU, so that the networks' activations stay in its cache

    def __init__(self, model: Stove) -> None:
        assert model.reward is not None
        self.model, self.head, self.space = model, model.reward, model.spec.action_space
        self.actions, self.rest = self.space.width, self.space.rest(model.resting_action)[()]

    @property
    def reward_span(self) -> float:
        return float(self.head.span)

    @torch.inference_mode()
    def pack(self, state: State) -> np.ndarray:
        """Put all fields side by side, (B, O, ·). A search starts here, so this also takes the present weights."""
        fields = state.fields()
        self._state_class = type(state)
        self._widths = {name: field.shape[-1] for name, field in fields.items()}
        self._transition, self._expect = self.model.dynamics.transition(), self.head.expectation()
        self._device = state.position.device
        return torch.cat(list(fields.values()), dim=-1).cpu().numpy()

    @torch.inference_mode()
    def step(self, state: np.ndarray, action: np.ndarray) -> Stepped:
        size = self.CHUNK if self._device.type == "cpu" else len(state)
        chunks = [self._step(state[at : at + size], action[at : at + size]) for at in range(0, len(state), size)]
        return chunks[0] if len(chunks) == 1 else Stepped(*map(np.concatenate, zip(*chunks, strict=True)))

    @torch.inference_mode()
    def returns(self, state: np.ndarray, plans: Tensor, discount: float) -> Tensor:
        return self.head.returns(self._transition, self.unpack(state), plans.to(self._device), discount)

    def unpack(self, packed: np.ndarray) -> State:
        fields = torch.as_tensor(packed, device=self._device).split_with_sizes(list(self._widths.values()), dim=-1)
        return self._state_class(**dict(zip(self._widths, fields, strict=True)))

    def _step(self, packed: np.ndarray, chosen: np.ndarray) -> Stepped:
        state = self.unpack(packed)
        action = self.space.as_tensor(chosen, self._device)
        ((_, following),) = unroll(self._transition, state, 1, action.unsqueeze(1))
        reward, goes_on = self._expect(state, action, following)
        packed_again = torch.cat([getattr(following, name) for name in self._widths], dim=-1)
        return Stepped(*(tensor.numpy(force=True) for tensor in (packed_again, reward, goes_on)))
