"""The stages, each of which fits some parts of a model: LightningModules, and estimators without gradients."""

from stove_pl.modules.base import Estimator
from stove_pl.modules.stage import StageModule
from stove_pl.modules.stages.baseline import BaselineModule
from stove_pl.modules.stages.dynamics import DynamicsModule, RewardModule
from stove_pl.modules.stages.image import ImageModule
from stove_pl.modules.stages.joint import JointModule

__all__ = ["BaselineModule", "DynamicsModule", "Estimator", "ImageModule", "JointModule", "RewardModule", "StageModule"]
