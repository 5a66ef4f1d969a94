"""Saving at the end of a step: regularly, and when a signal asks the run to stop."""

import time
from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer

from stove_pl.errors import Diverged, Stopped
from stove_pl.signals import StopRequest


class Guard(Callback):
    """Calls `save(step, optimizer_state)` on rank 0, never with weights that are not finite. List it last."""

    def __init__(self, save: Callable[[int, dict[str, Any]], None], seconds: float, stop: StopRequest) -> None:
        self.save, self.seconds, self.stop = save, seconds, stop
        self.saved_at = time.monotonic()

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_index: int) -> None:
        step, last = module.steps_before + module.step, module.step == module.stage.steps
        due = trainer.is_global_zero and (last or time.monotonic() - self.saved_at >= self.seconds)
        broken, signal_number = not outputs["loss"].isfinite(), self.stop.signal_number
        if trainer.world_size > 1:  # all ranks must leave at the same step, or those that stay wait for ever
            flags = torch.tensor([broken, signal_number, due], device=module.device)
            broken, signal_number, due = trainer.strategy.reduce(flags, reduce_op="max").tolist()
        saving = due or signal_number
        if broken or (saving and not all(parameter.isfinite().all() for parameter in module.trained)):
            name = module.stage.name
            raise Diverged(
                f"the loss stopped being finite at step {module.step} of the stage '{name}'; "
                f"the last good checkpoint is kept; start a new run with a lower --{name}.lr"
            )
        if saving and trainer.is_global_zero:
            self.save(step, {} if last else trainer.optimizers[0].state_dict())
            self.saved_at = time.monotonic()
        if signal_number:
            raise Stopped(signal_number, f"after step {step}")
