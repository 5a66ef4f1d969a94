"""The processes of one job: a single one, or several from Lightning's launcher, torchrun or SLURM."""

import atexit
import copy
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from typing import Any, Self, TypeVar

import torch
from lightning_fabric import Fabric
from lightning_fabric.plugins.environments import SLURMEnvironment
from lightning_fabric.strategies import DDPStrategy
from lightning_fabric.utilities.warnings import PossibleUserWarning
from pytorch_lightning import Trainer
from pytorch_lightning.plugins import MixedPrecision

from stove_pl.config.trainer import HardwareConfig
from stove_pl.errors import Diverged, Stopped, StoveError, first_line
from stove_pl.runtime.devices import choose_accelerator, device_name
from stove_pl.runtime.launchers import OneGpuPerTask, find_environment, rendezvous
from stove_pl.runtime.signals import when_orphaned
from stove_pl.runtime.tuning import cores

T = TypeVar("T")
LAUNCHER = "STOVE_LAUNCHER_PID"  # set by a rank 0 that starts the other ranks itself
PATIENCE = timedelta(hours=24)  # for rank 0, which generates and detects the clips alone
# Torch starts the loss scale at 65,536 and skips a step for each halving, which a short stage cannot spare.
FIRST_SCALE = 64.0
STEPS_TO_DOUBLE = 200  # without an overflow, after which the loss scale doubles
TASK_SHARING = (
    "under --gpus-per-task, NCCL can reach the other tasks' GPUs only if srun gets --gres-flags=allow-task-sharing; "
    "pass that, or ask for --gpus-per-node"
)


class Cluster:
    """It describes the ranks of a job, which `launch` starts."""

    def __init__(self, config: HardwareConfig) -> None:
        self.environment, devices, nodes = find_environment(config)
        self.precision = config.precision
        accelerator = choose_accelerator(config, devices)
        indices = config.devices if isinstance(config.devices, list) and accelerator != "cpu" else None
        self.hardware: dict[str, Any] = {"accelerator": accelerator, "devices": indices or devices, "num_nodes": nodes}
        self.ranks = devices * nodes
        sharing = 1 if isinstance(self.environment, SLURMEnvironment) else devices  # SLURM gives each task its own
        self.cores = max(cores() // sharing, 1)
        strategy: Any = DDPStrategy(timeout=PATIENCE) if self.ranks > 1 else "auto"
        self.fabric = Fabric(**self.hardware, strategy=strategy, plugins=[self.environment])

    @property
    def device(self) -> torch.device:
        return self.fabric.device

    @property
    def description(self) -> dict[str, Any]:
        return {"device": device_name(self.device), "precision": self.precision, "ranks": self.ranks}

    @property
    def manner(self) -> str:
        return f"in precision {self.precision}, with {self.ranks} rank{'s' * (self.ranks > 1)}"

    @property
    def summary(self) -> str:
        return f"{device_name(self.device)}, {self.manner}"

    def on_cpu(self) -> Self:
        """Give a single rank as it is on its CPU. Several stay on their devices, which they talk through."""
        if self.ranks > 1 or self.device.type == "cpu":
            return self
        moved = copy.copy(self)
        moved.hardware = {"accelerator": "cpu", "devices": 1, "num_nodes": 1}
        moved.fabric = Fabric(**moved.hardware, plugins=[self.environment])
        return moved

    @property
    def rank(self) -> int:
        return self.fabric.global_rank

    @property
    def strategy(self) -> str:
        return "ddp" if self.ranks > 1 else "auto"

    def first(self, function: Callable[[], T]) -> T:
        """Call `function` on rank 0 alone, and give all ranks its result, or its error."""
        if self.ranks == 1:
            return function()
        result: Any = None
        if self.rank == 0:
            try:
                result = function()
            except Stopped as stop:
                self.fabric.broadcast((None, stop.when, stop.signal_number))
                raise
            except StoveError as error:
                self.fabric.broadcast((None, str(error), 0))
                raise _FromFirstRank(str(error)) from error
        result, message, signal_number = self.fabric.broadcast((result, None, 0))
        if message is not None:
            raise Stopped(signal_number, message) if signal_number else _FromFirstRank(message)
        return result

    def highest(self, value: int) -> int:
        return int(self.fabric.all_reduce(torch.tensor(value), reduce_op="max"))  # type: ignore[arg-type]

    def trainer(self, plugins: Sequence[Any] = (), **options: Any) -> Trainer:
        """Make a Trainer on these processes."""
        options = {"strategy": self.strategy, "precision": self.precision} | options
        if self.precision == "16-mixed":
            device = self.device.type
            scaler = torch.amp.GradScaler(device, init_scale=FIRST_SCALE, growth_interval=STEPS_TO_DOUBLE)
            plugins = [*plugins, MixedPrecision("16-mixed", device, scaler)]
            options["precision"] = None
        return Trainer(**self.hardware, plugins=[self.environment, *plugins], **options)


class _FromFirstRank(StoveError):
    """It is an error of rank 0 that all ranks have been told of."""


@contextmanager
def launch(cluster: Cluster) -> Iterator[None]:
    """Start or join the other ranks. Rank 0 reports the errors that all of them share."""
    launcher = int(os.environ.get(LAUNCHER, os.getpid()))
    started_by_first = cluster.ranks > 1 and launcher != os.getpid()
    if started_by_first:
        when_orphaned(launcher, lambda: os._exit(1))  # it would otherwise wait, holding its device
    elif cluster.ranks > 1 and not cluster.environment.creates_processes_externally:
        os.environ[LAUNCHER] = str(launcher)
    try:
        with rendezvous(cluster.environment, cluster.ranks) if cluster.ranks > 1 else nullcontext():
            cluster.fabric.launch()
        if cluster.rank > 0:
            logging.getLogger("stove_pl").setLevel(logging.ERROR)
        yield
        if cluster.ranks > 1:
            atexit.register(_disconnect)
    except (_FromFirstRank, Stopped, Diverged):
        if started_by_first:  # Lightning would answer a non-zero exit by killing rank 0, which is still tidying up
            sys.exit(0)
        raise
    except BaseException as error:
        if cluster.ranks == 1:
            raise
        atexit.register(_leave_at_once)
        if isinstance(error, torch.distributed.DistError) or (isinstance(error, RuntimeError) and "gloo" in str(error)):
            reason = first_line(error).rpartition("] ")[2]
            is_walled = isinstance(cluster.environment, OneGpuPerTask) and "nccl" in str(error).lower()
            remedy = TASK_SHARING if is_walled else "run the same command to continue"
            raise StoveError(f"lost contact with another rank ({reason}); {remedy}") from None
        raise


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's notes on hardware and its tips, which would be repeated for every stage."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", module="pytorch_lightning.utilities._pytree")
        warnings.filterwarnings("ignore", "Checkpoint directory .* exists and is not empty")  # as after any restart
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def _disconnect() -> None:
    """Close the process group, as Lightning does for NCCL only. A Gloo thread that lives on can abort at exit."""
    if torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()


def _leave_at_once() -> None:
    """Leave the process. Under NCCL, Lightning's own exit would wait for the ranks that are waiting for this one."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(1)
