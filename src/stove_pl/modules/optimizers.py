"""What a stage's settings make of each step: its optimiser, its learning rate and its noise."""

import math

import numpy as np
import torch
from torch import nn

from stove_pl.config.schema import StageConfig
from stove_pl.modules.shampoo import Shampoo

WARMUP = 0.02  # of the stage's steps, under a cosine schedule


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


def learning_rate(stage: StageConfig, step: int, total: int | None = None) -> float:
    """Give the rate after `step` steps of a schedule that lasts for `total` of them, or else for the stage's own."""
    total = total or stage.steps
    if stage.schedule == "exponential":
        return max(stage.lr * math.exp(-step / stage.decay_steps), stage.min_lr)
    if stage.schedule == "stepwise":
        passed = (factor for share, factor in stage.milestones if step >= share * total)
        return max(stage.lr * math.prod(passed), stage.min_lr)
    warmth = min(1, (step + 1) / (WARMUP * stage.steps))
    cosine = 0.5 * (1 + math.cos(math.pi * min(step / total, 1)))
    return warmth * (stage.min_lr + (stage.lr - stage.min_lr) * cosine)


def seed_noise(device: torch.device, *entropy: int) -> None:
    """Seed the noise by the seed, the step and the rank alone, so that checkpoints need hold no generator."""
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    # torch.manual_seed would also note the seed for each absent kind of device, which takes a millisecond.
    source = torch.default_generator if device.type == "cpu" else torch.get_device_module(device)
    source.manual_seed(seed)
