"""Taking the shipped models apart, with public names only."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import stove_pl
from stove_envs import Avoidance, Billiards, World
from stove_pl.data import Videos

SCENE = Billiards()


@pytest.fixture(scope="module")
def model():
    return stove_pl.load("billiards")


@pytest.fixture(scope="module")
def episodes():
    return SCENE.episodes(64, 8, np.random.default_rng(7))


def true_order(state, episodes):
    """For each of the model's objects, the simulator's ball (B, O)."""
    return torch.cdist(state.position, torch.from_numpy(episodes.positions[:, -1])).argmin(-1).numpy()


def system_of(position, velocity):
    return World((np.float64(position) + 1) * SCENE.arena / 2, np.float64(velocity) * SCENE.arena / 2)


def test_reversing_one_ball_matches_the_simulators_counterfactual(model, episodes):
    state = model.infer(episodes.frames)
    rows, order = np.arange(64)[:, None], true_order(state, episodes)
    flip = np.array([[-1], [1], [1]], np.float32)
    world = system_of(episodes.positions[rows, -1, order], flip * episodes.velocities[rows, -1, order])
    true = torch.from_numpy(SCENE.in_frame(SCENE.simulate(world, 10))[0])

    reversed_ = model.rollout(replace(state, velocity=torch.from_numpy(flip) * state.velocity), 10)
    assert (reversed_.position - true)[:, -1].norm(dim=-1).mean() < 0.01
    assert (model.rollout(state, 10).position - true)[:, -1, 0].norm(dim=-1).mean() > 0.3


def test_gradient_descent_finds_the_velocity_that_reaches_a_target_after_a_bounce(model, episodes):
    position = torch.tensor([[[0.4, -0.3], [-0.7, -0.7], [-0.7, 0.7]]])
    state = replace(model.infer(episodes.frames[:1]), position=position)
    target, shot = torch.tensor([0.35, 0.3]), torch.tensor([0.05, 0.0], requires_grad=True)
    optimizer = torch.optim.SGD([shot], lr=2e-3)
    for _ in range(25):
        velocity = torch.cat([shot.view(1, 1, 2), torch.zeros(1, 2, 2)], dim=1)
        optimizer.zero_grad()
        (model.rollout(replace(state, velocity=velocity), 12).position[0, -1, 0] - target).square().sum().backward()
        optimizer.step()
    path, speeds = SCENE.in_frame(SCENE.simulate(system_of(position, velocity.detach()), 12))
    assert speeds[0, 0, 0, 0] > 0 > speeds[0, -1, 0, 0]
    assert np.linalg.norm(path[0, -1, 0] - target.numpy()) < 0.02


@pytest.mark.parametrize("conserve", [True, False])
def test_the_three_verbs_make_a_prediction(model, episodes, conserve):
    states = model.rollout(model.infer(episodes.frames), 20, conserve=conserve)
    future = model.predict(episodes.frames, 20, conserve=conserve)
    torch.testing.assert_close(states.position, future.positions, atol=1e-4, rtol=0)
    torch.testing.assert_close(model.render(states), future.frames, atol=5e-3, rtol=0)


def test_they_do_so_under_actions():
    model, played = stove_pl.load("avoidance"), Avoidance().episodes(4, 12, np.random.default_rng(0))
    states = model.rollout(model.infer(played.frames[:, :8], played.actions[:, :7]), 4, played.actions[:, 7:])
    torch.testing.assert_close(states.position, model.predict(played.frames[:, :8], 4, played.actions).positions)


def test_gradients_lead_from_a_future_picture_back_to_the_given_pixels(model, episodes):
    frames = (torch.from_numpy(episodes.frames[:2]) / 255).requires_grad_()
    picture = model.render(model.rollout(model.infer(frames), 3))
    (gradient,) = torch.autograd.grad((picture[0] * torch.linspace(0, 1, 32).view(-1, 1)).sum(), frames)
    assert gradient.isfinite().all()
    assert gradient[0, -1].abs().sum() > 0 == gradient[1].abs().sum()
    assert not model.infer(episodes.frames).position.requires_grad


def test_a_scene_at_rest_stays_so_and_has_finite_gradients(model, episodes):
    state = model.infer(episodes.frames[:2])
    velocity = torch.zeros_like(state.velocity, requires_grad=True)
    future = model.rollout(replace(state, velocity=velocity), 3).position
    torch.testing.assert_close(future[:, -1], state.position)
    assert torch.autograd.grad(future.sum(), velocity)[0].isfinite().all()


@given(leading=st.lists(st.integers(1, 3), max_size=3))
def test_render_takes_any_leading_axes(model, episodes, leading):
    state = model.infer(episodes.frames[:1])[0]
    frames = model.render(state.map(lambda field: field.expand(*leading, -1, -1)))
    assert frames.shape == (*leading, 32, 32, 1)
    assert (frames[..., 0] - torch.from_numpy(episodes.frames[0, -1]) / 255).abs().max() < 0.1


def test_tracks_have_velocities_and_deviations(model, episodes):
    tracks, order = model.track(episodes.frames), true_order(model.infer(episodes.frames), episodes)
    true = np.take_along_axis(episodes.velocities, order[:, None, :, None], axis=2)
    assert np.median(np.abs(tracks.velocities.numpy() - true)) < 1e-3
    assert tracks.deviations.shape == tracks.positions.shape
    assert 0 < tracks.deviations.min() <= tracks.deviations.max() < model.spec.pixel
    assert not model.track(episodes.frames[:, :1]).velocities.any()


@pytest.mark.parametrize("observation", ["sprite", "supair"])
def test_segments_are_the_balls_in_the_order_of_the_tracks(episodes, observation):
    model, frames = stove_pl.load("billiards"), episodes.frames[:8]
    model.sprite = model.sprite if observation == "sprite" else None
    labels, tracks = model.segment(frames), model.track(frames)
    assert (labels.shape, labels.dtype) == (frames.shape, torch.int64)
    assert ((labels > 0).numpy() == (frames > 127)).mean() > 0.99
    centres = (torch.arange(32) + 0.5) / 16 - 1
    for index in range(3):
        mask = (labels == index + 1).float()
        found = torch.stack([mask.sum(2) @ centres, mask.sum(3) @ centres], dim=-1) / mask.sum((2, 3)).unsqueeze(-1)
        assert (found - tracks.positions[:, :, index]).abs().max() < model.spec.pixel / 2


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda model, state: model.rollout(state, 0), "at least 1"),
        (lambda model, state: model.rollout(state.position, 1), "a State is needed"),
        (lambda model, state: model.rollout(model.rollout(state, 2), 1), r"states\[:, -1\]"),
        (lambda model, state: model.rollout(replace(state, velocity=state.velocity[0]), 1), "velocity has shape"),
        (lambda model, state: model.rollout(replace(state, velocity=state.velocity.numpy()), 1), "must be a tensor"),
        (lambda model, state: model.render(replace(state, position=state.position.double())), "convert it"),
        (lambda model, state: model.rollout(state, 1, [[0]]), "without actions"),
    ],
)
def test_unsuitable_states_are_explained(model, episodes, call, advice):
    with pytest.raises(stove_pl.StoveError, match=advice):
        call(model, model.infer(episodes.frames[:1]))


def test_fewer_objects_are_rolled_out_by_a_dynamics_that_takes_any_count_and_refused_by_another(model, episodes):
    state = model.infer(episodes.frames[:4])[:, :2]
    for_two = stove_pl.load("billiards", objects=2)
    torch.testing.assert_close(model.rollout(state, 5).position, for_two.rollout(state, 5).position)

    config = stove_pl.configure("billiards", "smoke", {"model.dynamics": "graph"})
    graph = stove_pl.build_model(config, Videos(config.data))
    with pytest.raises(stove_pl.StoveError, match="objects=2"):
        graph.rollout(graph.infer(episodes.frames[:1])[:, :2], 1)
