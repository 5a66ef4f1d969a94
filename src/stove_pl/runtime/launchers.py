"""Who starts a job's processes, Lightning, torchrun or SLURM, and how they meet."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from lightning_fabric.plugins import environments

from stove_pl.config.trainer import HardwareConfig
from stove_pl.errors import StoveError
from stove_pl.runtime.devices import count_devices, sees_one_gpu

SPECIAL_STEPS = 0xFFFFFFF0  # SLURM's ids from here on are those of the batch script and of an interactive shell
LIMIT = "STOVE_RENDEZVOUS_SECONDS"  # the variable that says how long a rank waits for the others
USUAL_LIMIT = 600  # seconds
QUIET_SECONDS = 30  # ranks that all start take less

log = logging.getLogger(__name__)


class OneGpuPerTask(environments.SLURMEnvironment):
    """Under `--gpus-per-task=1` each task sees only its own GPU, so each counts as a node with one device."""

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self.global_rank()

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        """Do nothing, since `find_environment` has checked the settings."""


def find_environment(config: HardwareConfig) -> tuple[environments.ClusterEnvironment, int, int]:
    """Find who starts the processes, how many there are on each node, and how many nodes."""
    environment: environments.ClusterEnvironment
    if environments.TorchElasticEnvironment.detect():
        environment = environments.TorchElasticEnvironment()
        total = int(os.environ["WORLD_SIZE"])
        nodes = total // int(os.environ["LOCAL_WORLD_SIZE"])
    elif environments.SLURMEnvironment.detect() and int(os.environ["SLURM_NTASKS"]) > 1:
        if not _in_a_job_step():
            raise StoveError(
                f"SLURM expects {os.environ['SLURM_NTASKS']} tasks, but this one was not started by srun, so the "
                "others would never come; put srun before the command, or ask for one task"
            )
        try:
            environment = environments.SLURMEnvironment(auto_requeue=False)
            total = int(os.environ["SLURM_NTASKS"])
        except RuntimeError:
            raise StoveError("ask SLURM for --ntasks-per-node, one for each device, and not for --ntasks") from None
        nodes = int(os.environ.get("SLURM_NNODES", 1))
    else:
        if (config.num_nodes or 1) > 1 and not {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= set(os.environ):
            raise StoveError("several nodes need torchrun, srun, or MASTER_ADDR, MASTER_PORT and NODE_RANK on each")
        return environments.LightningEnvironment(), count_devices(config), config.num_nodes or 1
    asked = total // nodes if config.devices in (None, "auto") else count_devices(config)
    if (asked, config.num_nodes or nodes) != (total // nodes, nodes):
        raise StoveError(
            f"the launcher started {total // nodes} processes on each of {nodes} nodes; "
            "make trainer.devices and trainer.num_nodes agree with that, or leave them out"
        )
    if isinstance(environment, environments.SLURMEnvironment) and total > nodes and sees_one_gpu(config):
        if "SLURM_GPUS_PER_TASK" not in os.environ and os.environ.get("SLURM_GPUS_ON_NODE") == "1":
            raise StoveError(
                f"SLURM gave {total // nodes} tasks one GPU to share; ask for one for each, or fewer tasks"
            )
        return OneGpuPerTask(auto_requeue=False), 1, total
    return environment, total // nodes, nodes


def _in_a_job_step() -> bool:
    """Tell whether srun started this process. sbatch and salloc set SLURM_NTASKS too, but start a single one."""
    step = os.environ.get("SLURM_STEP_ID", os.environ.get("SLURM_STEPID", ""))
    return step.isdecimal() and int(step) < SPECIAL_STEPS


@contextmanager
def rendezvous(environment: environments.ClusterEnvironment, ranks: int) -> Iterator[None]:
    """Limit the wait for the other ranks, and let a signal end it.

    Torch waits within, for as long as any later collective may, and runs no handler of a signal meanwhile.
    """
    if not (asked := os.environ.get(LIMIT, str(USUAL_LIMIT))).isdecimal():
        raise StoveError(f"{LIMIT} is '{asked}'; give a whole number of seconds")
    joined, limit = threading.Event(), min(int(asked), threading.TIMEOUT_MAX)

    def watch() -> None:
        if joined.wait(quiet := min(QUIET_SECONDS, limit / 2)):
            return
        rank = environment.global_rank()
        log.warning("Rank %d is waiting for %s.", rank, _awaited(environment, ranks))
        if joined.wait(limit - quiet):
            return
        print(
            f"stove: error: rank {rank} waited {limit} seconds for {_awaited(environment, ranks)}; "
            f"check that all {ranks} ranks were started and can reach that address, or raise {LIMIT}",
            file=sys.stderr,
            flush=True,
        )
        os._exit(1)

    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.signal(number, signal.SIG_DFL) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
    threading.Thread(target=watch, daemon=True).start()
    sys.stdout.flush()
    output = os.dup(1)
    os.dup2(2, 1)  # some releases of Gloo greet on the standard output, which may be for JSON
    try:
        yield
    finally:
        os.dup2(output, 1)
        os.close(output)
        joined.set()
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _awaited(environment: environments.ClusterEnvironment, ranks: int) -> str:
    others = "rank 1" if ranks == 2 else f"all of the ranks 1 to {ranks - 1}"
    whom = others if environment.global_rank() == 0 else "rank 0" + " and the others" * (ranks > 2)
    return f"{whom} to join at {environment.main_address}:{environment.main_port}"
