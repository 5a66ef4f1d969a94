"""The one thing that a planner needs, and the two worlds that offer it."""

from typing import NamedTuple, Protocol

import numpy as np
import torch

from stove_envs import Avoidance, World
from stove_envs.avoidance import DIRECTIONS
from stove_pl.models import Stove
from stove_pl.state import State


class Transition(NamedTuple):
    state: np.ndarray  # (B, ...)
    reward: np.ndarray  # (B)
    goes_on: np.ndarray  # (B): the chance that the episode has not ended


class Simulator(Protocol):
    """States are rows of an array, so that a search can copy and branch them freely."""

    actions: int  # how many there are
    rest: int  # the one that does least
    reward_span: float  # from the lowest reward to the highest

    def step(self, state: np.ndarray, action: np.ndarray) -> Transition:
        """One step of each row (B, ...) under its action (B). `state` is left as it is."""


class TrueSimulator:
    actions, rest, reward_span = len(DIRECTIONS), 0, 1.0

    def __init__(self, scene: Avoidance) -> None:
        self.scene = scene

    @staticmethod
    def pack(world: World) -> np.ndarray:
        return np.stack(world, axis=1)

    def step(self, state: np.ndarray, action: np.ndarray) -> Transition:
        world, reward = self.scene.act(World(state[:, 0], state[:, 1]), action)
        return Transition(self.pack(world), reward, np.ones(len(state)))


class LearnedSimulator:
    """The mean transition of a model with actions and a reward head."""

    CHUNK = 2048  # rows at a time, so that the networks' activations stay in the processor's cache

    def __init__(self, model: Stove) -> None:
        assert model.reward is not None
        self.model, self.head = model, model.reward
        self.actions, self.rest, self.reward_span = model.spec.actions, model.resting_action, float(model.reward.span)
        self.kind, self.widths = State, dict[str, int]()  # of the state that `pack` was last given, and of its fields

    def pack(self, state: State) -> np.ndarray:
        """All fields side by side, (B, O, ·)."""
        fields = state.fields()
        self.kind, self.widths = type(state), {name: field.shape[-1] for name, field in fields.items()}
        return torch.cat(list(fields.values()), dim=-1).cpu().numpy()

    def step(self, state: np.ndarray, action: np.ndarray) -> Transition:
        chunks = [
            self._step(state[at : at + self.CHUNK], action[at : at + self.CHUNK])
            for at in range(0, len(state), self.CHUNK)
        ]
        return Transition(*map(np.concatenate, zip(*chunks, strict=True)))

    @torch.inference_mode()
    def _step(self, packed: np.ndarray, chosen: np.ndarray) -> Transition:
        fields, action = (torch.tensor(array, device=self.model.device) for array in (packed, chosen))
        state = self.kind(**dict(zip(self.widths, fields.split(list(self.widths.values()), dim=-1), strict=True)))
        (following,) = self.model.unroll(state, 1, action.unsqueeze(1))
        reward, goes_on = self.head.expect(state, action, following)
        packed_again = torch.cat([getattr(following, name) for name in self.widths], dim=-1)
        return Transition(packed_again.cpu().numpy(), reward.cpu().numpy(), goes_on.cpu().numpy())
