"""From pixels to `stove explain`."""

import json
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
import torch

import stove_pl
from stove_envs import Billiards
from stove_pl.cli import main
from stove_pl.data import Videos
from stove_pl.models import Dynamics
from stove_pl.state import Gaussian, Motion
from support import QUIET, REPORT

PIXELS = 3.2  # in a unit of the scene's lengths
FALL = 0.02


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Falling billiards, on the shipped detector."""
    settings = {"data": {"train": 30, "validation": 12, "length": 60, "scene.fall": FALL}, "dynamics.laws": True}
    settings |= {"init": "billiards", "stages": ["dynamics"]}
    return stove_pl.train("billiards", "smoke", QUIET, REPORT, settings, out=tmp_path_factory.mktemp("laws") / "run")


def law(found, name):
    return next(law for law in found["laws"] if law["name"] == name)


def test_it_names_the_laws_in_pixels_and_frames(run, capsys):
    assert main(["explain", str(run.folder), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found == stove_pl.explain(run)
    assert sorted(law["name"] for law in found["laws"]) == ["collision", "uniform", *["wall"] * 4]
    assert found["restitution"]["value"] == pytest.approx(1, abs=0.01)
    assert 0 < found["restitution"]["error"] < 0.01
    assert not {"period", "exponent", "rest_length"} & set(found)
    assert law(found, "uniform")["parameters"]["y"]["value"] == pytest.approx(PIXELS * FALL, rel=0.01)
    assert sum(law["share"] for law in found["laws"]) == pytest.approx(found["explained"])
    assert (found["explained"] > 0.9, found["networks"], found["unexplained"]) == (True, False, [])
    for bounce in found["bounces"]:
        np.testing.assert_allclose(bounce["after"], bounce["before"], rtol=0.02)
    assert [bounce["of"] for bounce in found["bounces"]] == ["objects", "wall"]


def test_the_terminal_and_the_report_give_the_equations(run, capsys):
    assert main(["explain", str(run.folder)]) == 0
    for text in (capsys.readouterr().out, (run.folder / "report.html").read_text()):
        assert "u′ = −restitution u" in text
        assert "px/frame²" in text


def test_a_calibrated_video_gives_metres_and_seconds(run):
    model = run.model
    model.provenance.recording = {"source": (320, 320), "crop": (0, 0, 320, 320), "scale": 0.1, "skip": 1}
    model.provenance.recording |= {"metres": 0.5, "frame_rate": 50.0}
    fall = law(stove_pl.explain(model), "uniform")["parameters"]["y"]
    assert (fall["value"], fall["unit"]) == (pytest.approx(FALL / 10 * 50**2, rel=0.01), "m/s²")


def test_laws_predict_with_and_without_gradients_and_at_another_count(run):
    episodes = Billiards(objects=2, fall=FALL).episodes(8, 18, np.random.default_rng(5))
    model = stove_pl.load(run, objects=2)
    predicted = model.predict(episodes.frames[:, :8], steps=10, render=False).positions
    distances = torch.cdist(predicted, torch.from_numpy(episodes.positions[:, 8:]).float()).amin(-1)
    assert distances.median() < 0.005
    state = model.infer(episodes.frames[:, :8])
    velocity = state.velocity.clone().requires_grad_()
    states = model.rollout(replace(state, velocity=velocity), 10)
    torch.testing.assert_close(states.position, predicted, atol=1e-4, rtol=0)
    states.position.sum().backward()
    assert velocity.grad.isfinite().all()
    assert velocity.grad.abs().mean() > 1


class Springy(Dynamics):
    """Each object is pulled toward every other, in proportion to their distance."""

    def forward(self, state, action):
        velocity = state.velocity + 0.01 * (state.position.unsqueeze(1) - state.position.unsqueeze(2)).sum(2)
        certain = Gaussian.certain
        return Motion(certain(state.position + velocity), certain(velocity), certain(state.latent))


def test_any_other_dynamics_is_probed_and_gets_no_name(run):
    model = deepcopy(run.model)
    model.dynamics = Springy()
    found = stove_pl.explain(model)
    assert (found["laws"], found["searched"], found["bounces"]) == ([], False, [])
    between = next(force for force in found["forces"] if force["of"] == "between")
    np.testing.assert_allclose(between["acceleration"], 0.01 * np.array(between["distance"]), rtol=1e-3)


def test_a_baseline_has_nothing_to_explain(refusal):
    config = stove_pl.configure("billiards", "linear", "smoke", QUIET)
    stove_pl.save(stove_pl.build_model(config, Videos(config.data)), config, "linear.ckpt")
    assert "no dynamics of objects to explain" in refusal("explain", "linear.ckpt")


def test_a_checkpoint_with_a_term_that_is_not_imported_says_so(run, refusal):
    model = run.model
    laws = model.dynamics.laws
    model.dynamics.laws = laws.plus(replace(laws.laws[0], name="mine"))
    stove_pl.save(model, model.provenance.config, "mine.ckpt")
    assert "--imports" in refusal("explain", "mine.ckpt")
