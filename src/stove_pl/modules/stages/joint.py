"""The stage `joint`: all parts learn end to end, on the paper's ELBO."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from stove_pl.data import Batch
from stove_pl.models import objectives
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.catalogue import register_stage
from stove_pl.modules.stage import StageModule
from stove_pl.state import Terms


@register_stage("joint")
class JointModule(StageModule[StateSpaceModel]):
    class Settings(StageModule.Settings):
        steps: PositiveInt = 1000
        batch_size: PositiveInt = 32
        lr: PositiveFloat = 2e-4
        frames: Annotated[int, Field(ge=3)] = 8
        reward_weight: NonNegativeFloat = 15000.0
        reward_ramp: PositiveInt = 20000

        @property
        def window(self) -> int:
            return self.frames

    trains = ("detector", "observation", "dynamics", "proposal", "filter", "reward")
    stream, wide = 3, True

    def objective(self, batch: Batch) -> Terms:
        weight = self.stage.reward_weight * min((self.step + 1) / self.stage.reward_ramp, 1)
        return objectives.joint_elbo(self.model, batch.require("frames"), batch.actions, batch.outcomes, weight)
