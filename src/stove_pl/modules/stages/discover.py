"""The stage `discover`: the detector and the SPNs find the objects in single frames, under SuPAIR's ELBO."""

from pydantic import PositiveFloat, PositiveInt

from stove_pl.data import Batch
from stove_pl.models import objectives
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.catalogue import register_stage
from stove_pl.modules.stage import StageModule
from stove_pl.state import Terms


@register_stage("discover")
class DiscoverModule(StageModule[StateSpaceModel]):
    class Settings(StageModule.Settings):
        steps: PositiveInt = 60
        batch_size: PositiveInt = 32
        lr: PositiveFloat = 2e-2

    trains = ("detector", "supair")
    stream = 0

    def objective(self, batch: Batch) -> Terms:
        return objectives.image_elbo(self.model, batch.require("frames").flatten(0, 1))
