"""One step count for the loggers of all stages."""

from typing import Any

from pytorch_lightning import Callback, Trainer


class RunStep(Callback):
    """Each stage has its own Trainer, but the steps that LearningRateMonitor and its like log must go on rising."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_index: int) -> None:
        # Lightning has no public way to set the step that it gives to loggers.
        trainer.fit_loop.epoch_loop._batches_that_stepped = module.steps_before + module.step
