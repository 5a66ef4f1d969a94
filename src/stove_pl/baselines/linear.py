"""The paper's linear baseline."""

import torch
from torch import Tensor

from stove_pl.config.schema import GIVEN
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.models.video_model import Forecast
from stove_pl.state import Detections, State


def extrapolate(positions: Tensor, steps: int, bound: float | None) -> Tensor:
    """Continue the last displacement of positions (B, T, O, 2). Objects stick at ±`bound`, if a scene has one."""
    last, before = positions[:, -1:], positions[:, -2:-1]
    time = torch.arange(1, steps + 1, device=positions.device).view(-1, 1, 1)
    path = last + time * (last - before)
    return path if bound is None else path.clamp(-bound, bound)


class Linear(StateSpaceModel):
    """This baseline is trained and infers the given states as STOVE does, but then keeps every object's motion."""

    def forecast_from(
        self, seen: Detections, steps: int, actions: Tensor | None, sample: bool = False, conserve: bool = True
    ) -> Forecast:
        states = State.over_time(self.recent_states(seen, actions))
        unfiltered = seen.position.mean[:, -GIVEN:][:, :1]
        given = torch.cat([unfiltered, states.position], dim=1)
        path = torch.cat([given[:, -1:], extrapolate(given, steps, self.linear_bound)], dim=1)
        return Forecast(seen, path[:, 1:], lambda time: self.render_paths(path[:, time], states[:, -1]))
