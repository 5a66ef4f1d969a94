"""Saving between two steps: regularly, and when a signal asks the run to stop.

Lightning's ModelCheckpoint cannot do this job. It saves before a step's validation and logging, it lets weights that
are not finite replace good ones, and on a signal the ranks do not agree on the step at which to leave.
"""

import time
from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer

from stove_pl.errors import Diverged, Stopped
from stove_pl.runtime.signals import StopRequest

HOPELESS = 5  # skipped steps in a row that end a run. At a stage's end, any more than one do.
BETWEEN_LOOKS = 10  # steps on a GPU, where each look waits for the device


class Checkpointing(Callback):
    """It calls `save(trainer)` on all ranks. List it first, so that no callback has seen the next batch by then."""

    def __init__(self, save: Callable[[Trainer], None], seconds: float, stop: StopRequest) -> None:
        self.save, self.seconds, self.stop = save, seconds, stop
        self._saved_at, self._step = time.monotonic(), 0

    def on_sanity_check_start(self, trainer: Trainer, module: Any) -> None:
        """Replace Lightning's handler of SIGTERM, whose collective hangs if the other ranks are in another."""
        self.stop.listen()

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._step = module.step
        self.stop.listen()
        (signal_number,) = _highest(trainer, self.stop.signal_number)
        if signal_number:
            raise Stopped(signal_number, f"after step {module.steps_before + module.step}")

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_index: int) -> None:
        if module.step == self._step:  # nothing is new, or gradients are accumulating
            return
        self._step = module.step
        if module.device.type != "cpu" and module.step % BETWEEN_LOOKS:
            return
        if module.guard.in_a_row >= HOPELESS:
            raise _diverged(module)
        due = trainer.is_global_zero and time.monotonic() - self._saved_at >= self.seconds
        signal_number, saving = _highest(trainer, self.stop.signal_number, due and not module.guard.in_a_row)
        if saving or signal_number:
            _check_finite(module)
            self.save(trainer)
            self._saved_at = time.monotonic()
        if signal_number:
            raise Stopped(signal_number, f"after step {module.steps_before + module.step}")

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if module.guard.in_a_row > 1:
            raise _diverged(module)
        _check_finite(module)


def _highest(trainer: Trainer, *values: int) -> list[int]:
    """Agree on a signal, since all ranks must leave at the same step, or those that stay wait for ever."""
    if trainer.world_size == 1:
        return list(values)
    flags = torch.tensor(values, dtype=torch.int64, device=trainer.strategy.root_device)
    return trainer.strategy.reduce(flags, reduce_op="max").tolist()


def _check_finite(module: Any) -> None:
    if not all(parameter.isfinite().all() for parameter in module.trained):
        raise _diverged(module)


def _diverged(module: Any) -> Diverged:
    name = module.stage.name
    step = module.step - max(module.guard.in_a_row - 1, 0)
    return Diverged(
        f"the loss stopped being finite at step {step} of the stage '{name}'; "
        f"the last good checkpoint is kept; start a new run with a lower --{name}.lr"
    )
