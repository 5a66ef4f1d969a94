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
from stove_pl.config.schema import flatten
from stove_pl.control.loop import control
from stove_pl.data import Videos, read_clips
from stove_pl.data.clips_file import read_recording
from stove_pl.data.recording import Recording
from stove_pl.formats.settings import SHIPPED
from stove_pl.loggers.metrics_file import read_metrics
from stove_pl.studies.ledger import Ledger
from stove_pl.studies.sweep_file import SweepFile
from stove_pl.training.run_folder import RunFolder
from stove_pl.training.train import run_identity
from support import QUIET, assert_same_weights

FOLDERS = sorted(path.name for path in Path(__file__).parent.glob("v[0-9]*"))
only_the_first = pytest.mark.parametrize("_in_a_copy", FOLDERS[:1], indirect=True)
since_the_second = pytest.mark.parametrize("_in_a_copy", FOLDERS[1:], indirect=True)
only_the_second = pytest.mark.parametrize("_in_a_copy", FOLDERS[1:2], indirect=True)
since_the_third = pytest.mark.parametrize("_in_a_copy", FOLDERS[2:], indirect=True)


@pytest.fixture(autouse=True, params=FOLDERS)
def _in_a_copy(request, _seeded_in_an_empty_folder):
    shutil.copytree(Path(__file__).with_name(request.param), ".", dirs_exist_ok=True)


def assert_predicts_as_stored(name, model, clips, distance=1e-4, levels=1):
    assert main(["predict", model, clips, "--steps=3", "--out=now.npz"]) == 0
    now = np.load("now.npz")
    for key, then in np.load(f"{name}-prediction.npz").items():
        if key != "format":
            np.testing.assert_allclose(now[key].astype(float), then, atol=levels if key == "frames" else distance)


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
    assert_predicts_as_stored(name, f"{name}.ckpt", clips)


@since_the_second
def test_named_laws_predict_what_they_did_and_are_explained():
    assert_predicts_as_stored("laws", "laws.ckpt", "falling.npz")
    assert {"uniform", "collision", "wall"} <= {law["name"] for law in stove_pl.explain("laws.ckpt")["laws"]}


@since_the_second
@pytest.mark.parametrize(("tracker", "clips"), [("fit", "hiding.npz"), ("match", "camera.npz")])
def test_a_tracker_finds_what_it_did(tracker, clips):
    assert stove_pl.load(f"{tracker}.ckpt").config.tracker.name == tracker
    assert_predicts_as_stored(tracker, f"{tracker}.ckpt", clips, 1e-3, 4)  # their searches magnify the rounding


@since_the_second
@pytest.mark.parametrize("file", ["fit.ckpt", "match.ckpt", "online/model.ckpt", "laws.ckpt"])
def test_a_checkpoint_keeps_every_weight_that_it_uses_and_no_other(file):
    model, stored = stove_pl.load(file), torch.load(file)["state_dict"]
    weights = model.state_dict()
    assert any(name.startswith(("detector.", "supair.")) for name in weights) == (model.config.tracker.name == "link")
    for name, parameter in model.named_parameters():
        assert torch.equal(parameter, stored[name]), name
    stove_pl.save(model, model.provenance.config, "again.ckpt")
    assert_same_weights("again.ckpt", weights)


@since_the_second
def test_lightnings_checkpoint_of_a_stage_predicts_what_it_did_under_continuous_actions():
    assert {"pytorch-lightning_version", "optimizer_states"} <= set(torch.load("stage.ckpt"))
    spec = stove_pl.load("stage.ckpt").spec
    assert (spec.action_space.continuous, spec.endings) == (True, True)
    assert_predicts_as_stored("stage", "stage.ckpt", "continuous.npz")


@since_the_second
def test_a_game_is_recognised_as_finished_and_its_rules_predict_what_they_did():
    assert control("online/config.yaml", out="online").results == json.loads(Path("online/results.json").read_text())
    assert_predicts_as_stored("online", "online/model.ckpt", "arcade.npz")
    assert any("(steered)" in title for title in stove_pl.explain("online")["rules"])


