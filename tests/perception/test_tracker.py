"""The tracker `fit`, mostly with the shipped model of two layers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import stove_pl
from stove_envs import Curtain, LayeredBalls
from stove_envs.drawing import draw_layers
from stove_pl.cli import main
from stove_pl.errors import Unexplained
from stove_pl.models import Tracker
from stove_pl.perception.linking import link
from stove_pl.state import State
from support import QUIET, REPORT, reference

RED, BLUE = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)


@pytest.fixture(scope="module")
def model():
    return stove_pl.load("two-layer")


def video(length, *balls):
    """Each ball is a start and a velocity in pixels, and a colour. Later ones are in front. Gives the centres too."""
    start, velocity, colours = (np.array(field, float) for field in zip(*balls, strict=True))
    centres = (start + velocity * np.arange(length).reshape(-1, 1, 1))[None]
    return draw_layers(centres, np.ones(centres.shape[:3], bool), 7.52, colours[None], 64)[0], centres


def pixels(positions):
    return 32 * (positions.numpy() + 1)


@pytest.mark.parametrize("objects", [2, 6, 8])
def test_each_clip_has_its_own_count_and_hidden_balls_keep_their_place(model, objects):
    played = LayeredBalls(objects=objects, layers=2).episodes(2, 30, np.random.default_rng(0))
    tracks = model.track(played.frames)
    assert tracks.present.shape == (2, 30, objects) and tracks.present.all()
    distance = torch.cdist(tracks.positions, torch.from_numpy(played.positions)).mean(1)
    assert distance.amin(1).max() < 0.005
    own = distance.argmin(1)[:, None].expand(-1, 30, -1)
    assert (tracks.visible.gather(2, own) - torch.from_numpy(played.visible)).abs().mean() < 0.02
    labels = torch.cat([torch.zeros(2, 1).long(), own[:, 0] + 1], 1).gather(
        1, torch.from_numpy(played.masks).flatten(1).long()
    )
    assert (model.segment(played.frames).flatten(1) == labels).float().mean() > 0.99


def test_a_hidden_ball_is_carried_with_a_growing_deviation_and_comes_out_as_itself():
    model, (frames, centres) = stove_pl.load("two-layer"), video(22, ((10, 20), (2, 0.5), BLUE))
    model.backdrop.front[:, 19:45], frames[..., 19:45, :] = 1, 0
    tracks = model.track(frames)
    assert tracks.present.shape[2] == 1 and tracks.present.all()
    assert np.abs(pixels(tracks.positions) - centres).max() < 1
    assert not tracks.visible[0, 9:14].any()
    deviation = tracks.deviations[0, :, 0, 0]
    assert (deviation[9:14].diff() > 0).all() and deviation[-1] < deviation[9]


def test_balls_that_enter_and_leave_are_absent_meanwhile_and_have_no_row(model):
    frames, centres = video(30, ((30, 12), (0, 0), BLUE), ((-30, 40), (4, 0), RED), ((40, 20), (3, 0), RED))
    tracks = model.track(frames)
    assert tracks.positions.isfinite().all()
    within = ((centres > -7) & (centres < 71)).all(-1)
    assert np.abs(tracks.present.sum(-1).numpy() - within.sum(-1)).sum() <= 3
    np.save("clip.npy", frames[0])
    assert main(["predict", "two-layer", "clip.npy", "--steps=2", "--out=out.csv"]) == 0
    assert Path("out.csv").read_text().count("tracked") == tracks.present.sum()


def test_without_smoothing_no_frame_depends_on_a_later_one():
    causal = stove_pl.load("two-layer")
    causal.tracker.smooth = False
    frames = LayeredBalls(objects=6, layers=2).episodes(1, 20, np.random.default_rng(3)).frames
    early, whole = causal.track(frames[:, :9]), causal.track(frames)
    assert torch.equal(early.positions, whole.positions[:, :9, : early.positions.shape[2]])


def test_a_clips_result_depends_neither_on_its_batch_nor_on_the_threads(model, monkeypatch):
    few, many = (LayeredBalls(objects=n, layers=2).episodes(5, 8, np.random.default_rng(0)).frames for n in (2, 6))
    alone = model.predict(few, 5)
    monkeypatch.setattr("stove_pl.runtime.threads.spare_threads", lambda: 2)
    together = model.predict(np.concatenate([many, few]), 5)
    assert together.present[5:].sum(-1).unique().tolist() == [2]
    torch.testing.assert_close(together.positions[5:, :, :2], alone.positions, atol=1e-4, rtol=0)
    torch.testing.assert_close(together.frames[5:], alone.frames, atol=1e-2, rtol=0)


@given(st.integers(0, 10**6), st.booleans())
def test_an_absent_object_changes_no_other(seed, gradients):
    torch.manual_seed(seed)
    model = stove_pl.load("two-layer")
    state = model.infer(LayeredBalls(objects=4, layers=2).episodes(1, 4, np.random.default_rng(seed)).frames)
    ghost = replace(state[:, :1], position=state.position[:, :1] + 0.3 * torch.randn(2), present=torch.zeros(1, 1, 1))
    with torch.set_grad_enabled(gradients):
        alone, haunted = (
            model.rollout(s, 6) for s in (state, State.join([state, ghost], lambda parts: torch.cat(parts, 1)))
        )
    torch.testing.assert_close(haunted.position[:, :, :-1], alone.position, atol=1e-4, rtol=0)
    torch.testing.assert_close(model.render(haunted), model.render(alone), atol=1e-2, rtol=0)


@pytest.mark.parametrize(("colour", "bounces"), [(RED, True), (BLUE, False)])
def test_only_balls_of_one_colour_collide(model, colour, bounces):
    frames, _ = video(5, ((10, 32), (2, 0), colour), ((54, 32), (-2, 0), RED))
    future = model.predict(frames, 10, render=False).positions[0, :, :, 0]
    assert bool(future[0].argmin() == future[-1].argmin()) == bounces


def test_frames_of_another_scene_get_a_warning(model):
    with pytest.warns(Unexplained, match="unexplained"):
        model.track(np.random.default_rng(0).integers(256, size=(1, 2, 64, 64, 3), dtype=np.uint8))


def test_an_edge_is_a_wall_only_where_balls_bounce_and_a_curtain_is_in_front():
    clips = {"data": {"train": 12, "length": 60}, "model.fit_spread": False}
    window = stove_pl.train("window", "smoke", QUIET, clips)
    assert (window.model.dynamics.contacts.extent.abs() > 100).all()
    assert window.results["mota"] > 0.9 and window.results["fg_ari"] > 0.95
    curtain = stove_pl.train("curtain", "smoke", QUIET, REPORT, clips)
    assert (curtain.model.dynamics.contacts.extent * curtain.model.dynamics.unit).abs() == pytest.approx(1, abs=0.03)
    assert (curtain.model.backdrop.front.numpy().round() == Curtain().covered).mean() > 0.97
    assert "Masks and identities" in (curtain.folder / "report.html").read_text()


def test_the_shipped_model_on_gswms_own_sequences():
    results = stove_pl.evaluate("two-layer", reference("gswm_two-layer.npz"), frames=0)
    assert results["gswm_error"] < 0.1
    assert results["count_right"] >= 0.95


@stove_pl.register_tracker("test-own")
class Own(Tracker):
    def __init__(self, spec, *, shift: float = 0.0):
        super().__init__()
        self.shift = shift

    def forward(self, model, frames):
        seen = model.detect(frames.flatten(0, 1).movedim(-1, 1) / 255).map(lambda f: f.unflatten(0, frames.shape[:2]))
        return link(replace(seen, position=replace(seen.position, mean=seen.position.mean + self.shift)))


def test_a_tracker_from_outside_the_package():
    run = stove_pl.train("billiards", "smoke", QUIET, {"model.tracker": {"name": "test-own", "shift": 0.1}})
    assert run.results["detection_error"] == pytest.approx(0.1 * 2**0.5, abs=0.04)


def test_the_video_preset_falls_back_to_linking_for_parts_that_need_it(caplog):
    config = stove_pl.configure("video", "vrnn", {"data.path": "clips.npz"})
    assert config.model.tracker.name == "link"
    config = stove_pl.configure("video", {"data.path": "clips.npz", "model.dynamics": "graph"})
    assert config.stages == ("discover", "sharpen", "dynamics")
    assert "does not work with this dynamics" in caplog.text


def test_a_ball_that_leaves_an_outside_clip_of_small_balls():
    frames = np.load(reference("awkward/leave.npy"))[None]
    tracks = stove_pl.train("billiards", "hiding", "smoke", QUIET, {"layers.steps": 60}).model.track(frames)
    assert sorted(tracks.present[0].sum(0).tolist()) == pytest.approx([16, 30, 30], abs=1)
    assert tracks.velocities[0, :10].norm(dim=-1).sort().values.mean(0) * 16 == pytest.approx([0, 0.3, 1], abs=0.02)
