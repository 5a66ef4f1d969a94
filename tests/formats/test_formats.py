"""Every later release must open what is stored in the folders beside this file."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import stove_pl
from stove_pl.cli import main
from stove_pl.config.migration import SHIPPED
from stove_pl.config.schema import flatten
from stove_pl.control.loop import control
from stove_pl.data import Videos, read_clips
from stove_pl.data.clips_file import read_framing
from stove_pl.loggers.metrics_file import read_metrics
from stove_pl.studies.ledger import Ledger
from stove_pl.studies.sweep_file import SweepFile
from stove_pl.training.run_folder import RunFolder
from support import QUIET


@pytest.fixture(autouse=True, params=sorted(Path(__file__).parent.glob("v[0-9]*")), ids=lambda path: path.name)
def _in_a_copy(request, _seeded_in_an_empty_folder):
    shutil.copytree(request.param, ".", dirs_exist_ok=True)


def test_every_stored_file_states_its_format():
    readers = {
        ".json": lambda path: json.loads(path.read_text()),
        ".ckpt": torch.load,
        ".pt": torch.load,
        ".npz": np.load,
    }
    contents = [readers[path.suffix](path) for path in Path().rglob("*") if path.suffix in readers]
    contents += [yaml.safe_load(path.read_text()) for path in Path().rglob("config.yaml")]
    assert len(contents) > 30
    assert all(content["format"] >= 1 for content in contents)


@pytest.mark.parametrize("name", ["staged", "paper", "supervised", "vrnn", "ddpae", "sqair"])
def test_a_checkpoint_predicts_what_it_did(name):
    clips = "clips.npz" if name in ("staged", "paper") else "grey.npz"
    assert main(["predict", f"{name}.ckpt", clips, "--steps=3", "--out=now.npz"]) == 0
    now = np.load("now.npz")
    for key, then in np.load(f"{name}-prediction.npz").items():
        if key != "format":
            np.testing.assert_allclose(now[key].astype(float), then, atol=1 if key == "frames" else 1e-4)


def test_clips_open_whole():
    clips, stored = read_clips("clips.npz"), np.load("clips.npz")
    for name in ("frames", "lengths", "positions", "velocities", "actions", "rewards"):
        np.testing.assert_array_equal(getattr(clips, name), stored[name])
    assert read_framing("clips.npz").size == (16, 16)


def test_a_finished_run_is_recognised_and_a_stopped_one_ends_like_it(caplog):
    stored = json.loads(Path("finished/results.json").read_text())
    assert stove_pl.train("finished/config.yaml", out="finished").results == stored
    with caplog.at_level("INFO", "stove_pl"):
        resumed = stove_pl.train("stopped/config.yaml", out="stopped")
    assert "from step 2" in caplog.text
    torch.testing.assert_close(resumed.model.state_dict(), stove_pl.load("finished").state_dict(), atol=1e-4, rtol=0)
    assert [row["step"] for row in read_metrics(Path("stopped/metrics.csv"))] == [2, 4]


def test_results_can_be_compared(capsys):
    assert main(["report", "finished", "condensed.json"]) == main(["report", "ppo", "loop"]) == 0
    assert {"vrnn", "PPO", "STOVE"} <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("folder", ["ppo", "loop"])
def test_a_control_run_goes_on_from_its_rounds(folder):
    stored = json.loads(Path(folder, "results.json").read_text())
    Path(folder, "results.json").unlink()
    assert control(f"{folder}/config.yaml", out=folder).results["curves"] == stored["curves"]


def test_a_sweep_goes_on_with_its_next_trial():
    search = SweepFile.model_validate_json(Path("sweep.yaml").read_text())
    ledger = Ledger(Path("sweep"), search, ["billiards", "vrnn", "smoke", "tiny.yaml", "vrnn.yaml"])
    assert [trial.state for trial in ledger.trials()] == ["done"]
    assert ledger.claim(2).flags == ["--baseline.lr=0.002"]


def test_a_stored_config_keeps_its_behaviour_whatever_the_defaults_are_now():
    stored, config = (
        yaml.safe_load(Path("finished/config.yaml").read_text()),
        stove_pl.configure("finished/config.yaml"),
    )
    settings = flatten(config.model_dump(mode="json"))
    assert {key: settings[key] for key in flatten(stored)} == flatten(stored) | {"format": 2}
    if stored["format"] == 1:
        assert not (config.dynamics.prune or config.sharpen.pixel_phase)
        assert config.sharpen.for_frames(1).steps == config.sharpen.steps


def test_a_model_with_the_first_releases_default_sizes_is_still_a_start_for_the_same_command():
    sizes = {"model": {"detector": {"hidden": 128, "passes": 3, "jitter": 0.3}, "dynamics.hidden": 64}}
    config = stove_pl.configure("billiards", "smoke", sizes)
    stove_pl.save(stove_pl.build_model(config, Videos(config.data)), config, "then.ckpt")
    run = stove_pl.train("billiards", "smoke", QUIET, init="then.ckpt", stages="joint")
    assert run.model.config == config.model


def test_a_run_that_started_from_a_shipped_model_outlasts_its_retraining():
    settings = {"seed": 0, "init": SHIPPED["gravity"]}
    Path("finished/run.json").write_text(json.dumps({"format": 1, "id": "a", "settings": settings}))
    now = settings | {"init": "the new digest"}
    assert RunFolder(Path("finished"), now, "gravity").finished()
    with pytest.raises(stove_pl.StoveError, match="holds a run with init"):
        RunFolder(Path("finished"), now, "billiards").finished()
