"""A progress bar for each stage, with the time left."""

import sys
from typing import Any

from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import ProgressBar
from tqdm import tqdm

BAR = "{desc:<15}{percentage:3.0f}% |{bar}| {n_fmt}/{total_fmt}, {remaining} left{postfix}"
METRICS_EVERY = 10  # steps after which the bar reads the metrics again


class StageProgress(Callback):
    """This callback shows a bar named `label` that counts the optimiser's steps of a `StageModule`.

    In a log file, such as a cluster job's, it prints a line every half minute.
    """

    def __init__(self, label: str) -> None:
        super().__init__()
        self.label, self.shown = label, True
        self.bar: tqdm | None = None

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        terminal = sys.stderr.isatty()
        self.bar = tqdm(
            desc=self.label,
            total=module.total_steps,
            initial=module.step,
            bar_format=BAR if terminal else BAR + "\n",
            mininterval=0.2 if terminal else 30,
            maxinterval=60,
            miniters=1,
            smoothing=0.1,
            dynamic_ncols=terminal,
            disable=not (self.shown and trainer.is_global_zero),
        )

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_index: int) -> None:
        assert self.bar is not None
        if module.step % METRICS_EVERY == 0:
            shown = {name.removeprefix(f"{module.stage.name}/"): v for name, v in trainer.progress_bar_metrics.items()}
            self.bar.set_postfix_str(", ".join(f"{name} {value:.4g}" for name, value in shown.items()), refresh=False)
        self.bar.update(module.step - self.bar.n)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if self.bar is not None:
            self.bar.close()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        self.on_train_end(trainer, module)


class StageProgressBar(StageProgress, ProgressBar):
    """It shows the same as the Trainer's own bar. `StageProgress` is no such bar, so it works where that is off."""

    def enable(self) -> None:
        self.shown = True

    def disable(self) -> None:
        self.shown = False

    def print(self, *values: Any, sep: str = " ", **options: Any) -> None:
        tqdm.write(sep.join(map(str, values)), **options)
