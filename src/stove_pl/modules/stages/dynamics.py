"""The stage `dynamics`: the dynamics and the filter learn to predict the cached detections."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from stove_pl.config.schema import StageConfig
from stove_pl.data import Batch
from stove_pl.models import objectives
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.catalogue import register_stage
from stove_pl.modules.stage import BuiltInStage, StageModule
from stove_pl.state import Terms

Horizon = tuple[Annotated[int, Field(ge=2)], PositiveInt]  # frames given, and frames predicted


@register_stage("dynamics")
class DynamicsModule(BuiltInStage[StateSpaceModel]):
    class Settings(StageModule.Settings):
        steps: PositiveInt = 1000
        batch_size: PositiveInt = 128
        lr: PositiveFloat = 8e-3
        softness: NonNegativeFloat = 0.0
        horizons: Annotated[tuple[Horizon, ...], Field(min_length=1)] = ((3, 2), (4, 4), (8, 10))

        @property
        def window(self) -> int:
            return max(given + predicted for given, predicted in self.horizons)

    trains = ("dynamics", "proposal", "filter")
    needs = ("detector",)
    renews = ("dynamics", "proposal", "filter", "reward")
    reads = "tracks"
    stream = 2

    def __init__(self, model: StateSpaceModel, stage: StageConfig, seed: int = 0) -> None:
        super().__init__(model, stage, seed)
        self.horizons, self.softness = self.stage.horizons, self.stage.softness

    def objective(self, batch: Batch) -> Terms:
        """The horizons take equal shares of the steps. Validation has the last, so that its losses can be compared."""
        last = len(self.horizons) - 1
        phase = min(self.step * len(self.horizons) // self.total_steps, last) if self.training else last
        given, predicted = self.horizons[phase]
        tracks = batch.require("tracks")
        return objectives.rollout_error(self.model, tracks, batch.actions, given, predicted, self.softness)
