"""The processes of one job: a single one, or several from Lightning's launcher, torchrun or SLURM."""

import atexit
import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import torch
from lightning_fabric import Fabric
from lightning_fabric.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning_fabric.utilities.warnings import PossibleUserWarning
from pytorch_lightning import Trainer

from stove_pl.config.trainer import HardwareConfig
from stove_pl.errors import Diverged, Stopped, StoveError, first_line
from stove_pl.runtime.threads import cores

T = TypeVar("T")
LAUNCHER = "STOVE_LAUNCHER_PID"  # set by a rank 0 that starts the other ranks itself


class Cluster:
    """Made by `launch`."""

    def __init__(self, config: HardwareConfig) -> None:
        self.environment, devices, nodes = _environment(config)
        self.precision = config.precision
        accelerator = _accelerator(config, devices)
        indices = config.devices if isinstance(config.devices, list) and accelerator != "cpu" else None
        self.hardware: dict[str, Any] = {"accelerator": accelerator, "devices": indices or devices, "num_nodes": nodes}
        self.ranks = devices * nodes
        self.cores = max(
            cores() // (1 if isinstance(self.environment, SLURMEnvironment) else devices), 1
        )  # of each rank
        self.fabric = Fabric(**self.hardware, strategy=self.strategy, plugins=[self.environment])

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
            except StoveError as error:
                self.fabric.broadcast((None, str(error)))
                raise
        result, message = self.fabric.broadcast((result, None))
        if message is not None:
            raise _FromFirstRank(message)
        return result

    def highest(self, value: int) -> int:
        return int(self.fabric.all_reduce(torch.tensor(value), reduce_op="max"))  # type: ignore[arg-type]

    def trainer(self, plugins: Sequence[Any] = (), **options: Any) -> Trainer:
        """A Trainer on these processes that leaves signals to our callbacks."""
        options = {"strategy": self.strategy, "precision": self.precision} | options
        trainer = Trainer(**self.hardware, plugins=[self.environment, *plugins], **options)
        # Lightning's SIGTERM handler starts a collective of its own, which hangs if the other ranks are in another.
        trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
        return trainer


class _FromFirstRank(StoveError):
    pass


@contextmanager
def launch(cluster: Cluster) -> Iterator[None]:
    """Start or join the other ranks. Rank 0 reports the errors that all of them share."""
    launcher = int(os.environ.get(LAUNCHER, os.getpid()))
    started_by_first = cluster.ranks > 1 and launcher != os.getpid()
    if started_by_first:
        threading.Thread(target=_exit_after, args=[launcher], daemon=True).start()
    elif cluster.ranks > 1 and not cluster.environment.creates_processes_externally:
        os.environ[LAUNCHER] = str(launcher)
    try:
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
    except RuntimeError as error:
        if cluster.ranks > 1 and (isinstance(error, torch.distributed.DistError) or "gloo" in str(error)):
            reason = first_line(error).rpartition("] ")[2]
            raise StoveError(f"lost contact with another rank ({reason}); run the same command to continue") from None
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
    """Lightning does this for NCCL only. A Gloo thread that outlives the interpreter can abort the process."""
    if torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()


def _exit_after(parent: int) -> None:
    """A rank whose launcher was killed would otherwise wait for it, holding its device."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def count_devices(config: HardwareConfig) -> int:
    """On each node, where no launcher says so."""
    if config.devices == "auto":
        return max(torch.cuda.device_count(), 1) if _kind(config) == "cuda" else 1
    return len(config.devices) if isinstance(config.devices, list) else config.devices or 1


def _kind(config: HardwareConfig) -> str:
    """Apple's GPU is used only on request: the model's many small operations suit it badly."""
    if config.accelerator == "gpu":
        return "mps" if torch.backends.mps.is_available() else "cuda"
    if config.accelerator == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    return config.accelerator


def _environment(config: HardwareConfig) -> tuple[ClusterEnvironment, int, int]:
    """Who starts the processes, how many there are on each node, and how many nodes."""
    environment: ClusterEnvironment
    if TorchElasticEnvironment.detect():
        environment, total = TorchElasticEnvironment(), int(os.environ["WORLD_SIZE"])
        nodes = total // int(os.environ["LOCAL_WORLD_SIZE"])
    elif SLURMEnvironment.detect() and int(os.environ["SLURM_NTASKS"]) > 1:
        try:
            environment, total = SLURMEnvironment(auto_requeue=False), int(os.environ["SLURM_NTASKS"])
        except RuntimeError:
            raise StoveError("ask SLURM for --ntasks-per-node, one for each device, and not for --ntasks") from None
        nodes = int(os.environ.get("SLURM_NNODES", 1))
    else:
        if (config.num_nodes or 1) > 1 and not {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= set(os.environ):
            raise StoveError("several nodes need torchrun, srun, or MASTER_ADDR, MASTER_PORT and NODE_RANK on each")
        return LightningEnvironment(), count_devices(config), config.num_nodes or 1
    asked = total // nodes if config.devices in (None, "auto") else count_devices(config)
    if (asked, config.num_nodes or nodes) != (total // nodes, nodes):
        raise StoveError(
            f"the launcher started {total // nodes} processes on each of {nodes} nodes; "
            "make trainer.devices and trainer.num_nodes agree with that, or leave them out"
        )
    return environment, total // nodes, nodes


def _accelerator(config: HardwareConfig, devices: int) -> str:
    accelerator = _kind(config)
    devices = max(config.devices) + 1 if isinstance(config.devices, list) else devices
    present = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}.get(accelerator)
    if present is not None and present < devices:
        raise StoveError(
            f"{devices} {accelerator} devices are needed, but there are {present}; "
            "lower --trainer.devices or pass --trainer.accelerator=cpu"
        )
    if config.precision == "16-mixed" and accelerator == "cpu":
        raise StoveError("trainer.precision '16-mixed' needs a GPU; on a CPU use 'bf16-mixed' or '32'")
    return accelerator