@since_the_second
@pytest.mark.parametrize(("folder", "steps"), [("online-stopped", 100), ("online", 200)])
def test_a_game_goes_on_with_all_that_it_had_seen(folder, steps):
    Path(folder, "results.json").unlink(missing_ok=True)
    then = torch.load(f"{folder}/online.pt")
    rounds = control(f"{folder}/config.yaml", out=folder).results["curves"]["control"]
    assert [point["samples"] for point in rounds] == [100, 200]
    assert rounds[: steps // 100] == then["rounds"]
    now = torch.load(f"{folder}/online.pt")["experience"]
    assert len(then["experience"]["rewards"]) == steps
    for name, stored in then["experience"].items():
        assert torch.equal(now[name][: len(stored)], stored), name


@since_the_third
@pytest.mark.parametrize(("name", "given"), [("table", "swing.csv"), ("rigid", "bars.npz")])
def test_a_model_of_tracks_and_one_of_rigid_bodies_predict_what_they_did(name, given):
    assert_predicts_as_stored(name, f"{name}.ckpt", given, 1e-3, 4)
    assert stove_pl.explain(f"{name}.ckpt")["laws"]


@since_the_third
def test_a_mechanism_and_a_table_of_tracks_say_what_they_did():
    stored = json.loads(Path("mechanism.json").read_text())
    laws = stove_pl.explain("mechanism.ckpt")["laws"]
    assert [(law["name"], list(law["parameters"])) for law in laws] == [tuple(law) for law in stored["laws"]]
    assert stove_pl.track("swing.npz")[["x", "y"]].equals(stove_pl.track("swing.csv")[["x", "y"]])


def test_clips_open_whole():
    clips, stored = read_clips("clips.npz"), np.load("clips.npz")
    for name in ("frames", "lengths", "positions", "velocities", "actions", "rewards"):
        np.testing.assert_array_equal(getattr(clips, name), stored[name])
    assert read_recording("clips.npz").framing.size == (16, 16)


@since_the_second
@pytest.mark.parametrize(
    ("file", "new"),
    [
        ("continuous.npz", ["actions", "ended"]),
        ("hiding.npz", ["present", "visible", "masks"]),
        ("footage.npz", ["source_frames", "source_times", "source_rates", "source_videos"]),
    ],
)
def test_clips_keep_the_later_arrays(file, new):
    clips, stored = read_clips(file), np.load(file)
    for name in ("frames", "lengths", *new):
        np.testing.assert_array_equal(getattr(clips, name), stored[name], strict=True)


@since_the_second
def test_clips_and_their_model_keep_how_the_video_was_cut_and_calibrated():
    recording = read_recording("footage.npz")
    framing, timing = recording.framing, recording.timing
    assert (framing.source, framing.size, timing.skip) == ((96, 54), (64, 36), 1)
    assert (framing.corners, framing.ignored) == ((1, 0, 95, 1, 96, 54, 0, 53), (76, 0, 20, 14))
    assert (framing.metres, timing.frame_rate, timing.slowed) == pytest.approx((0.4, 50, 2))
    assert Recording.of(stove_pl.load("match.ckpt")) == recording


@only_the_second
def test_a_run_knows_from_its_record_that_its_clips_were_replaced(refusal):
    record = json.loads(Path("finished/run.json").read_text())
    record["settings"]["data digest"] = Videos(stove_pl.load("match.ckpt").provenance.config.data).digest
    Path("finished/run.json").write_text(json.dumps(record))
    shutil.copy("match.ckpt", "finished/model.ckpt")
    assert main(["evaluate", "finished"]) == 0
    shutil.copy("camera.npz", "footage.npz")
    assert "has changed since the model was trained" in refusal("evaluate", "finished")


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
    arguments = ["billiards", "vrnn", "smoke", "tiny.yaml", "vrnn.yaml"]
    config = stove_pl.configure(*arguments)
    ledger = Ledger(Path("sweep"), search, arguments, run_identity(config, Videos(config.data)))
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


@only_the_first
def test_a_model_with_the_first_releases_default_sizes_is_a_start_once_those_are_named():
    sizes = {"model": {"detector": {"hidden": 128, "passes": 3, "jitter": 0.3}, "dynamics.hidden": 64}}
    config = stove_pl.configure("billiards", "smoke", sizes)
    stove_pl.save(stove_pl.build_model(config, Videos(config.data)), config, "then.ckpt")
    with pytest.raises(stove_pl.StoveError, match=r"pass --model\.detector\.hidden=128"):
        stove_pl.train("billiards", "smoke", QUIET, init="then.ckpt", stages="joint")
    run = stove_pl.train("billiards", "smoke", QUIET, sizes, init="then.ckpt", stages="joint")
    assert run.model.config == config.model


@only_the_first
@pytest.mark.parametrize("digest", SHIPPED["gravity"])
def test_a_run_that_started_from_a_shipped_model_outlasts_its_retraining(digest):
    settings = {"seed": 0, "init": digest}
    Path("finished/run.json").write_text(json.dumps({"format": 1, "id": "a", "settings": settings}))
    now = settings | {"init": "the new digest"}
    assert RunFolder(Path("finished"), now, "gravity").finished()
    with pytest.raises(stove_pl.StoveError, match="holds a run with init"):
        RunFolder(Path("finished"), now, "billiards").finished()
