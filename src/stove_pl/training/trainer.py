"""A stage's Trainer, from the config's `trainer` section and what a run needs of its own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lightning_fabric.plugins import CheckpointIO, ClusterEnvironment, TorchCheckpointIO
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import GradientAccumulationScheduler, ModelCheckpoint, ModelSummary, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins import LayerSync, Precision
from pytorch_lightning.profilers import Profiler
from pytorch_lightning.strategies import DDPStrategy, SingleDeviceStrategy, Strategy

from stove_pl.callbacks.progress import StageProgressBar
from stove_pl.callbacks.validation import ValidationSchedule
from stove_pl.config.schema import Config, StageConfig
from stove_pl.config.trainer import as_list
from stove_pl.errors import StoveError, first_line
from stove_pl.modules.catalogue import stage_class
from stove_pl.runtime.cluster import Cluster
from stove_pl.training.placement import prefers_cpu
from stove_pl.training.storage import write_tensors
from stove_pl.training.trainer_arguments import build, check_monitors, plain_arguments, watches, with_defaults

PROFILERS = {"simple": "SimpleProfiler", "advanced": "AdvancedProfiler", "pytorch": "PyTorchProfiler"}
WITHOUT_CROPS = ("vrnn", "supervised")  # baselines that never resample a frame
STRATEGIES = ("auto", "ddp", "ddp_find_unused_parameters_true", "ddp_find_unused_parameters_false")


class Trainers:
    """It makes each stage's Trainer. Loggers last for the whole run; all other objects are made anew for a stage."""

    def __init__(self, config: Config, cluster: Cluster, folder: Path) -> None:
        self.config, self.cluster, self.folder, self.given = config, cluster, folder, config.trainer.arguments
        self.values = plain_arguments(config.trainer)
        loggers = as_list(self.given.get("logger"))
        loggers = [with_defaults(logger, "pytorch_lightning.loggers", save_dir=str(folder)) for logger in loggers]
        self.loggers = [build("logger", logger, Logger) for logger in loggers]

    def cluster_for(self, *stages: str) -> Cluster:
        """Give the ranks on the device that suits all of these stages."""
        return self.cluster.on_cpu() if prefers_cpu(self.config, stages) else self.cluster

    def check(self) -> None:
        """Make all that a stage will, so that a mistake shows before any work is done."""
        on_gpu = [name for name in self.config.stages if self.cluster_for(name).hardware["accelerator"] == "cuda"]
        on_frames = [name for name in on_gpu if stage_class(name).reads == "frames"]
        on_frames = [] if self.config.model.baseline and self.config.model.baseline.name in WITHOUT_CROPS else on_frames
        if self.values.get("deterministic") is True and on_frames:
            raise StoveError(
                f"trainer.deterministic cannot be true on a GPU: the stage '{on_frames[0]}' needs the gradient of "
                "grid_sample, which has no such kernel; pass --trainer.deterministic=warn, or --trainer.accelerator=cpu"
            )
        if self.given and (sections := self.config.sections()):
            check_monitors(self._callbacks(sections[-1].name), self.config)
            self.for_stage(sections[-1], [], [])

    def for_stage(
        self, settings: StageConfig, loggers: Sequence[Logger], callbacks: Sequence[Callback], validations: int = 1
    ) -> Trainer:
        """Make a Trainer, with the run's `loggers` after the user's, and its `callbacks` before the user's."""
        config, stage = self.config, settings.name
        configured = self._callbacks(stage)
        options: dict[str, Any] = {
            "max_epochs": 1,
            "check_val_every_n_epoch": None,  # so that monitors look after each validation, not after the one epoch
            "limit_val_batches": 1,
            "num_sanity_val_steps": 0,
            "log_every_n_steps": config.logging.every,
            "enable_progress_bar": config.logging.progress or _has(configured, ProgressBar),
            "enable_model_summary": _has(configured, ModelSummary),
            "default_root_dir": self.folder,
            **self.values,
        }
        callbacks = [*callbacks, RunStep(), self._validation_schedule(settings.steps, validations, options)]
        callbacks += [callback for callback in configured if watches(callback, stage, config)]
        if options["enable_progress_bar"] and not _has(callbacks, ProgressBar):
            callbacks.append(StageProgressBar(f"{config.stages.index(stage) + 1}/{len(config.stages)} {stage}"))
        if options.get("enable_checkpointing") and not _has(configured, ModelCheckpoint):
            callbacks.append(ModelCheckpoint(self._checkpoint_folder(stage)))
        options |= {
            "callbacks": callbacks,
            "enable_checkpointing": _has(callbacks, ModelCheckpoint),
            "logger": [*self.loggers, *loggers] or False,
            "profiler": self._profiler(stage),
            "strategy": self._strategy(),
        }
        plugins = [*self._plugins(), AtomicCheckpoints()]
        try:
            return self.cluster_for(stage).trainer(plugins, **options)
        except (MisconfigurationException, RuntimeError, TypeError, ValueError) as error:
            raise StoveError(f"Lightning refuses the trainer section: {first_line(error)}") from error

    def _validation_schedule(self, steps: int, validations: int, options: dict[str, Any]) -> ValidationSchedule:
        """Take over an interval in batches, or as a share of the stage. One in time stays with Lightning."""
        interval = options.get("val_check_interval")
        if not isinstance(interval, int | float):
            return ValidationSchedule(validations)
        del options["val_check_interval"]
        batches = steps * options.get("accumulate_grad_batches", 1)
        is_share = isinstance(interval, float) and interval <= 1
        return ValidationSchedule(1, every=max(int(interval * batches if is_share else interval), 1))

    def _checkpoint_folder(self, stage: str) -> str:
        """Give ModelCheckpoint a folder apart from the checkpoints that the run resumes from."""
        return str((self.folder / "lightning" / stage).resolve())

    def _callbacks(self, stage: str) -> list[Callback]:
        callbacks = []
        for described in as_list(self.given.get("callbacks")):
            callbacks.append(callback := build("callbacks", described, Callback))
            if isinstance(callback, GradientAccumulationScheduler):
                raise StoveError(
                    "GradientAccumulationScheduler works by epochs, and each stage is one; "
                    "set trainer.accumulate_grad_batches instead"
                )
            if isinstance(callback, ModelCheckpoint) and callback.dirpath is None:
                callback.dirpath = self._checkpoint_folder(stage)
        return callbacks

    def _profiler(self, stage: str) -> Profiler | None:
        if (described := self.given.get("profiler")) is None:
            return None
        described = PROFILERS.get(described, described) if isinstance(described, str) else described
        defaults = {"dirpath": str(self.folder), "filename": f"profile-{stage}"}
        return build("profiler", with_defaults(described, "pytorch_lightning.profilers", **defaults), Profiler)

    def _strategy(self) -> str | Strategy:
        described = self.given.get("strategy", "auto")
        if described in STRATEGIES:
            return self.cluster.strategy if described == "auto" else described
        is_class = isinstance(described, dict) or str(described).endswith("Strategy")
        strategy = build("strategy", described, Strategy) if is_class else None
        if isinstance(strategy, SingleDeviceStrategy) and self.cluster.ranks == 1:
            return strategy
        plain_ddp = isinstance(strategy, DDPStrategy) and not type(strategy).__name__.startswith(("DeepSpeed", "XLA"))
        if strategy is None or not plain_ddp or getattr(strategy, "_start_method", None) != "popen":
            raise StoveError(
                f"trainer.strategy cannot be {described!r}: a run's ranks are started once, for all its stages, and "
                "each holds the whole model; use 'ddp' or a DDPStrategy"
            )
        return strategy

    def _plugins(self) -> list[Any]:
        kinds = Precision | ClusterEnvironment | CheckpointIO | LayerSync
        plugins = [build("plugins", described, kinds) for described in as_list(self.given.get("plugins"))]
        if refused := [plugin for plugin in plugins if isinstance(plugin, ClusterEnvironment | CheckpointIO)]:
            raise StoveError(
                f"trainer.plugins cannot have a {type(refused[0]).__name__}: a run finds its launcher itself, and "
                "writes checkpoints that are atomic and hold no code; leave it out"
            )
        return plugins


def _has(callbacks: Sequence[Callback], kind: type[Callback]) -> bool:
    return any(isinstance(callback, kind) for callback in callbacks)


class AtomicCheckpoints(TorchCheckpointIO):
    """It replaces Lightning's writer, which goes through TMPDIR, hides a PermissionError, and pickles anything."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_tensors(Path(path), checkpoint)


class RunStep(Callback):
    """It keeps the steps that LearningRateMonitor and its like log rising, although each stage has its own Trainer."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_index: int) -> None:
        # Lightning has no public way to set the step that it gives to loggers.
        trainer.fit_loop.epoch_loop._batches_that_stepped = module.steps_before + module.step
