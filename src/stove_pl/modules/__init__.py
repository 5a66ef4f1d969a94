"""LightningModules, one for each stage: an objective, the parts that it trains, and its settings."""

from stove_pl.modules.image import ImageModule
from stove_pl.modules.stage import StageModule
from stove_pl.modules.stages.baseline import BaselineModule
from stove_pl.modules.stages.dynamics import DynamicsModule
from stove_pl.modules.stages.joint import JointModule
from stove_pl.modules.stages.reward import RewardModule

__all__ = ["BaselineModule", "DynamicsModule", "ImageModule", "JointModule", "RewardModule", "StageModule"]
