"""The LightningModule that every stage with gradients extends."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from typing import Any, ClassVar, Generic, TypeVar

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.strategies import ParallelStrategy
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from stove_pl.config.schema import StageConfig
from stove_pl.data import Batch, Clips, StateDataModule, TrackDataModule, VideoDataModule, Videos
from stove_pl.data.detections import cached_tracks
from stove_pl.errors import StoveError
from stove_pl.evaluation.protocol import Sequences
from stove_pl.evaluation.scoring import Scorer
from stove_pl.formats.checkpoints import upgrade_checkpoint
from stove_pl.models import VideoModel
from stove_pl.modules.base import Stage, parts_of
from stove_pl.modules.guard import StepGuard
from stove_pl.modules.optimizers import learning_rate, new_optimizer, seed_noise
from stove_pl.modules.stages.calibration import Calibration
from stove_pl.state import Detections, Terms

log = logging.getLogger(__name__)

Model = TypeVar("Model", bound=VideoModel)


class StageModule(LightningModule, Stage, ABC, Generic[Model]):
    """A stage module trains some parts of `model` on one objective, and freezes the rest.

    A subclass names those parts in `trains`, and defines `objective`. `stage` is its section of the config, and `seed`
    decides its batches and its noise. Any parameters of the module's own are trained as well.

    Give each stage a `fit` of its own, since DDP only keeps in step the parameters that were trainable when it wrapped
    the module.
    """

    Settings: ClassVar[Any] = StageConfig  # the stage's section of the config, which a subclass may extend
    stream: ClassVar[int | None] = None  # tells its batches and noise from the other stages'; by default its name does

    def __init__(self, model: Model, stage: StageConfig, seed: int = 0) -> None:
        super().__init__()
        self.model, self.seed = model, seed
        self.stage: Any = stage
        self.trained = list(dict.fromkeys(p for part in self._parts() if part is not None for p in part.parameters()))
        self.first_step = 0  # of this fit, within the stage
        self.steps_before = 0  # in earlier stages of the run
        self.total_steps = stage.steps  # that schedules and curricula span; more if the Trainer will take more
        self.watched = True  # whether a callback may read any step's metrics. Logging them all costs a tenth of a run.
        self.scores_rollouts = True  # in each validation
        self.validation_clips: Clips | None = None  # for those scores; by default the validation loader's
        self.guard = StepGuard()
        self._endless = False
        self._optimizer_state: dict[str, Any] | None = None

    # What a stage says of itself.

    @abstractmethod
    def objective(self, batch: Batch) -> Terms:
        """Give the `loss` of a batch, and any other terms to log."""

    def _parts(self) -> Iterable[nn.Module | None]:
        return parts_of(self.model, self.trains)

    def datamodule(self, videos: Videos) -> VideoDataModule:
        """Give the DataModule whose batches `objective` takes: tracks if the stage `reads` them, or else the clips."""
        if self.reads == "tracks":
            return TrackDataModule(videos, self.model, self.stage, self.seed, self.first_step)
        kind = VideoDataModule if self.model.has_pixels else StateDataModule
        return kind(videos, self.stage, self.seed, self.first_step)

    def before(self, videos: Videos, untrained: Collection[str]) -> None:
        """Fit the `Estimator`s that open the stage. Under `stove train`, rank 0 does, for all."""
        if "dynamics" in self.trains and "dynamics" in untrained:
            Calibration(cached=self.reads == "tracks", kinds="detector" not in self.trains).fit(self.model, videos)

    @property
    def is_needless(self) -> bool:
        """Tell whether `before` has left nothing to train, so that `stove train` goes on to `after`."""
        return False

    def needed_settings(self) -> StageConfig:
        """Give the settings that the rest needs. `stove train` takes them, unless the user gave the steps."""
        return self.stage

    def after(self, videos: Videos) -> None:
        """Fit the `Estimator`s that close the stage."""

    # Where it stands.

    @property
    def step(self) -> int:
        """Tell how many steps of the stage are done."""
        return self.first_step + self.global_step

    def resume(self, step: int, optimizer_state: dict[str, Any]) -> None:
        """Let the next `fit` carry on after `step` steps, where there is no Lightning checkpoint for `ckpt_path`."""
        self.first_step, self._optimizer_state = step, optimizer_state

    def record(self, metrics: dict[str, float], step: int) -> None:
        """Give metrics to the loggers at once, where `self.log` would wait for the next logging step."""
        for logger in self.loggers:
            logger.log_metrics(metrics, self.steps_before + step)

    # Lightning's hooks.

    def setup(self, stage: str) -> None:
        known = {*self.model.parameters(), *self.trained}
        self.trained += [p for p in self.parameters() if p.requires_grad and p not in known]
        if not self.trained:
            raise StoveError(f"the stage '{self.stage.name}' has nothing to train; name parts of the model in `trains`")
        if stage == "fit" and "dynamics" in self.trains and "dynamics" not in self.renews:
            for dynamics in self.model.dynamics_parts():
                dynamics.revive()
        self.model.requires_grad_(False).train()
        for parameter in self.trained:
            parameter.requires_grad_(True)

    def teardown(self, stage: str) -> None:
        self.model.requires_grad_(True)

    def on_train_start(self) -> None:
        if self.model.provenance is not None:
            self.model.provenance.start_clock()

    def on_train_end(self) -> None:
        if skipped := self.guard.skipped:
            message = "The stage '%s' skipped %d of its steps, whose loss or gradient was not finite."
            log.warning(message, self.stage.name, skipped)
        if self.model.provenance is not None:
            self.model.provenance.read_clock()

    def training_step(self, batch: Batch, batch_index: int) -> Tensor:
        self._seed_noise(self.step, 1 + batch_index % self.trainer.accumulate_grad_batches)
        terms = self._terms(batch)
        means = self.trainer.strategy.reduce(torch.stack(list(terms.values())).detach())
        values: dict[str, Any] = dict(zip(terms, means, strict=True))
        self.guard.note(values["loss"])
        self._log_step(values)
        if isinstance(self.trainer.strategy, ParallelStrategy):
            # DDP waits for a gradient of every parameter, but an objective may leave some out.
            return terms["loss"] + 0 * torch.cat([parameter.flatten()[:1] for parameter in self.trained]).sum()
        return terms["loss"]

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        self._seed_noise(batch_index, 0)
        self.log("val/loss", self._terms(batch)["loss"], batch_size=1, sync_dist=True)

    def on_validation_epoch_end(self) -> None:
        metrics = {"step": float(self.steps_before + self.step)}
        clips = self.validation_clips or getattr(self.trainer.val_dataloaders, "clips", None)
        if self.scores_rollouts and clips is not None and not self.trainer.sanity_checking:
            metrics |= self.rollout_metrics(clips)
        self.log_dict(metrics, sync_dist=True, reduce_fx="max")  # all ranks have the same, and a mean would round them

    def rollout_metrics(self, clips: Clips) -> dict[str, float]:
        """Give the protocol's scores, as they are logged. All ranks must call this."""
        sequences = Sequences.fitting(clips).detected(self.model, self.known_tracks(clips))
        scorer = Scorer(self.model, sequences, thorough=False)
        return scorer.score(self.global_rank, self.trainer.world_size).logged()

    def known_tracks(self, clips: Clips) -> Detections | None:
        """Give the cached detections in `clips`, if they are the validation clips of a stage that reads tracks."""
        videos = getattr(self.trainer.datamodule, "videos", None)  # type: ignore[attr-defined]
        if self.reads != "tracks" or videos is None or clips is not videos.validation:
            return None
        return cached_tracks(self.model, videos, "validation")

    def configure_optimizers(self) -> OptimizerLRScheduler:
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        fused = self.trainer.precision == "32-true" and self.device.type in ("cpu", "cuda")
        optimizer = new_optimizer(self.stage, self.trained, self, fused)
        if self._optimizer_state is not None:
            optimizer.load_state_dict({**optimizer.state_dict(), "state": self._optimizer_state["state"]})
        planned = self.trainer.estimated_stepping_batches
        self._endless = not 0 <= planned < math.inf
        self.total_steps = self.stage.steps if self._endless else max(self.stage.steps, self.first_step + int(planned))
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda _: self._learning_rate() / self.stage.lr)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def optimizer_step(self, *arguments: Any, **keywords: Any) -> None:
        super().optimizer_step(*arguments, **keywords)
        if self.model.provenance is not None:
            self.model.provenance.step += 1

    def configure_gradient_clipping(
        self,
        optimizer: torch.optim.Optimizer,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """Clip to the Trainer's `gradient_clip_val`, if it has one, or else to the stage's `gradient_norm`.

        A bad batch loses its gradient. By now all ranks have the same one.
        """
        foreach = self.trained[0].device.type in ("cpu", "cuda")
        norm = nn.utils.get_total_norm([p.grad for p in self.trained if p.grad is not None], foreach=foreach)
        if self._trainer is None or self.trainer.scaler is None:  # a scaler handles overflows itself
            self.guard.note(norm)
        if gradient_clip_val is None:
            nn.utils.clip_grads_with_norm_(self.trained, self.stage.gradient_norm, norm, foreach=foreach)
        else:
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)
        self.guard.close_step(optimizer)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the model's header, which makes a Lightning checkpoint one that `stove_pl.load` takes."""
        if self.model.provenance is not None:
            self.model.provenance.read_clock()
        checkpoint |= self.model.header() | {"first_step": self.first_step, "skipped": self.guard.skipped}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= upgrade_checkpoint(checkpoint)
        self.first_step = checkpoint.get("first_step", self.first_step)
        self.guard = StepGuard(checkpoint.get("skipped", 0))
        if (provenance := self.model.provenance) is not None:
            for name, value in provenance.progress().items():
                setattr(provenance, name, checkpoint.get(name, value))

    def _log_step(self, terms: dict[str, Any]) -> None:
        step = self.steps_before + self.step + 1
        if self.watched or step % self.trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
            terms["lr"] = self.trainer.optimizers[0].param_groups[0]["lr"]
            if skipped := self.guard.skipped:
                terms["skipped"] = float(skipped)
            for name, value in terms.items():
                self.log(f"{self.stage.name}/{name}", value, prog_bar=name == "loss")
            self.log("step", float(step))  # Lightning gives the loggers this as their step

    def _learning_rate(self) -> float:
        """Give the rate. A fit without an end repeats the stage's cosine, which would otherwise stay at zero."""
        repeats = self._endless and self.stage.schedule == "cosine"
        return learning_rate(self.stage, self.step % self.total_steps if repeats else self.step, self.total_steps)

    def _terms(self, batch: Batch) -> Terms:
        terms = self.objective(batch)
        if not isinstance(terms, dict) or "loss" not in terms:
            raise StoveError(f"the objective of '{self.stage.name}' must return {{'loss': ...}}, and any terms to log")
        return terms

    def _seed_noise(self, step: int, purpose: int) -> None:
        seed_noise(self.device, self.seed, step, self.global_rank, purpose)
