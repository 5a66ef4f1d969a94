"""Jobs whose other ranks never come, and the batch script, without a SLURM."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
import torch

import stove_pl
from stove_pl.config.trainer import HardwareConfig
from stove_pl.runtime.cluster import Cluster, launch
from stove_pl.runtime.launchers import OneGpuPerTask
from support import ROOT
from support.processes import SILENT, Forked, finish, free_port, wait_for


@pytest.mark.parametrize("step", [{}, {"STEP_ID": 4294967290}], ids=["sbatch", "salloc"])
def test_several_tasks_without_srun_are_refused(refusal, monkeypatch, step):
    for name, value in ({"NTASKS": 2, "NTASKS_PER_NODE": 2, "PROCID": 0, "LOCALID": 0, "NODEID": 0} | step).items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert "put srun before the command" in refusal("train", "billiards", "smoke")


def alone(seconds):
    """The first of two ranks, as an outside launcher starts it."""
    rank = {
        "LOCAL_RANK": 0,
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": free_port(),
        "STOVE_RENDEZVOUS_SECONDS": seconds,
    }
    return Forked("train", "billiards", "smoke", "--trainer.devices=2", *SILENT, log=Path("log").absolute(), **rank)


def test_a_rank_says_whom_it_waits_for_and_gives_up():
    finish(alone(2), status=1)
    *_, waiting, error = Path("log").read_text().splitlines()
    assert waiting.startswith("Rank 0 is waiting for rank 1 to join at 127.0.0.1:")
    assert error.startswith("stove: error: rank 0 waited 2 seconds for rank 1")


def test_a_rank_that_waits_heeds_sigterm():
    process = alone(8)
    wait_for(lambda: Path("log").exists() and "is waiting" in Path("log").read_text(), process)
    process.terminate()
    finish(process, status=-signal.SIGTERM)


@pytest.mark.parametrize(
    ("version", "gpus_per_task", "shares"), [("24.05.2", "1", True), ("22.05.8", "1", False), ("24.05.2", "", False)]
)
def test_the_batch_script_lets_tasks_reach_each_others_gpus(version, gpus_per_task, shares):
    Path("srun").write_text(f'#!/bin/sh\n[ "$1" = --version ] && echo slurm {version} || echo "$@"\n')
    Path("srun").chmod(0o755)
    environment = os.environ | {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "SLURM_GPUS_PER_TASK": gpus_per_task}
    command = ["bash", ROOT / "experiments" / "slurm.sbatch", "stove", "train"]
    started = subprocess.check_output(command, env=environment, text=True).split()
    assert ("--gres-flags=allow-task-sharing" in started, started[-2:]) == (shares, ["stove", "train"])


def test_a_failure_of_nccl_with_one_gpu_a_task_names_the_flag(monkeypatch):
    cluster = Cluster(HardwareConfig())
    cluster.ranks, cluster.environment = 2, OneGpuPerTask()
    monkeypatch.setattr("atexit.register", lambda function: None)
    with pytest.raises(stove_pl.StoveError, match="--gres-flags=allow-task-sharing"), launch(cluster):
        raise torch.distributed.DistBackendError("NCCL error: unhandled cuda error")
