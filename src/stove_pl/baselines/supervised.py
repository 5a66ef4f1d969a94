"""The paper's supervised baseline: the dynamics alone, trained on true states and started from them."""

from typing import Annotated, Any

import torch
from pydantic import Field
from torch import Tensor

from stove_pl.baselines.baseline import Baseline
from stove_pl.config.schema import ModelConfig
from stove_pl.models.catalogue import DYNAMICS, FILTERS
from stove_pl.models.inputs import check_states
from stove_pl.models.paper.graph import VELOCITY_SCALE
from stove_pl.models.video_model import Forecast
from stove_pl.perception.geometry import coverage, pixel_centres
from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.rollout import unroll
from stove_pl.state import Detections, Gaussian, Objects, State, Terms, VideoSpec

DISCOUNT = 0.98  # on the error, for each predicted frame
DIFFERENCE_WEIGHT = 6.0  # of the error in the differences from frame to frame, against that in the states


class Supervised(Baseline):
    """This baseline takes positions and velocities (B, T, O, 4) wherever other models take frames.

    The product filter adopts both as they are. The gain filter reads velocities from the positions, in whichever sense
    the dynamics gives them, and the loss then leaves them out.
    """

    has_pixels = False
    takes_actions = True
    error_scale: Tensor  # of the numbers of a state that the loss scores

    def __init__(self, spec: VideoSpec, config: ModelConfig, *, given: Annotated[int, Field(ge=2)] = 6) -> None:
        super().__init__(spec, config)
        self.given, self.dynamics = given, DYNAMICS.build(config.dynamics, spec)
        self.filter = FILTERS[config.filter](spec)
        self.scored = 2 + self.dynamics.velocities * (config.filter == "product")
        scale = torch.tensor([1, 1, VELOCITY_SCALE, VELOCITY_SCALE])
        self.register_buffer("error_scale", scale[: self.scored], persistent=False)

    def check(self, frames: Any, fewest: int) -> Tensor:
        return check_states(self._read(frames, fewest), self.spec, fewest)

    def dynamics_parts(self) -> list[Dynamics]:
        return [self.dynamics]

    def detect_clips(self, frames: Tensor) -> Detections:
        """Give all objects the typical size. An object's appearance is its index, as far as there are channels."""
        position, spec = frames[..., :2].to(self.device), self.spec
        aspect = torch.ones_like(position[..., :1])
        size = torch.cat([spec.radius * aspect, aspect], dim=-1)
        colours = torch.eye(spec.objects, spec.appearance, device=self.device) * (spec.channels > 1)
        return Detections.certain(Objects(position, size, colours.expand(*position.shape[:2], -1, -1)))

    def objective(self, window: Tensor, actions: Tensor | None) -> Terms:
        """Give the discounted squared error of the predicted states, and of their differences from frame to frame."""
        given = min(self.given, window.shape[1] - 1)
        future = self._roll_out(window[:, :given], window.shape[1] - given, actions)
        predicted = torch.cat([future.position, future.velocity], dim=-1)[..., : self.scored]
        error = self.error_scale * (predicted - window[:, given:, :, : self.scored])
        discount = DISCOUNT ** torch.arange(1, error.shape[1] + 1, device=error.device)
        states, differences = (
            (discount[: part.shape[1]] * part.square().mean((0, 2, 3))).sum() for part in (error, error.diff(dim=1))
        )
        return {"loss": states + DIFFERENCE_WEIGHT * differences, "states": states, "differences": differences}

    def _roll_out(self, given: Tensor, steps: int, actions: Tensor | None) -> State:
        velocities = Gaussian.certain(given[:, 1:, :, 2:])
        *_, last = self.filter.run(self.dynamics, self.detect_clips(given), velocities, actions, sample=False)
        later = None if actions is None else actions[:, given.shape[1] - 1 :]
        return State.over_time([state for _, state in unroll(self.dynamics.transition(), last.state, steps, later)])

    def _forecast(self, frames: Tensor, steps: int, actions: Tensor | None, sample: bool, conserve: bool) -> Forecast:
        older = max(frames.shape[1] - self.given, 0)
        recent = None if actions is None else actions[:, older:]
        future = self._roll_out(frames[:, older:].to(self.device), steps, recent)
        seen = self.detect_clips(frames)
        path = torch.cat([seen.position.mean[:, -1:], future.position], dim=1)
        return Forecast(seen, future.position, lambda time: self._discs(path[:, time]))

    def _discs(self, positions: Tensor) -> Tensor:
        x, y = pixel_centres(self.spec, positions)
        distance = torch.hypot(x - positions[..., :1, None], y.unsqueeze(1) - positions[..., 1:, None]).amin(2)
        return coverage(distance, self.spec.radius, self.spec).unsqueeze(-1).repeat(1, 1, 1, 1, self.spec.channels)
