"""The learning rate of each step."""

import math

from stove_pl.config.schema import StageConfig

WARMUP = 0.02  # of the stage's steps, under a cosine schedule


def learning_rate(stage: StageConfig, step: int, total: int | None = None) -> float:
    """After `step` steps of a schedule that lasts for `total` of them, or else for the stage's own."""
    total = total or stage.steps
    if stage.schedule == "exponential":
        return max(stage.lr * math.exp(-step / stage.decay_steps), stage.min_lr)
    if stage.schedule == "stepwise":
        passed = (factor for share, factor in stage.milestones if step >= share * total)
        return max(stage.lr * math.prod(passed), stage.min_lr)
    warmth = min(1, (step + 1) / (WARMUP * stage.steps))
    cosine = 0.5 * (1 + math.cos(math.pi * min(step / total, 1)))
    return warmth * (stage.min_lr + (stage.lr - stage.min_lr) * cosine)
