"""The way of one run through its stages, on every rank."""

import logging
import math
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any

import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import Logger
from pytorch_lightning.loggers.logger import DummyLogger
from torch import nn

from stove_pl.callbacks import RolloutVideo
from stove_pl.callbacks.checkpointing import Checkpointing
from stove_pl.config.schema import Config, flatten
from stove_pl.data import Videos
from stove_pl.errors import Stopped, StoveError, first_line
from stove_pl.evaluation.protocol import Sequences
from stove_pl.evaluation.results import Results, assess
from stove_pl.evaluation.scoring import Scorer
from stove_pl.formats.checkpoints import LIGHTNING_KEY
from stove_pl.loggers.metrics_file import MetricsFile, read_metrics
from stove_pl.loggers.wandb_run import WandbRun
from stove_pl.models.catalogue import tracker_class
from stove_pl.models.provenance import Provenance
from stove_pl.modules import StageModule
from stove_pl.modules.base import PARTS, Estimator
from stove_pl.modules.catalogue import any_wide, gradient_stages, renewed_parts, stage_class, trained_parts
from stove_pl.report.animation import SHOWN, rollout_gif
from stove_pl.report.found import found_objects
from stove_pl.runtime.checkpoints import saved_steps
from stove_pl.runtime.cluster import Cluster
from stove_pl.runtime.devices import device_name
from stove_pl.runtime.files import write_bytes, write_json, write_text
from stove_pl.runtime.signals import StopRequest, sweep_trial
from stove_pl.runtime.tuning import threads, tuned_for_training
from stove_pl.training.build import build_model, conclude, warm_start
from stove_pl.training.checkpoint import content_of, load, model_from, provenance_of, write_model
from stove_pl.training.choice import crowd
from stove_pl.training.run_folder import RunFolder
from stove_pl.training.storage import write_tensors
from stove_pl.training.trainer import Trainers
from stove_pl.training.trainer_arguments import scores_rollouts

STREAMS, BUILT_IN_STREAMS = 100, 20  # of random numbers, for each seed
VALIDATIONS_A_VIDEO = 5  # a video takes several times as long
MOST_FOUND = 0.8  # of a crowd, whose count is rough
POINTING = "To keep only some, or to add one, give --point for each; --ignore X,Y,W,H leaves out a region."
log = logging.getLogger(__name__)


