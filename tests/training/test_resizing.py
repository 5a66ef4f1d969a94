import csv
import json
from pathlib import Path

import numpy as np
import pytest

import stove_pl
from stove_envs import Billiards
from stove_pl.cli import main
from stove_pl.data import Videos
from support import QUIET, assert_same_weights


@pytest.mark.parametrize("change", [{"objects": 4}, {"size": 64}], ids=str)
def test_the_billiards_weights_serve_four_balls_and_twice_the_resolution(change):
    model = stove_pl.load("billiards", **change)
    assert (model.spec.objects, model.spec.width) == (change.get("objects", 3), change.get("size", 32))
    results = stove_pl.evaluate(model, frames=0, horizon=10)
    assert (results["positions_against"], results["sequences"], results["published"]) == ("truth", 300, None)
    assert results["position_error"] <= 0.04


def test_the_commands_take_both(capsys):
    episodes = Billiards(objects=4, resolution=48).episodes(4, 20, np.random.default_rng(0))
    np.savez("four.npz", frames=episodes.frames, positions=episodes.positions)
    both = ["--objects=4", "--size=48"]
    assert main(["evaluate", "billiards", "--data=four.npz", "--json", "--frames=0", *both]) == 0
    assert json.loads(capsys.readouterr().out)["detection_error"] < 0.003
    assert main(["predict", "billiards", "four.npz", "--length=8", "--steps=2", "--out=future.csv", *both]) == 0
    rows = list(csv.DictReader(Path("future.csv").read_text().splitlines()))
    predicted = sorted(float(row["x"]) for row in rows if row["frame"] == "9")
    assert predicted == pytest.approx(sorted(24 * (episodes.positions[0, 9, :, 0] + 1)), abs=0.3)


def test_a_run_starts_from_a_model_of_another_count_and_resolution():
    scene = {"data.scene": {"objects": 4, "resolution": 40}}
    run = stove_pl.train("billiards", "smoke", QUIET, scene, {"logging.report": True}, init="billiards", stages=[])
    assert (run.model.spec.objects, run.model.spec.width) == (4, 40)
    assert run.results["position_error"] < 0.1
    assert_same_weights(run.model.detector.state_dict(), stove_pl.load("billiards").detector.state_dict())


def test_weights_that_are_tied_to_a_size_are_named():
    config = stove_pl.configure("billiards", "paper", "smoke")
    stove_pl.save(stove_pl.build_model(config, Videos(config.data)), config, "paper.ckpt")
    with pytest.raises(stove_pl.StoveError, match=r"detector\.from_frame.*32 x 32"):
        stove_pl.load("paper.ckpt", size=64)


@pytest.mark.parametrize("change", [{"objects": 0}, {"objects": 2.5}, {"objects": 10**6}, {"size": 4}, {"size": 10**5}])
def test_absurd_changes_are_refused(change):
    with pytest.raises(stove_pl.StoveError, match=next(iter(change))):
        stove_pl.load("billiards", **change)
