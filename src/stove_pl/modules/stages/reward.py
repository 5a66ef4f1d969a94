"""The stage `reward`: the reward head learns from rollouts of the finished dynamics."""

from typing import Annotated

from pydantic import Field, PositiveFloat, PositiveInt

from stove_pl.config.schema import Config
from stove_pl.data import Batch, Clips
from stove_pl.errors import StoveError
from stove_pl.models import objectives
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.catalogue import register_stage
from stove_pl.modules.stage import StageModule
from stove_pl.state import Terms


@register_stage("reward")
class RewardModule(StageModule[StateSpaceModel]):
    class Settings(StageModule.Settings):
        steps: PositiveInt = 600
        batch_size: PositiveInt = 256
        lr: PositiveFloat = 1e-2
        full_frames: PositiveInt | None = 50000
        given: Annotated[int, Field(ge=2)] = 4
        predicted: PositiveInt = 6

        @property
        def window(self) -> int:
            return self.given + self.predicted

        @property
        def fewest(self) -> int:
            """A window may run past its clip, so that an episode's last step is seen at every horizon."""
            return self.given + 1

    trains = renews = ("reward",)
    needs = ("detector",)
    reads = "tracks"
    stream = 4

    @classmethod
    def check(cls, config: Config) -> None:
        if "reward" in config.stages and "dynamics" in config.stages[config.stages.index("reward") :]:
            raise StoveError("the stage 'reward' learns from the finished dynamics; list it after 'dynamics'")

    @classmethod
    def check_clips(cls, clips: Clips) -> None:
        if clips.rewards is None:
            raise StoveError("these clips have no rewards; leave out the stage 'reward'")

    def objective(self, batch: Batch) -> Terms:
        if batch.outcomes is None or self.model.reward is None:
            raise TypeError("this stage needs clips with rewards, and a model that was built with it among its stages")
        tracks = batch.require("tracks")
        return objectives.reward_error(self.model, tracks, batch.actions, batch.outcomes, self.stage.given)