class Session:
    """A session is one process's share of a run, from its start or its last checkpoint.

    Rank 0 alone estimates, logs and writes; `cluster.first` shares what it finds.
    """

    def __init__(self, config: Config, videos: Videos, folder: RunFolder, cluster: Cluster, stop: StopRequest) -> None:
        self.config, self.videos, self.folder, self.cluster, self.stop = config, videos, folder, cluster, stop
        self.trainers = Trainers(config, cluster, folder.path)
        self.trainers.check()
        self.loggers: list[Logger] = [DummyLogger()]  # some callbacks insist on a logger, on every rank
        self.wandb: WandbRun | None = None
        self.started = Provenance.clocks()

    def run(self, cleanup: ExitStack) -> Results:
        cleanup.enter_context(tuned_for_training())
        with threads(1):
            path, content = self.cluster.first(partial(self._open, cleanup))
        self.model = model_from(content, path)
        self.provenance = provenance_of(self.model)
        self.provenance.config = self.config = self.config.model_copy(update={"model": self.model.config})
        self.provenance.hardware = self.trainers.cluster_for(*self.config.stages).description
        self.provenance.start_clock(self.started)
        for index in range(self.provenance.stages_done, len(self.config.stages)):
            self._heed_signals()
            with self._placed(self.config.stages[index]):
                if issubclass(kind := stage_class(self.config.stages[index]), Estimator):
                    self._estimate(self.model, self._at_once()(partial(kind().fit, self.model, self.videos)))
                else:
                    self._fit(index, path, content)
            self._note_done(index)
            content = {}
        self._heed_signals()
        with self._placed(*self.config.stages):
            return self._finish()

    def _placed(self, *stages: str) -> AbstractContextManager[None]:
        """Move the model to the device of these stages, and give a context with their threads."""
        self.device = self.trainers.cluster_for(*stages).device
        self.model.to(self.device)
        return threads(self.cluster.cores if any_wide(stages) else 1)

    def _open(self, cleanup: ExitStack) -> tuple[Path, dict[str, Any]]:
        """Make the data and the model, or find the last checkpoint, and start logging."""
        config, videos, folder = self.config, self.videos, self.folder

        @cache
        def untrained() -> dict[str, Any]:
            init = config.init
            return content_of(build_model(config, videos) if init is None else warm_start(config, videos, load(init)))

        # Whatever can be wrong with the data or the parts shows here, before there is a run folder to clean up.
        log.info("Preparing the videos.")
        try:
            with self.stop.at_once("while the videos were prepared"):
                if not saved_steps(folder.path):
                    untrained()
                len(videos.train), Sequences.fitting(videos.validation), Sequences.fitting(videos.test)
        except Stopped:
            if sweep_trial() and config.logging.wandb:  # the sweep must learn that this trial is still to be run
                cleanup.enter_context(WandbRun(folder.path, cleanup.enter_context(folder.claim(config)), config))
            raise

        run_id = cleanup.enter_context(folder.claim(config))
        if (latest := folder.latest()) is None:
            folder.save(0, partial(write_tensors, content=untrained()))
        path, content = latest or (folder.path, untrained())
        resuming = f", from step {content['step']}" if content["step"] else ""
        log.info("Training the recipe '%s' in %s%s.", config.recipe, folder.path, resuming)
        log.info("Running %s.", self._hardware())
        if tracker_class(config.model).for_footage and not folder.found.exists():
            with self.stop.at_once("while the videos were tracked"):
                picture, lines = found_objects(model_from(content, path), videos)
            write_bytes(folder.found, picture)
            count = f"{len(lines)} object{'s' * (len(lines) != 1)}"
            log.info("Found %s; see %s.\n%s", count, folder.found, "\n".join([*lines, POINTING]))
            if not config.data.points and len(lines) < MOST_FOUND * (shown := crowd(videos)):
                log.warning("Warning: a frame shows about %d like objects, so some of them were not found.", shown)
        self.loggers = [MetricsFile(folder.metrics, content["step"])]
        if config.logging.wandb:
            self.wandb = cleanup.enter_context(WandbRun(folder.path, run_id, config))
            self.loggers.append(self.wandb)
        for logger in self.trainers.loggers:
            logger.log_hyperparams(flatten(config.model_dump(mode="json")))
        return path, content

    def _hardware(self) -> str:
        """Say where each stage runs, and how."""
        stages: dict[str, list[str]] = {}
        for name in self.config.stages:
            stages.setdefault(device_name(self.trainers.cluster_for(name).device), []).append(name)
        places = " and ".join(f"{', '.join(names)} on {device}" for device, names in stages.items()) or "no stage"
        summary = f"{places}, {self.cluster.manner}"
        if self.cluster.device.type != "cpu" and "cpu" in stages:
            return f"{summary}. Small steps suit a CPU; --trainer.accelerator=gpu puts all on the GPU"
        return summary

    def _at_once(self) -> Any:
        """Give a context, or a decorator, for work that a signal may end on the spot."""
        return self.stop.at_once(f"after step {self.provenance.step}")

    def _heed_signals(self) -> None:
        if signal_number := self.cluster.highest(self.stop.signal_number):
            raise Stopped(signal_number, f"after step {self.provenance.step}")

    def _fit(self, index: int, path: Path, stored: dict[str, Any]) -> None:
        """Train one stage. `stored` is the checkpoint at `path`, if the session starts from that."""
        config, provenance, name = self.config, self.provenance, self.config.stages[index]
        module = self._module(name)
        if LIGHTNING_KEY in stored:
            module.first_step = stored["first_step"]
        elif stored.get("optimizer"):  # format 1, in the middle of this stage
            earlier = sum(config.stage(name).steps for name in config.stages[:index])
            module.resume(provenance.step - earlier, stored["optimizer"])
        done = module.first_step + stored.get("global_step", 0)
        module.steps_before = provenance.step - done
        module.scores_rollouts = scores_rollouts(name, config)
        module.watched = bool(config.trainer.arguments)
        if done == 0:
            fresh = set(PARTS) if config.init is None else renewed_parts(config.stages)
            untrained = fresh - trained_parts(config.stages[:index])
            self._estimate(module, self._at_once()(partial(module.before, self.videos, untrained)))
        planned = module.stage.steps
        if config.stage(name).full_frames:  # otherwise the steps are exact
            module.stage = module.needed_settings()
        validations = math.ceil(config.logging.validations * module.stage.steps / planned)
        if not module.is_needless:
            self._descend(module, path if LIGHTNING_KEY in stored else None, validations)
        self._estimate(module, partial(module.after, self.videos))

    def _descend(self, module: StageModule[Any], checkpoint: Path | None, validations: int) -> None:
        """Take a stage's steps, from a Lightning checkpoint if it was stopped."""
        config, name, data = self.config, module.stage.name, module.datamodule(self.videos)
        if self.cluster.ranks > 1 and self.model.counts:
            data.share_work(self.cluster.rank, self.cluster.ranks)
        self.cluster.first(self._at_once()(data.fill_cache))

        callbacks: list[Callback] = [Checkpointing(self._save, config.logging.checkpoint_seconds, self.stop)]
        if module.scores_rollouts:
            times = math.ceil(validations / VALIDATIONS_A_VIDEO)
            callbacks.append(RolloutVideo(self.videos.validation, self.folder.gif, times))
        trainer = self.trainers.for_stage(module.stage, self.loggers, callbacks, validations)
        self.provenance.read_clock()
        try:
            trainer.fit(module, datamodule=data, ckpt_path=checkpoint, weights_only=True)
        except (MisconfigurationException, RuntimeError) as error:
            if isinstance(error, MisconfigurationException) or "Early stopping conditioned on" in str(error):
                raise StoveError(
                    f"the stage '{name}' cannot run under this trainer section: {first_line(error)}"
                ) from error
            raise
        if module.step < module.stage.steps:
            log.info("A callback ended the stage '%s' after %d of its %d steps.", name, module.step, module.stage.steps)

    def _note_done(self, index: int) -> None:
        provenance = self.provenance
        provenance.stages_done = index + 1
        provenance.read_clock()
        self.cluster.first(lambda: self.folder.save(provenance.step, partial(write_model, self.model)))

    def _module(self, name: str) -> StageModule[Any]:
        """Build a stage, with batches and noise of its own, and the first weights of any parameters that it has."""
        kind = gradient_stages()[name]
        by_name = BUILT_IN_STREAMS + zlib.crc32(name.encode()) % (STREAMS - BUILT_IN_STREAMS)
        seed = self.config.seed * STREAMS + (by_name if kind.stream is None else kind.stream)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            return kind(self.model, self.config.stage(name).for_frames(int(self.videos.train.lengths.sum())), seed=seed)

    def _estimate(self, owner: nn.Module, estimate: Callable[[], None]) -> None:
        """Let rank 0 set some of the buffers of `owner`, and share them."""

        def state() -> dict[str, Any]:
            estimate()
            return {name: tensor.cpu() for name, tensor in owner.state_dict().items()}

        owner.to(self.device)  # a fit leaves the model on the CPU
        owner.load_state_dict(self.cluster.first(state))

    def _save(self, trainer: Trainer) -> None:
        """Save in the middle of a stage, on all ranks."""
        self.folder.save(self.provenance.step, trainer.save_checkpoint, prune=trainer.is_global_zero)

    def _finish(self) -> Results:
        self.model.eval()
        self._estimate(self.model, self._at_once()(partial(conclude, self.model, self.videos)))
        log.info("Scoring the test clips.")
        with self._at_once() if self.cluster.ranks == 1 else nullcontext():
            test = Sequences.fitting(self.videos.test).detected(self.model)
            scores = Scorer(self.model, test, thorough=True).score(self.cluster.rank, self.cluster.ranks)
        self._heed_signals()

        def report() -> Results:
            with self._at_once():
                results = assess(self.model, self.config, test, scores)
            return self._publish(results, test)

        return self.cluster.first(report)

    def _publish(self, results: Results, test: Sequences) -> Results:
        folder, rollout = self.folder, test.roll_out(self.model, slice(SHOWN))
        write_model(self.model, folder.model)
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
