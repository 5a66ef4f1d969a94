import itertools
import json
import os
import random
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

import stove_pl
from stove_pl.runtime.checkpoints import saved_steps
from support import QUIET, SMALL_BASELINES, assert_same_weights
from support.processes import BIN, PROBES, SILENT, Forked, finish, kill, start, stove, wait_for

STAGES = "discover,sharpen,dynamics,joint,reward"  # they end after steps 4, 12, 18, 22 and 26
COMMAND = ["train", "avoidance", "smoke", f"--stages={STAGES}", "--out=run", PROBES, *SILENT]


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return stove_pl.train("avoidance", "smoke", QUIET, stages=STAGES, out=tmp_path_factory.mktemp("whole") / "run")


def resume():
    return stove_pl.train("avoidance", "smoke", QUIET, stages=STAGES, out="run")


def assert_ends_like(uninterrupted):
    assert_same_weights("run", uninterrupted)
    assert Path("run/metrics.csv").read_text() == (uninterrupted.folder / "metrics.csv").read_text()


def test_a_run_stopped_in_every_stage_ends_like_an_uninterrupted_one(uninterrupted):
    for step, name in [
        (3, "SIGTERM"),
        (7, "SIGTERM"),
        (12, "SIGINT"),
        (15, "SIGTERM"),
        (21, "SIGTERM"),
        (23, "SIGTERM"),
    ]:
        stopped = stove(*COMMAND, status=128 + signal.Signals[name], PROBE_SIGNAL=f"{step}:{name}:0")
        assert f"stopped by {name} after step {step}; run the same command" in stopped.stderr
    resume()
    assert_ends_like(uninterrupted)


def test_a_run_of_objects_that_hide_resumes_in_both_its_stages():
    for step in (2, 7):
        stove("train", "curtain", "smoke", "--out=run", PROBES, *SILENT, status=143, PROBE_SIGNAL=f"{step}:SIGTERM:0")
    assert_same_weights(*(stove_pl.train("curtain", "smoke", QUIET, out=out) for out in ("run", "whole")))


def test_the_paper_recipe_resumes_after_slurms_warning_and_requeues_its_job():
    Path("scontrol").write_text('#!/bin/sh\necho "$@" > asked\n')
    Path("scontrol").chmod(0o755)
    slurm = {"SLURM_JOB_ID": 7, "PATH": f"{Path.cwd()}:{os.environ['PATH']}"}
    stopped = stove(
        "train", "billiards", "paper", "smoke", "--out=run", PROBES, *SILENT, PROBE_SIGNAL="2:SIGUSR1:0", **slurm
    )
    assert "requeued" in stopped.stderr
    assert Path("asked").read_text() == "requeue 7\n"
    assert_same_weights(*(stove_pl.train("billiards", "paper", "smoke", QUIET, out=out) for out in ("run", "whole")))


@pytest.mark.parametrize("name", SMALL_BASELINES)
def test_a_stopped_baseline_ends_like_an_uninterrupted_one(name):
    Path("small.yaml").write_text(json.dumps(SMALL_BASELINES[name]))
    presets = ["billiards", name, "smoke", "small.yaml"]
    stove("train", *presets, "--out=run", PROBES, *SILENT, status=128 + signal.SIGTERM, PROBE_SIGNAL="2:SIGTERM:0")
    assert_same_weights(*(stove_pl.train(*presets, QUIET, out=out) for out in ("run", "whole")))


def test_random_kills_never_leave_a_folder_that_cannot_be_finished(uninterrupted):
    """Each kill follows a sign of progress by a random moment, so that it lands in the work and not in the imports."""
    signs = [
        "cache/*.lock",
        "run/checkpoints/*[0-9].ckpt",
        "run/model.ckpt",
        "cache/*/*.npy",
        "run/checkpoints/*1?.ckpt",
    ]
    rng, command = random.Random(0), [*COMMAND, "--logging.checkpoint_seconds=0"]
    kills, signs = 0, itertools.cycle(signs)
    while kills < int(os.environ.get("STOVE_TEST_KILLS", 3)):
        for folder in ("run", "cache"):
            shutil.rmtree(folder, ignore_errors=True)
        process = Forked(*command, STOVE_CACHE="cache")
        sign = next(signs)
        wait_for(lambda sign=sign: any(Path().glob(sign)), process)
        time.sleep(rng.uniform(0, 0.2))
        kill(process)
        process.communicate()
        assert process.returncode in (0, -signal.SIGKILL)  # the last sign comes so late that the run may win
        kills += process.returncode != 0
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("STOVE_CACHE", "cache")
            resume()
        assert_ends_like(uninterrupted)
        assert not list(Path("run").rglob("*.partial"))


def test_a_live_folder_is_refused_and_a_truncated_checkpoint_passed_over(uninterrupted, caplog):
    process = start(*COMMAND, PROBE_SIGNAL="15:SIGSTOP:0")
    os.waitpid(process.pid, os.WUNTRACED)
    with pytest.raises(stove_pl.StoveError, match=r"another job is training in run.*--init"):
        resume()
    process.terminate()
    process.send_signal(signal.SIGCONT)
    finish(process, 128 + signal.SIGTERM)

    newest = saved_steps(Path("run"))[-1]
    newest.write_bytes(newest.read_bytes()[:5000])
    resume()
    assert f"{newest} is damaged" in caplog.text
    assert_ends_like(uninterrupted)


def test_a_full_disk_is_explained_and_costs_no_checkpoint(uninterrupted):
    def fill_disk():
        """Room for the model, but not for the optimiser's state as well."""
        limit = (uninterrupted.folder / "model.ckpt").stat().st_size + 10_000
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    command = [BIN / "stove", *COMMAND, "--logging.checkpoint_seconds=0"]
    failed = subprocess.run(command, preexec_fn=fill_disk, capture_output=True, text=True)
    assert failed.returncode == 1
    assert "stove: error: cannot write run/checkpoints/step-000000001.ckpt" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert [path.name for path in Path("run/checkpoints").iterdir()] == ["step-000000000.ckpt"]
    resume()
    assert_ends_like(uninterrupted)


@pytest.mark.parametrize(
    ("stuck", "flags"),
    [
        ("stove_pl.data.scenes:generate", ["--data.seed=143"]),
        ("stove_pl.data.datamodules:cached_tracks", []),
        ("stove_pl.evaluation.results:long_run", []),
        ("stove_pl.evaluation.results:long_run", ["--trainer.devices=2"]),
    ],
)
def test_a_signal_is_heeded_outside_the_steps_too(stuck, flags):
    stopped = stove("train", "billiards", "smoke", *flags, PROBES, *SILENT, status=143, PROBE_STUCK=stuck)
    assert "stopped by SIGTERM" in stopped.stderr
