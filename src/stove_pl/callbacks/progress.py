"""A progress bar for each stage, with the time left."""

import sys
from typing import Any

from pytorch_lightning import Callback, Trainer
from tqdm import tqdm

BAR = "{desc:<15}{percentage:3.0f}% |{bar}| {n_fmt}/{total_fmt}, {remaining} left{postfix}"


class StageProgress(Callback):
    """In a log file, such as a cluster job's, it prints a line every half minute instead."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.bar: tqdm | None = None

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        terminal = sys.stderr.isatty()
        self.bar = tqdm(
            desc=self.label,
            total=module.stage.steps,
            initial=module.step,
            bar_format=BAR if terminal else BAR + "\n",
            mininterval=0.2 if terminal else 30,
            maxinterval=60,
            miniters=1,
            smoothing=0.1,
            dynamic_ncols=terminal,
            disable=not trainer.is_global_zero,
        )

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_index: int) -> None:
        assert self.bar is not None
        if module.step % 10 == 0:
            self.bar.set_postfix_str(f"loss {outputs['loss'].item():.4g}", refresh=False)
        self.bar.update()

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if self.bar is not None:
            self.bar.close()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        self.on_train_end(trainer, module)
