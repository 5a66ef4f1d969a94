"""The stage `joint`: all parts learn end to end, on the paper's ELBO."""

from stove_pl.config.stages import JointSettings
from stove_pl.data import Batch
from stove_pl.models import objectives
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.catalogue import register_stage
from stove_pl.modules.stage import StageModule
from stove_pl.state import Terms


@register_stage("joint")
class JointModule(StageModule[StateSpaceModel]):
    """This stage trains all parts of a model end to end, on the paper's ELBO of sequences of frames."""

    Settings = JointSettings
    trains = ("detector", "observation", "dynamics", "proposal", "filter", "reward")
    stream = 3
    wide = True

    def objective(self, batch: Batch) -> Terms:
        weight = self.stage.reward_weight * min((self.step + 1) / self.stage.reward_ramp, 1)
        return objectives.joint_elbo(self.model, batch.require("frames"), batch.actions, batch.outcomes, weight)
