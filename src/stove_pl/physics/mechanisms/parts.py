"""A mechanism as the dynamics, the filter and the reward head of a model. They run on the CPU without gradients.

A state's velocity and spin are the rates of a body's own coordinates at the moment of its frame.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from pydantic import TypeAdapter
from scipy.special import expit
from torch import Tensor

from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.extra_state import from_extra_state, to_extra_state
from stove_pl.physics.filters import Filter, Posterior, Step
from stove_pl.physics.mechanisms import outcome_kernel
from stove_pl.physics.mechanisms.mechanism import Mechanism, Observations
from stove_pl.physics.mechanisms.motion_kernel import stepped
from stove_pl.physics.mechanisms.pushing_kernel import pushed
from stove_pl.physics.rewards import FittedReward
from stove_pl.physics.rollout import Transition
from stove_pl.state import Detections, Gaussian, Motion, Objects, State, VideoSpec

MECHANISM = TypeAdapter(Mechanism)


class MechanismDynamics(Dynamics):
    """This dynamics steps the equations of a fitted `Mechanism`, which is stored with the weights."""

    remembers = 8

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.spec, self.mechanism = spec, Mechanism()

    def get_extra_state(self) -> Tensor:
        return to_extra_state(self.mechanism)

    def set_extra_state(self, state: Tensor) -> None:
        self.mechanism = from_extra_state(state, MECHANISM, "mechanism")

    def forward(self, state: State, action: Tensor | None) -> Motion:
        mechanism, poses, before = self.mechanism, self.poses(state), self.states(state)
        after = stepped(mechanism.equations, before, self.encoded(action, len(poses)))
        if pushing := mechanism.pushing:
            poses[:, pushing.kind] = pushed(pushing.contact, poses[:, pushing.kind].copy(), before, after)
        moved, kicks = self.state_at(state, poses, after), np.zeros(poses.shape)
        kicks[:, mechanism.of_coordinates("kind"), mechanism.of_coordinates("axis")] = mechanism.of_coordinates("kick")
        std = self.spec.pixel * state.position.new_tensor(kicks[..., :2])
        turning = state.position.new_tensor(kicks[..., 2:])
        assert moved.angle is not None and moved.spin is not None
        return Motion(
            position=Gaussian(moved.position, std / 2),
            velocity=Gaussian(moved.velocity, std),
            latent=Gaussian(state.latent, state.latent),
            angle=Gaussian(moved.angle, turning / 2),
            spin=Gaussian(moved.spin, turning),
        )

    def poses(self, objects: Objects) -> np.ndarray:
        """Give the x and y in pixels and the angle, (..., K, 3)."""
        assert objects.angle is not None
        places = (objects.position.numpy(force=True) + self.spec.edge) / self.spec.pixel
        return np.concatenate([places, objects.angle.numpy(force=True)], axis=-1)

    def states(self, state: State) -> np.ndarray:
        """Give the coordinates and their rates, (B, 2n)."""
        assert state.spin is not None
        rates = torch.cat([state.velocity / self.spec.pixel, state.spin], dim=-1).numpy(force=True)
        own = rates[:, self.mechanism.of_coordinates("kind"), self.mechanism.of_coordinates("axis")]
        return np.ascontiguousarray(np.hstack([self.mechanism.read(self.poses(state)), own]))

    def state_at(self, like: State, poses: np.ndarray, states: np.ndarray) -> State:
        """Give the state of poses (..., K, 3) that are moved to the coordinates and rates of `states` (..., 2n)."""
        mechanism, rates = self.mechanism, np.zeros(poses.shape)
        coordinates, own_rates = np.split(states, 2, axis=-1)
        rates[..., mechanism.of_coordinates("kind"), mechanism.of_coordinates("axis")] = own_rates
        placed, pixel, tensor = mechanism.placed(poses, coordinates), self.spec.pixel, like.position.new_tensor
        position, velocity = tensor(pixel * placed[..., :2] - self.spec.edge), tensor(pixel * rates[..., :2])
        angle, spin = tensor(placed[..., 2:]), tensor(rates[..., 2:])
        return replace(like, position=position, velocity=velocity, angle=angle, spin=spin)

    def encoded(self, actions: Tensor | None, *shape: int) -> np.ndarray:
        if actions is None:
            return np.zeros((*shape, self.spec.actions))
        return np.ascontiguousarray(self.spec.action_space.encode(actions).numpy(force=True), float)


class MechanismFilter(Filter):
    """It is the Kalman filter that the mechanism was fitted with."""

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()

    def run(
        self, dynamics: Any, seen: Detections, moved: Gaussian, actions: Tensor | None, sample: bool
    ) -> Iterator[Step]:
        assert seen.certainty is not None
        objects, (clips, frames) = seen.draw(sample=False), seen.certainty.shape[:2]
        poses, weights = dynamics.poses(objects), seen.certainty[..., 0].double().numpy(force=True)
        acted = np.pad(dynamics.encoded(actions, clips, frames - 1)[:, : frames - 1], [(0, 0), (1, 0), (0, 0)])
        in_turn = [own.reshape(-1, *own.shape[2:]) for own in (poses, weights, acted)]
        trial = Observations._make([*in_turn, np.arange(clips * frames) % frames == 0])
        states = dynamics.mechanism.filtered(trial)[0].reshape(clips, frames, -1)
        like = State(**objects.fields(), velocity=objects.position, latent=objects.position[..., :0])
        return map(Step, dynamics.state_at(like, poses, states).frames()[1:])

    def forward(self, last: State, predicted: Motion, seen: Detections, moved: Gaussian, frame: int) -> Posterior:
        return Posterior(Motion(seen.position, moved, predicted.latent), seen.size, seen.appearance)


class MechanismReward(FittedReward):
    """This head pays what the mechanism's `outcomes` say, so its weights are among those of the dynamics."""

    def __init__(self, spec: VideoSpec, dynamics: Any) -> None:
        super().__init__(spec)
        self._dynamics: list[MechanismDynamics] = [dynamics]  # in a list, so that it is not stored twice

    def expect(self, state: State, action: Tensor | None, following: State) -> tuple[Tensor, Tensor]:
        (dynamics,) = self._dynamics
        assert dynamics.mechanism.outcomes is not None
        equations, payoffs = dynamics.mechanism.equations, dynamics.mechanism.outcomes.payoffs
        before, after = (
            outcome_kernel.features_of(equations, payoffs.scales, dynamics.states(own)) @ payoffs.weights.T
            for own in (state, following)
        )
        acted = dynamics.encoded(action, len(before))
        effort = acted @ payoffs.efforts[0] + np.square(acted) @ payoffs.efforts[1]
        reward = payoffs.reward + before[:, outcome_kernel.BEFORE] + after[:, outcome_kernel.AFTER] + effort
        ends = expit(payoffs.ending + after[:, outcome_kernel.ENDING])
        mean_reward = (1 - ends) * reward + ends * payoffs.last_reward
        return state.position.new_tensor(mean_reward), state.position.new_tensor(1 - ends)

    def returns(self, transition: Transition, state: State, plans: Tensor, discount: float) -> Tensor:
        """Give the returns up to a constant, with any bonus for exploring, from one kernel and in double precision."""
        (dynamics,) = self._dynamics
        assert dynamics.mechanism.outcomes is not None
        known = dynamics.mechanism.equations, dynamics.mechanism.outcomes.payoffs
        episodes = zip(dynamics.states(state), dynamics.encoded(plans), strict=True)
        totals = torch.from_numpy(np.array([outcome_kernel.returns(*known, *own, discount) for own in episodes]))
        return totals * state.present.amin(1).cpu()  # while a body is out of view, no plan is better than another
