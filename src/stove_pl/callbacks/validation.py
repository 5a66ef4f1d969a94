"""Rollouts on held-out clips during training. They are only logged: nothing is selected by them."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, Trainer

from stove_pl.data import Clips
from stove_pl.files import write_bytes
from stove_pl.modules import StageModule
from stove_pl.report.animation import SHOWN, rollout_gif
from stove_pl.scoring import Scorer
from stove_pl.sequences import Sequences

HORIZONS = (1, 2, 5, 10, 20, 50, 92)


class _Periodic(Callback, ABC):
    """Acts `times` times in a stage, evenly spaced, the last time at its end."""

    def __init__(self, clips: Clips, times: int) -> None:
        self.sequences, self.times = Sequences(clips), times

    @abstractmethod
    def act(self, trainer: Trainer, module: StageModule) -> None: ...

    def on_train_batch_end(self, trainer: Trainer, module: Any, *args: Any) -> None:
        if module.step * self.times % module.stage.steps < self.times:
            self.act(trainer, module)


class RolloutMetrics(_Periodic):
    """Logs the rollout error, the pixel error, the kinetic energy and the quality of any rewards, under `val/`."""

    def __init__(self, clips: Clips, times: int = 4) -> None:
        super().__init__(clips, times)

    def act(self, trainer: Trainer, module: StageModule) -> None:
        scores = Scorer(module.model, self.sequences, thorough=False).score(trainer.global_rank, trainer.world_size)
        metrics = scores.table()
        if energy := scores.curves.get("energy"):
            metrics["kinetic_energy"] = sum(energy) / len(energy)
        for name in ("position_error", "reward_precision", "reward_recall", "reward_calibration"):
            curve = enumerate(scores.curves.get(name, []), start=1)
            metrics |= {f"{name}_at_{frame}": value for frame, value in curve if frame in HORIZONS}
        module.record({f"val/{name}": value for name, value in metrics.items()}, module.step)


class RolloutVideo(_Periodic):
    """Writes a GIF of truth and prediction to `path`, and passes it to each logger that takes videos."""

    def __init__(self, clips: Clips, path: str | Path, times: int = 4) -> None:
        super().__init__(clips, times)
        self.path = Path(path)

    def act(self, trainer: Trainer, module: StageModule) -> None:
        if not trainer.is_global_zero:
            return
        write_bytes(self.path, rollout_gif(self.sequences.roll_out(module.model, slice(SHOWN))))
        for logger in trainer.loggers:
            if hasattr(logger, "log_video"):
                logger.log_video("val/rollout", [str(self.path)], module.steps_before + module.step, format=["gif"])
