"""One Weights & Biases run for all stages and restarts of a training run."""

import logging
import os
import shlex
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from pytorch_lightning.loggers import Logger

from stove_pl.config.schema import Config, flatten
from stove_pl.errors import Stopped, first_line
from stove_pl.runtime.signals import SLURM_WARNING, sweep_trial

CONNECT_SECONDS = 30
FINISH_SECONDS = 45  # for the last upload, which must leave time to requeue after SLURM's warning
STOP_POLL_SECONDS = 16  # W&B asks every 15 seconds whether the run is to stop
TERMINATED = (
    "If this SIGTERM also reached W&B's own process, wandb-core, the sweep counts the trial as failed and does not "
    "hand it out again. Have the cluster send USR1 before it preempts, as experiments/slurm.sbatch does."
)
log = logging.getLogger(__name__)


class WandbRun(Logger):
    """It is online if the user is logged in. It never prompts, and its failures never stop the training.

    If the caller has a run open, as under `wandb.agent(function=...)`, it logs into that one and leaves it open.
    """

    name, version = "wandb", 0

    def __init__(self, folder: Path, run_id: str, config: Config) -> None:
        super().__init__()
        self._run: Any = None
        self._failed, self._asked_to_stop = False, threading.Event()
        self._is_borrowed, self._first_step = False, 0
        with self._guard():
            import wandb

            if wandb.run is not None:
                self._run, self._is_borrowed, self._first_step = wandb.run, True, wandb.run.step
                self._run.config.update(flatten(config.model_dump(mode="json")), allow_val_change=True)
                return
            mode: Any = os.environ.get("WANDB_MODE")
            mode = mode or ("online" if wandb.login(prompt=False, verify=False) else "offline")
            try:
                self._start(mode, folder, run_id, config)
            except wandb.Error as error:
                if mode != "online":
                    raise
                log.warning("W&B cannot be reached (%s); logging offline.", first_line(error))
                wandb.teardown()
                self._start("offline", folder, run_id, config)

    def _start(self, mode: Any, folder: Path, run_id: str, config: Config) -> None:
        import wandb

        # Inside a sweep, the agent's environment decides the id and the project.
        identity: dict[str, Any] = {"id": run_id, "project": os.environ.get("WANDB_PROJECT", config.logging.project)}
        self._run = wandb.init(
            mode=mode,
            dir=folder.resolve(),  # W&B's service keeps the working directory that it started in
            name=os.environ.get("WANDB_NAME", folder.resolve().name),
            resume="allow",
            config=flatten(config.model_dump(mode="json")),
            settings=wandb.Settings(
                silent=True,
                console="off",
                init_timeout=CONNECT_SECONDS,
                finish_timeout=FINISH_SECONDS,
                stop_fn=self._stop,
            ),
            **({} if sweep_trial() else identity),
        )
        if mode == "offline":
            runs = shlex.quote(str(folder / "wandb"))
            log.info("W&B is offline. To upload this run: wandb login && wandb sync %s/offline-run-*", runs)
        elif mode == "online":
            log.info("W&B run: %s", self._run.url)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._failed:
                log.warning("W&B failed (%s). Training goes on, and metrics.csv has every metric.", first_line(error))
            self._failed = True

    def log_metrics(self, metrics: dict[str, Any], step: int | None = None) -> None:
        with self._guard():
            # After a hard kill, the steps since the last checkpoint come again. W&B has them already.
            step = self._run.step if step is None else self._first_step + step
            if step >= self._run.step:
                self._run.log(metrics, step=step)

    def log_video(self, key: str, videos: list[str], step: int, format: list[str]) -> None:
        """Log one file, with the arguments of Lightning's WandbLogger."""
        with self._guard():
            import wandb

            self.log_metrics({key: wandb.Video(videos[0], format="gif")}, step)

    def log_hyperparams(self, *args: Any, **kwargs: Any) -> None:
        """Do nothing, since the settings were logged at the start."""

    def log_results(self, results: dict[str, Any], model: Path) -> None:
        with self._guard():
            scores = flatten({name: value for name, value in results.items() if name != "settings"})
            figures = {name: value for name, value in scores.items() if not isinstance(value, list)}
            self._run.summary.update({f"test/{name}": value for name, value in figures.items()})
            self._run.log_artifact(str(model), name=f"model-{self._run.id}", type="model")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._is_borrowed:
            return
        if isinstance(error, Stopped) and error.signal_number == signal.SIGTERM and sweep_trial():
            log.warning(TERMINATED)
        with self._guard():
            status = int(error is not None)
            if isinstance(error, Stopped):
                status = 128 + error.signal_number
                if self._stopped_by_wandb(error):
                    status = 0
                elif error.signal_number == SLURM_WARNING or (error.signal_number == signal.SIGTERM and sweep_trial()):
                    self._run.mark_preempting()  # with a status that is not 0, a sweep hands this trial out again
            self._run.finish(exit_code=status)

    def _stop(self) -> None:
        """W&B calls this, from a thread, when Hyperband or the user stops the run."""
        self._asked_to_stop.set()
        os.kill(os.getpid(), signal.SIGTERM)

    def _stopped_by_wandb(self, stop: Stopped) -> bool:
        """Ask the service whether it stopped the trial, since an agent sends the same signal as a cluster does."""
        uncertain = stop.signal_number == signal.SIGTERM and sweep_trial() and self._run.settings.mode == "online"
        return self._asked_to_stop.wait(STOP_POLL_SECONDS if uncertain else 0)
