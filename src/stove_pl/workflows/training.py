"""The way of one run through its stages, on every rank."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from pytorch_lightning import Callback
from pytorch_lightning.loggers import Logger

from stove_pl.callbacks import RolloutMetrics, RolloutVideo, StageProgress
from stove_pl.callbacks.guard import Guard
from stove_pl.checkpoint import Checkpoint, load
from stove_pl.config.schema import Config, StageName
from stove_pl.data import StateDataModule, TrackDataModule, VideoDataModule, Videos
from stove_pl.data.tracks import cached_tracks
from stove_pl.errors import Stopped
from stove_pl.files import write_bytes, write_json, write_text
from stove_pl.loggers.metrics_file import MetricsFile, read_metrics
from stove_pl.loggers.wandb_run import WandbRun
from stove_pl.models import Stove, VideoModel
from stove_pl.modules import BaselineModule, DynamicsModule, ImageModule, JointModule, RewardModule, StageModule
from stove_pl.processor import tuned_for_training
from stove_pl.report.animation import SHOWN, rollout_gif
from stove_pl.report.results import Results
from stove_pl.sequences import Sequences
from stove_pl.signals import StopRequest
from stove_pl.workflows.build import build_model, warm_start
from stove_pl.workflows.calibration import calibrate, conclude
from stove_pl.workflows.cluster import Cluster
from stove_pl.workflows.evaluate import assess
from stove_pl.workflows.run_folder import RunFolder

MODULES: dict[StageName, Any] = {
    "discover": ImageModule,
    "sharpen": ImageModule,
    "dynamics": DynamicsModule,
    "joint": JointModule,
    "reward": RewardModule,
    "baseline": BaselineModule,
}
MOST_STAGES = 100
log = logging.getLogger(__name__)


class Training:
    """Rank 0 alone estimates, logs and writes; `cluster.first` shares what it finds."""

    def __init__(self, config: Config, videos: Videos, folder: RunFolder, cluster: Cluster, stop: StopRequest) -> None:
        self.config, self.videos, self.folder, self.cluster, self.stop = config, videos, folder, cluster, stop
        self.loggers: list[Logger] = []
        self.wandb: WandbRun | None = None
        self.started, self.processor_started = time.monotonic(), time.process_time()

    def run(self, cleanup: ExitStack) -> Results:
        cleanup.enter_context(tuned_for_training())
        self.progress = Checkpoint.from_content(self.cluster.first(partial(self._open, cleanup)))
        self.progress.config, self.model = self.config, self.progress.model
        self.started -= self.progress.seconds
        self.processor_started -= self.progress.processor_seconds

        start = 0
        for name in self.config.stages:
            end = start + self.config.stage(name).steps
            if self.progress.step < end:
                if signal_number := self.cluster.highest(self.stop.signal_number):
                    raise Stopped(signal_number, f"after step {self.progress.step}")
                self._fit(name, start)
                self.progress.step, self.progress.optimizer = end, {}
            start = end
        return self._finish()

    def _open(self, cleanup: ExitStack) -> dict[str, Any]:
        """Make the data and the model, or find the last checkpoint, and start logging."""
        config, videos, folder = self.config, self.videos, self.folder
        # Whatever can be wrong with the data or the parts shows here, before there is a run folder to clean up.
        source = None if config.init is None else load(config.init)
        log.info("Preparing the videos.")
        model = build_model(config, videos) if source is None else warm_start(config, videos, source)
        Sequences(videos.validation), Sequences(videos.test)

        run_id = cleanup.enter_context(folder.claim(config))
        if (progress := folder.latest()) is None:
            folder.save(progress := Checkpoint(model, config, framing=videos.framing))
        resuming = f", from step {progress.step}" if progress.step else ""
        log.info("Training the recipe '%s' in %s%s.", config.recipe, folder.path, resuming)
        self.loggers.append(MetricsFile(folder.metrics, progress.step))
        if config.logging.wandb:
            self.wandb = cleanup.enter_context(WandbRun(folder.path, run_id, config))
            self.loggers.append(self.wandb)
        return progress.content()

    def _fit(self, name: StageName, start: int) -> None:
        config, stage, model = self.config, self.config.stage(name), self.model.to(self.cluster.fabric.device)
        done = self.progress.step - start
        # Each stage draws other batches and other noise.
        seed = config.seed * MOST_STAGES + list(MODULES).index(name)
        if done == 0 and name == self._first_to_train_dynamics():
            self._estimate(calibrate)
        data = (VideoDataModule if model.has_pixels else StateDataModule)(self.videos, stage, seed, done)
        if isinstance(model, Stove) and name in ("dynamics", "reward"):
            self.cluster.first(lambda: bool(cached_tracks(model, self.videos, "train")))
            data = TrackDataModule(self.videos, model, stage, seed, done)
        module: StageModule = MODULES[name](model, stage, seed)
        module.steps_before = start
        if done > 0:
            module.resume(done, self.progress.optimizer)
        trainer = self.cluster.trainer(
            max_epochs=1,
            limit_val_batches=0,
            logger=self.loggers or False,
            log_every_n_steps=config.logging.every,
            callbacks=self._callbacks(name),
            default_root_dir=self.folder.path,
        )
        trainer.fit(module, data)

    def _first_to_train_dynamics(self) -> StageName | None:
        """The stage that starts from untrained dynamics, if any does."""
        stages = self.config.stages
        if self.config.init is not None and "dynamics" not in stages:
            return None
        return next(name for name in stages if name in ("dynamics", "joint", "baseline"))

    def _estimate(self, estimate: Callable[[VideoModel, Videos], None]) -> None:
        """Let rank 0 set some of the model's buffers, and share them."""

        def state() -> dict[str, Any]:
            estimate(self.model, self.videos)
            return {name: tensor.cpu() for name, tensor in self.model.state_dict().items()}

        self.model.load_state_dict(self.cluster.first(state))

    def _callbacks(self, name: StageName) -> list[Callback]:
        settings, stages, clips = self.config.logging, self.config.stages, self.videos.validation
        callbacks: list[Callback] = []
        if settings.progress:
            callbacks.append(StageProgress(f"{stages.index(name) + 1}/{len(stages)} {name}"))
        if name in ("dynamics", "joint", "reward") or name == stages[-1]:
            callbacks.append(RolloutMetrics(clips, settings.validations))
            callbacks.append(RolloutVideo(clips, self.folder.gif, settings.validations))
        return [*callbacks, Guard(self._save, settings.checkpoint_seconds, self.stop)]

    def _save(self, step: int, optimizer: dict[str, Any]) -> None:
        self.progress.seconds = time.monotonic() - self.started
        self.progress.processor_seconds = time.process_time() - self.processor_started
        self.folder.save(replace(self.progress, step=step, optimizer=optimizer))

    def _finish(self) -> Results:
        self.model.to(self.cluster.fabric.device).eval()
        self._estimate(conclude)
        log.info("Scoring the test clips.")
        test = Sequences(self.videos.test)
        return self.cluster.first(partial(self._publish, assess(self.progress, test, self.cluster), test))

    def _publish(self, results: Results, test: Sequences) -> Results:
        folder, rollout = self.folder, test.roll_out(self.model, slice(SHOWN))
        self.progress.write(folder.model)
        write_bytes(folder.gif, gif := rollout_gif(rollout))
        if self.config.logging.report:
            from stove_pl.report.page import report_page

            name, history = folder.path.resolve().name, read_metrics(folder.metrics)
            settings = folder.config.read_text()
            write_text(folder.report, report_page(name, self.model, results, rollout, gif, history, settings))
        if self.wandb is not None:
            self.wandb.log_results(results, folder.model)
        write_json(folder.results, results)
        return results
