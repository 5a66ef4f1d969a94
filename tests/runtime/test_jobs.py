import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from stove_pl.config.trainer import HardwareConfig
from stove_pl.runtime import jobs
from support.processes import Forked, finish, wait_for

REPORTER = "import json, os, time; print(json.dumps(dict(os.environ))); time.sleep(0.3)"


@pytest.mark.parametrize(
    ("devices", "gpus", "expected"), [(None, "4,7", ["4", "7", "4", "7"]), (2, "0,1,2,3", ["0,1", "2,3", "0,1", "2,3"])]
)
def test_parallel_jobs_share_the_gpus_and_the_threads(monkeypatch, devices, gpus, expected):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpus)
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    monkeypatch.setattr(jobs, "cores", lambda: 8)
    popen = subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda _, **options: popen([sys.executable, "-c", REPORTER], **options))
    planned = [jobs.Job(Path(str(index)), []) for index in range(4)]
    waiting = iter(planned)
    jobs.run_jobs(lambda: next(waiting, None), lambda *_: None, 4, HardwareConfig(devices=devices))
    seen = [json.loads(job.log.read_text()) for job in planned]
    assert [job["CUDA_VISIBLE_DEVICES"] for job in seen] == expected
    assert [job["OMP_NUM_THREADS"] for job in seen] == ["2"] * 4


def test_a_job_stops_when_the_command_that_started_it_is_killed():
    seeds = Forked(
        "train", "billiards", "smoke", "--seeds=0", "--discover.steps=1000000", "--out=runs", "--logging.wandb=false"
    )
    log = Path("runs/seed0/train.log")
    wait_for(log.exists, seeds)
    wait_for(lambda: "Preparing" in log.read_text(), seeds)
    os.kill(seeds.pid, signal.SIGKILL)
    finish(seeds, status=None)
    wait_for(lambda: "stopped by SIGTERM" in log.read_text())
