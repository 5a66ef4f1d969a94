"""LightningModules: each wraps the model with one objective and an optimiser for the parts that it trains."""

from stove_pl.modules.stage import StageModule
from stove_pl.modules.stages import BaselineModule, DynamicsModule, ImageModule, JointModule, RewardModule

__all__ = ["BaselineModule", "DynamicsModule", "ImageModule", "JointModule", "RewardModule", "StageModule"]
