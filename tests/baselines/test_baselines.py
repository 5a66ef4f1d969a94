import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.distributions import Normal, kl_divergence
from torch.nn import functional as F

import stove_pl
from stove_pl.baselines.networks import cut, place
from stove_pl.data import Videos
from stove_pl.perception.geometry import to_unit
from stove_pl.state import Gaussian
from support import SMALL_BASELINES

VIDEO_MODELS = ["vrnn", "ddpae", "sqair"]


def build(overlay, *settings):
    config = stove_pl.configure("billiards", overlay, "smoke", SMALL_BASELINES.get(overlay, {}), *settings)
    videos = Videos(config.data)
    return stove_pl.build_model(config, videos), videos.test


def transform(images, scale, shift, size):
    theta = torch.cat([torch.diag_embed(scale), shift.unsqueeze(-1)], dim=-1)
    grid = F.affine_grid(theta, [*images.shape[:2], *size], align_corners=False)
    return F.grid_sample(images, grid, align_corners=False)


@given(seed=st.integers(0, 10**6), height=st.integers(4, 12), width=st.integers(4, 12), cells=st.integers(2, 9))
def test_cutting_and_placing_are_torchs_spatial_transformer(seed, height, width, cells):
    torch.manual_seed(seed)
    images, patches = torch.rand(3, height, width), torch.rand(2, 3, cells, cells)
    boxes = torch.cat([2 * torch.rand(2, 2) - 1, 0.1 + torch.rand(2, 2)], dim=-1).requires_grad_()
    centre, half = boxes.chunk(2, dim=-1)
    pairs = [
        (cut(images, boxes, cells), transform(images.expand(2, -1, -1, -1), half, centre, (cells, cells))),
        (place(patches, boxes, height, width), transform(patches, 1 / half, -centre / half, (height, width)).sum(0)),
    ]
    for ours, theirs in pairs:
        torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=0)
        gradients = (torch.autograd.grad(result.square().sum(), boxes, retain_graph=True) for result in (ours, theirs))
        torch.testing.assert_close(*gradients, atol=1e-2, rtol=1e-3)


def test_the_divergence_is_torchs():
    first, second = torch.rand(2, 2, 5) + 0.1
    expected = kl_divergence(Normal(*first), Normal(*second))
    torch.testing.assert_close(Gaussian(*first).divergence(Gaussian(*second)), expected)


@pytest.mark.parametrize(("overlay", "steps"), [("vrnn", 150), ("ddpae", 400), ("sqair", 150)])
def test_a_video_baseline_overfits_a_small_batch(overlay, steps):
    model, clips = build(overlay, {"data.scene.resolution": 16})
    window = to_unit(torch.from_numpy(clips.frames[:, :3]))
    optimizer = torch.optim.Adam(model.parameters(), 5e-3)
    for _ in range(steps):
        optimizer.zero_grad()
        model.objective(window, None)["loss"].backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1)
        optimizer.step()
    last = clips.frames[:, 1] / 255
    redrawn = model.forecast(clips.frames[:, :2], 1).draw(slice(1))[:, 0].numpy()
    assert np.mean((redrawn - last) ** 2) < 0.6 * np.mean((last.mean(0) - last) ** 2)


@pytest.mark.parametrize("overlay", VIDEO_MODELS)
def test_a_video_baseline_predicts_from_the_last_eight_frames_of_each_sequence_alone(overlay):
    model, clips = build(overlay)
    future = model.predict(clips.frames[:, :11], 3)
    assert future.frames.shape == (4, 3, 32, 32, 1)
    assert 0 <= future.frames.min() < future.frames.max() <= 1
    torch.testing.assert_close(model.predict(clips.frames[2:3, 3:11], 3).frames, future.frames[2:3])
    assert not torch.equal(model.predict(clips.frames[:, :11], 3, sample=True).frames, future.frames)
    if overlay == "vrnn":
        assert future.positions is None
        with pytest.raises(stove_pl.StoveError, match="no objects"):
            model.track(clips.frames)
    else:
        torch.testing.assert_close(*(model.track(clips.frames[:, at:11]).positions[:, -8:] for at in (0, 3)))


def test_ddpae_encodes_no_future_frame():
    model, clips = build("ddpae")
    window = to_unit(torch.from_numpy(clips.frames[:, :12]))
    terms = []
    for frames in (window, torch.cat([window[:, :8], 1 - window[:, 8:]], dim=1)):
        torch.manual_seed(0)
        terms.append(model.objective(frames, None))
    assert terms[0]["divergence"] == terms[1]["divergence"]
    assert terms[0]["image"] != terms[1]["image"]


def test_sqairs_prior_lets_no_objects_interact():
    prior, latents = build("sqair")[0].prior, torch.randn(2, 4, 3, 8)
    torch.testing.assert_close(prior(latents[:, :, 1:2])[0].mean, prior(latents)[0].mean[:, :, 1:2])


def test_the_supervised_loss_of_straight_motion_worked_by_hand():
    model, _ = build("supervised", {"model.dynamics": "pair", "model.baseline.given": 2})
    states = torch.zeros(1, 4, 3, 4)
    states[..., 1] = torch.tensor([-0.6, 0, 0.6])
    states[:, 3, :, 0] = 0.2  # untrained, the model leaves the objects at rest: one of four numbers is wrong, once
    terms = model.objective(states, None)
    assert terms["loss"].item() == pytest.approx(0.98**2 * 0.01 + 6 * 0.98 * 0.01)


def test_the_supervised_model_takes_states_and_gives_no_pixels():
    model, clips = build("supervised")
    future = model.predict(clips.true_states()[:, :8], 3)
    assert (future.positions.shape, future.frames) == ((4, 3, 3, 2), None)
    with pytest.raises(stove_pl.StoveError, match="true positions and velocities"):
        model.predict(clips.frames[:, :8], 3)


def test_the_linear_baseline_continues_inferred_motion_and_sticks_to_the_bounds():
    settings = {"logging": {"wandb": False, "report": False}, "data": {"train": 16}}
    run = stove_pl.train("gravity", "linear", settings, init="gravity", stages=[])
    assert run.results["position_error"] == pytest.approx(0.493, rel=0.1)
    path = run.model.predict(Videos(stove_pl.configure("gravity", "smoke").data).test.frames[:, :8], 92).positions
    assert path[:, :3].diff(n=2, dim=1).abs().max() < 1e-6
    assert path.abs().max() == pytest.approx(0.9)
