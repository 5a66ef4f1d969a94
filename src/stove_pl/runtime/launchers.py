"""Who starts a job's processes: Lightning, torchrun or SLURM."""

import os

from lightning_fabric.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from stove_pl.config.trainer import HardwareConfig
from stove_pl.errors import StoveError
from stove_pl.runtime.devices import count_devices, sees_one_gpu

SPECIAL_STEPS = 0xFFFFFFF0  # SLURM's ids from here on are those of the batch script and of an interactive shell


class OneGpuPerTask(SLURMEnvironment):
    """Under `--gpus-per-task=1` each task sees only its own GPU, so each counts as a node with one device."""

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self.global_rank()

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        """`find_environment` has."""


def find_environment(config: HardwareConfig) -> tuple[ClusterEnvironment, int, int]:
    """Who starts the processes, how many there are on each node, and how many nodes."""
    environment: ClusterEnvironment
    if TorchElasticEnvironment.detect():
        environment = TorchElasticEnvironment()
        total = int(os.environ["WORLD_SIZE"])
        nodes = total // int(os.environ["LOCAL_WORLD_SIZE"])
    elif SLURMEnvironment.detect() and int(os.environ["SLURM_NTASKS"]) > 1:
        if not _in_a_job_step():
            raise StoveError(
                f"SLURM expects {os.environ['SLURM_NTASKS']} tasks, but this one was not started by srun, so the "
                "others would never come; put srun before the command, or ask for one task"
            )
        try:
            environment = SLURMEnvironment(auto_requeue=False)
            total = int(os.environ["SLURM_NTASKS"])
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
    if isinstance(environment, SLURMEnvironment) and total > nodes and sees_one_gpu(config):
        if "SLURM_GPUS_PER_TASK" not in os.environ and os.environ.get("SLURM_GPUS_ON_NODE") == "1":
            raise StoveError(
                f"SLURM gave {total // nodes} tasks one GPU to share; ask for one for each, or fewer tasks"
            )
        return OneGpuPerTask(auto_requeue=False), 1, total
    return environment, total // nodes, nodes


def _in_a_job_step() -> bool:
    """sbatch and salloc set SLURM_NTASKS too, but start a single process."""
    step = os.environ.get("SLURM_STEP_ID", os.environ.get("SLURM_STEPID", ""))
    return step.isdecimal() and int(step) < SPECIAL_STEPS
