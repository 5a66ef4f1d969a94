"""The stage `baseline`: a baseline learns whole, on its own objective."""

from stove_pl.baselines.baseline import Baseline
from stove_pl.baselines.catalogue import trains_itself
from stove_pl.config.schema import Config
from stove_pl.config.stages import BaselineSettings
from stove_pl.data import Batch
from stove_pl.errors import StoveError
from stove_pl.modules.catalogue import register_stage
from stove_pl.modules.stage import StageModule
from stove_pl.state import Terms


@register_stage("baseline")
class BaselineModule(StageModule[Baseline]):
    """This stage trains the whole of a baseline, such as a VRNN, on that baseline's own objective."""

    Settings = BaselineSettings
    trains = ("dynamics", "filter")  # of the supervised baseline; the others have no such parts
    stream = 5
    wide = True

    def _parts(self) -> list[Baseline]:
        return [self.model]

    @classmethod
    def check(cls, config: Config) -> None:
        if not trains_itself(config.model):
            raise StoveError(
                "the stage 'baseline' trains a baseline; add an overlay such as 'vrnn', or leave the stage out"
            )

    def objective(self, batch: Batch) -> Terms:
        window = batch.require("frames" if self.model.has_pixels else "states")
        frames = self.stage.frames_at(self.step, self.total_steps) if self.training else self.stage.frames
        return self.model.objective(window[:, :frames], batch.actions)
