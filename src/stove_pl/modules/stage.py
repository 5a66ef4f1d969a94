"""What all stages share: the optimiser, its schedule, and noise that depends only on the seed, step and rank."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from stove_pl.config.schema import StageConfig
from stove_pl.data import Batch
from stove_pl.models import VideoModel
from stove_pl.state import Terms

WARMUP = 0.02  # of a cosine schedule

Model = TypeVar("Model", bound=VideoModel)


def learning_rate(stage: StageConfig, step: int) -> float:
    if stage.schedule == "exponential":
        return max(stage.lr * math.exp(-step / stage.decay_steps), stage.min_lr)
    if stage.schedule == "stepwise":
        passed = (factor for share, factor in stage.milestones if step >= share * stage.steps)
        return max(stage.lr * math.prod(passed), stage.min_lr)
    cosine = 0.5 * (1 + math.cos(math.pi * min(step / stage.steps, 1)))
    return min(1, (step + 1) / (WARMUP * stage.steps)) * (stage.min_lr + (stage.lr - stage.min_lr) * cosine)


class StageModule(LightningModule, ABC, Generic[Model]):
    """Trains `parts` of `model` and freezes the rest. Give each stage a `fit` of its own.

    DDP only keeps in step the parameters that were trainable when it wrapped the module.
    """

    def __init__(self, model: Model, stage: StageConfig, parts: Iterable[nn.Module | None], seed: int) -> None:
        super().__init__()
        self.model, self.stage, self.seed = model, stage, seed
        self.trained = [parameter for part in parts if part is not None for parameter in part.parameters()]
        self.first_step = 0  # of this fit, within the stage
        self.steps_before = 0  # in earlier stages of the run
        self._optimizer_state: dict[str, Any] | None = None

    @abstractmethod
    def objective(self, batch: Batch) -> Terms:
        """The `loss` of a batch, and any other terms to log."""

    @property
    def step(self) -> int:
        """How many steps of the stage are done."""
        return self.first_step + self.global_step

    def resume(self, step: int, optimizer_state: dict[str, Any]) -> None:
        """Let the next `fit` carry on after `step` steps."""
        self.first_step, self._optimizer_state = step, optimizer_state

    def record(self, metrics: dict[str, float], step: int) -> None:
        """Log against the run's own step count, which goes on rising across stages and restarts."""
        for logger in self.loggers:
            logger.log_metrics(metrics, self.steps_before + step)

    def setup(self, stage: str) -> None:
        self.model.requires_grad_(False).train()
        for parameter in self.trained:
            parameter.requires_grad_(True)

    def teardown(self, stage: str) -> None:
        self.model.requires_grad_(True)

    def training_step(self, batch: Batch, batch_index: int) -> Tensor:
        seed = int(np.random.SeedSequence([self.seed, self.step, self.global_rank, 1]).generate_state(1)[0])
        # torch.manual_seed would also note the seed for each absent kind of device, which takes a millisecond.
        source = torch.default_generator if self.device.type == "cpu" else torch.get_device_module(self.device)
        source.manual_seed(seed)
        terms = self.objective(batch)
        if (self.step + 1) % self.trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
            means = self.trainer.strategy.reduce(torch.stack(list(terms.values())).detach()).tolist()
            values = dict(zip(terms, means, strict=True)) | {"lr": learning_rate(self.stage, self.step)}
            self.record({f"{self.stage.name}/{name}": value for name, value in values.items()}, self.step + 1)
        return terms["loss"]

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        self.log("val/loss", self.objective(batch)["loss"], batch_size=1, sync_dist=True)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        optimizer: torch.optim.Optimizer
        if self.stage.optimizer == "rmsprop":
            optimizer = torch.optim.RMSprop(self.trained, self.stage.lr, alpha=0.9, momentum=0.9)
        else:
            # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
            fused = self.trainer.precision == "32-true" and self.device.type in ("cpu", "cuda")
            optimizer = torch.optim.Adam(
                self.trained, self.stage.lr, amsgrad=self.stage.optimizer == "amsgrad", fused=fused
            )
        if self._optimizer_state is not None:
            optimizer.load_state_dict({**optimizer.state_dict(), "state": self._optimizer_state["state"]})
        return optimizer

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        for group in optimizer.param_groups:
            group["lr"] = learning_rate(self.stage, self.step)

    def configure_gradient_clipping(self, optimizer: torch.optim.Optimizer, *args: Any, **kwargs: Any) -> None:
        nn.utils.clip_grad_norm_(self.trained, self.stage.gradient_norm, foreach=self.device.type != "mps")
