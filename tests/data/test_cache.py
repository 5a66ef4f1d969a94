import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import stove_pl
from stove_pl.data import Videos, cache
from stove_pl.data.cache import cached
from stove_pl.data.detections import cached_tracks
from stove_pl.runtime.files import file_digest


@pytest.fixture(autouse=True)
def _empty_cache(monkeypatch):
    monkeypatch.setenv("STOVE_CACHE", "cache")


def test_entries_are_keyed_by_scene_options_and_seed():
    for settings in ({}, {"data.seed": 1}, {"data.scene.radius": 1.0}, {"data.scene.radius": 1.2}, {"seed": 1}):
        assert Videos(stove_pl.configure("billiards", "smoke", settings).data).test.frames.dtype == np.uint8
    assert len(list(Path("cache").glob("*/frames.npy"))) == 3


@pytest.mark.parametrize("file", ["values.npy", "index"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_entry_is_rebuilt(file, kept, caplog):
    cached("test", 0, lambda: {"values": np.arange(1000)})
    (path,) = Path("cache").glob(f"*/{file}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert cached("test", 0, lambda: {"values": np.arange(1000)})["values"][-1] == 999
    assert "damaged; rebuilding" in caplog.text


def test_jobs_that_start_together_make_an_entry_once():
    job = """
import os, pathlib, time, numpy
from stove_pl.data.cache import cached
def make():
    time.sleep(0.5)
    return {"maker": numpy.array([os.getpid()])}
pathlib.Path(f"ready-{os.getpid()}").touch()
while len(list(pathlib.Path().glob("ready-*"))) < 2:
    time.sleep(0.01)
print(cached("test", 0, make)["maker"][0])
"""
    jobs = [subprocess.Popen([sys.executable, "-c", job], stdout=subprocess.PIPE) for _ in range(2)]
    (maker,) = {int(job.communicate(timeout=240)[0]) for job in jobs}
    assert maker in [job.pid for job in jobs]


def test_editing_the_code_that_made_an_entry_makes_it_again(monkeypatch):
    config, model = stove_pl.configure("billiards", "smoke"), stove_pl.load("billiards")

    # An edit counts from the next process on, which would not remember the folders' digests.
    monkeypatch.setattr(cache, "_folder_digest", cache._folder_digest.__wrapped__)

    def entries_after_editing(name):
        monkeypatch.setattr(cache, "file_digest", lambda path: file_digest(path) + "edited" * (path.name == name))
        cached_tracks(model, videos := Videos(config.data), "test")
        return [len(list(Path("cache").glob(f"{kind}-*/"))) for kind in ("scene", "tracks")], videos.digest

    counts, identities = zip(*map(entries_after_editing, ["", "page.py", "assignment.py", "billiards.py"]), strict=True)
    assert counts == ([1, 1], [1, 1], [1, 2], [2, 3])
    assert len(set(identities)) == 1  # or else no run could be resumed after an upgrade
