"""The optimiser that a stage's settings ask for."""

import torch
from torch import nn

from stove_pl.config.schema import StageConfig
from stove_pl.modules.shampoo import Shampoo


def new_optimizer(
    stage: StageConfig, parameters: list[nn.Parameter], owner: nn.Module, fused: bool
) -> torch.optim.Optimizer:
    """Shampoo preconditions the weights of the linear layers in `owner`. Only Adam can be `fused`."""
    if stage.optimizer == "rmsprop":
        return torch.optim.RMSprop(parameters, stage.lr, alpha=0.9, momentum=0.9)
    if stage.optimizer == "shampoo":
        weights = (layer.weight for layer in owner.modules() if isinstance(layer, nn.Linear))
        return Shampoo(parameters, stage.lr, weights)
    return torch.optim.Adam(parameters, stage.lr, amsgrad=stage.optimizer == "amsgrad", fused=fused)
