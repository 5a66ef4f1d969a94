import os
import subprocess
from pathlib import Path

import pytest
import torch
from pytorch_lightning import Callback

import stove_pl
from stove_pl.config.checking import built_in_config
from stove_pl.data import Videos
from stove_pl.runtime import tuning
from stove_pl.training import preparation
from support import QUIET


@pytest.mark.parametrize(
    ("membership", "files", "environment", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, {}, 16),
        ("0::/job/step", {"job/cpu.max": "350000 100000", "job/step/cpu.max": "max 100000"}, {}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, {}, 1),
        ("4:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": "400000", "cpu/job/cpu.cfs_period_us": "100000"}, {}, 4),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, {"SLURM_CPUS_PER_TASK": "6"}, 6),
        ("", {}, {"SLURM_CPUS_PER_TASK": "64", tuning.SHARE: "5"}, 5),
    ],
)
def test_the_cores_are_the_fewest_that_anything_allows(monkeypatch, membership, files, environment, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(16)), raising=False)
    monkeypatch.delenv(tuning.SHARE)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    for name, text in {"membership": membership, **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert tuning.cores(Path(), Path("membership")) == expected


@pytest.mark.parametrize(("users_choice", "expected"), [(False, [1, 2]), (True, [3, 3])])
def test_only_wide_stages_get_all_cores_unless_the_user_has_chosen(monkeypatch, request, users_choice, expected):
    monkeypatch.setattr(tuning, "USERS_CHOICE", users_choice)
    monkeypatch.setattr("stove_pl.runtime.cluster.cores", lambda: 2)
    seen = []
    monkeypatch.setattr(Callback, "on_fit_start", lambda *_: seen.append(torch.get_num_threads()))
    request.addfinalizer(lambda: torch.set_num_threads(1))
    torch.set_num_threads(3)
    steps = {"sharpen.steps": 1, "joint.steps": 1, "model.fit_spread": False, "long_run.frames": 0}
    stove_pl.train("billiards", "smoke", QUIET, steps, stages="sharpen,joint")
    assert [seen[0], seen[-1], torch.get_num_threads()] == [*expected, 3]


@pytest.mark.parametrize(("cores", "rank", "helpers"), [(2, "0", 1), (2, "1", 0), (1, "0", 0)])
def test_kernels_compile_on_a_spare_core_for_no_longer_than_the_command_runs(monkeypatch, cores, rank, helpers):
    monkeypatch.setattr(preparation, "cores", lambda: cores)
    monkeypatch.setenv("LOCAL_RANK", rank)
    popen, started = subprocess.Popen, []

    def noted(*arguments, **options):
        started.append(popen(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", noted)
    with preparation.preparing(None):
        assert [process.args[-1] for process in started] == [preparation.__name__] * helpers
    assert None not in [process.returncode for process in started]


def test_a_run_finds_the_clips_that_were_prepared_for_it(monkeypatch):
    presets = "gravity", "smoke", {"data.seed": 77}
    monkeypatch.setattr("stove_pl.kernels.compile_all", lambda for_tasks: None)
    preparation.prepare(built_in_config(presets).data)
    monkeypatch.setattr("stove_pl.data.scenes.generate", None)
    assert len(Videos(stove_pl.configure(*presets).data).train) == 16


def test_threads_change_no_track_and_no_frame(monkeypatch):
    model, frames = stove_pl.load("billiards"), Videos(stove_pl.configure("billiards", "smoke").data).test.frames
    monkeypatch.setattr("stove_pl.models.video_model.CHUNK_PIXELS", 8 * 32**2)
    alone = model.predict(frames, 10)
    monkeypatch.setattr("stove_pl.runtime.threads.spare_threads", lambda: 3)
    with torch.inference_mode():
        together = model.predict(frames, 10)
    assert torch.equal(alone.positions, together.positions)
    assert torch.equal(alone.frames, together.frames)
