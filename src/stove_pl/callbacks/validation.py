"""Rollouts on held-out clips during training, and when they happen."""

import sys
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, Trainer

from stove_pl.data import Clips
from stove_pl.evaluation.protocol import Sequences
from stove_pl.modules import StageModule
from stove_pl.report.animation import SHOWN, rollout_gif
from stove_pl.runtime.files import write_bytes

NOW, NOT_NOW = 1, sys.maxsize  # Lightning validates when the count of batches is a multiple of `val_check_batch`


class _Periodic(Callback, ABC):
    """It acts `times` times in a stage's steps, evenly spaced, the last time at their end."""

    def __init__(self, times: int) -> None:
        self.times, self._step_before = times, 0

    @abstractmethod
    def act(self, trainer: Trainer, module: StageModule) -> None: ...

    def on_train_batch_start(self, trainer: Trainer, module: Any, *args: Any) -> None:
        self._step_before = module.step

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_index: int) -> None:
        stepped = module.step > self._step_before  # not while gradients accumulate
        if stepped and module.step * self.times % module.stage.steps < self.times:
            self.act(trainer, module)


class ValidationSchedule(_Periodic):
    """It starts Lightning's validation loop at those steps, and after each `every` batches if that is given.

    The Trainer's own interval would miss the stage's last step, and would shift when a run resumes.
    """

    def __init__(self, times: int, every: int | None = None) -> None:
        super().__init__(times)
        self.every = every

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        trainer.val_check_batch = NOT_NOW

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_index: int) -> None:
        trainer.val_check_batch = NOW if self.every and (batch_index + 1) % self.every == 0 else NOT_NOW
        super().on_train_batch_end(trainer, module, outputs, batch, batch_index)

    def act(self, trainer: Trainer, module: StageModule) -> None:
        trainer.val_check_batch = NOW


class RolloutMetrics(_Periodic):
    """This callback logs the rollout scores of `clips` under `val/`, `times` times in a `StageModule`'s steps.

    The last time is at the stage's end. It needs no validation loop; if there is one, that scores these clips too.
    """

    def __init__(self, clips: Clips, times: int = 4) -> None:
        super().__init__(times)
        self.sequences = Sequences.fitting(clips)

    def setup(self, trainer: Trainer, module: Any, stage: str) -> None:
        module.validation_clips = self.sequences.clips

    def act(self, trainer: Trainer, module: StageModule) -> None:
        metrics = module.rollout_metrics(self.sequences.clips)
        module.log_dict(metrics, logger=False)  # for the callbacks that monitor them
        module.record(metrics, module.step)


class RolloutVideo(_Periodic):
    """This callback writes a GIF of the first of `clips` and of their prediction to `path`, `times` times in a stage.

    Each GIF replaces the one before, and is passed to each logger that takes videos.
    """

    def __init__(self, clips: Clips, path: str | Path, times: int = 4) -> None:
        super().__init__(times)
        self.sequences, self.path = Sequences.fitting(clips), Path(path)

    def act(self, trainer: Trainer, module: StageModule) -> None:
        if not trainer.is_global_zero:
            return
        tracks = module.known_tracks(self.sequences.clips)
        sequences = self.sequences if tracks is None else self.sequences.detected(module.model, tracks)
        write_bytes(self.path, rollout_gif(sequences.roll_out(module.model, slice(SHOWN))))
        for logger in trainer.loggers:
            if hasattr(logger, "log_video"):
                logger.log_video("val/rollout", [str(self.path)], module.steps_before + module.step, format=["gif"])
