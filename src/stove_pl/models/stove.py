"""STOVE: the state-space model, predicting by rolling its dynamics out."""

from typing import TYPE_CHECKING, Any, TypeGuard, cast

import torch
from torch import Tensor

from stove_pl.config.limits import check_count
from stove_pl.errors import StoveError
from stove_pl.models.inputs import check_actions, check_state
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.models.video_model import Forecast, VideoModel
from stove_pl.physics.pair import PairDynamics
from stove_pl.state import Detections, State

if TYPE_CHECKING:
    import pymunk


class Stove(StateSpaceModel):
    """This model finds the objects in frames, infers their state, and predicts by rolling its dynamics out.

    Get one from `stove_pl.load` or `stove_pl.train`. `predict` goes from frames to frames, and `infer`, `rollout` and
    `render` are its three steps. `kinds` describes the objects that it knows, and `dynamics` is what moves them.
    """

    simulates = True

    def rollout(
        self, state: State, steps: int, actions: Any = None, sample: bool = False, conserve: bool = True
    ) -> State:
        check_count("steps", steps)
        check_state(state, self.spec, self.dynamics)
        actions = check_actions(actions, self.spec, len(state.position), steps)
        actions = None if actions is None else actions.to(self.device)
        return state.over_time(list(self.unroll(state, steps, actions, sample, conserve)))

    def to_pymunk(self, state: State) -> "pymunk.Space":
        check_state(state, self.spec, self.dynamics)
        if not self.dynamics.named_laws().rigid:
            raise StoveError("this model has found no rigid bodies, so Pymunk has no part in it; use `rollout`")
        if len(state.position) != 1:
            raise StoveError(f"a space holds one state, and these are {len(state.position)}; pass state[:1]")
        return cast(PairDynamics, self.dynamics).rigid_solver().space(state)

    @torch.no_grad()
    def sample_futures(self, state: State, actions: Tensor | None, steps: int, count: int, seed: int) -> Tensor:
        """Sample positions (count, B, steps, O, 2) after `state`, under actions (B, steps). Torch's seed is kept."""
        copies = state.join([state] * count, torch.cat)
        actions = None if actions is None else torch.cat([actions] * count)
        with torch.random.fork_rng(devices=[self.device] if self.device.type == "cuda" else []):
            torch.manual_seed(seed)
            futures = self.unroll(copies, steps, actions, sample=True, conserve=True)
            return torch.stack([future.position for future in futures], dim=1).unflatten(0, (count, -1))

    def forecast_from(
        self, seen: Detections, steps: int, actions: Tensor | None, sample: bool = False, conserve: bool = True
    ) -> Forecast:
        sequences, given = seen.appearance.shape[:2]
        state = last = self.initial_state(seen, actions)
        path = state.position.new_empty(sequences, 1 + steps, *state.position.shape[1:])
        present = torch.empty_like(path[:, 1:, :, 0], dtype=torch.bool) if self.counts else None
        path[:, 0] = state.position
        angles = None if state.angle is None else state.angle.mT.repeat(1, 1 + steps, 1)
        rewards = None if self.reward is None else path.new_empty(sequences, steps)
        expect = None if self.reward is None else self.reward.expectation()
        later = None if actions is None else actions[:, given - 1 :]
        kept = [state]
        for step, future in enumerate(self.unroll(state, steps, later, sample, conserve)):
            if self.dynamics.changes_objects:
                kept.append(future)
            path[:, 1 + step] = future.position
            if angles is not None and future.angle is not None:
                angles[:, 1 + step] = future.angle[..., 0]
            if present is not None:
                present[:, step] = future.present[..., 0] > 0
            if expect is not None and rewards is not None:
                rewards[:, step], _ = expect(last, None if later is None else later[:, step], future)
            last = future

        def draw(time: slice) -> Tensor:
            if self.dynamics.changes_objects:
                return self.render(state.over_time(kept[time]))
            return self.render_paths(path[:, time], state, None if angles is None else angles[:, time])

        return Forecast(seen, path[:, 1:], draw, rewards, state, present, None if angles is None else angles[:, 1:])


def simulates(model: VideoModel) -> TypeGuard[Stove]:
    """Give the model's own answer, in the form that a type checker follows."""
    return model.simulates
