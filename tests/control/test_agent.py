import json
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import stove_pl
from stove_envs import Avoidance
from stove_pl.cli import main
from stove_pl.numerics.assignment import align, reorder


@pytest.fixture(scope="module")
def model():
    return stove_pl.load("avoidance")


@pytest.fixture(scope="module")
def episodes():
    return Avoidance().episodes(400, 12, np.random.default_rng(99))


def test_predicted_motion_and_rewards_line_up_with_the_actions(model, episodes):
    frames, true = episodes.frames[:, :8], torch.from_numpy(episodes.positions)
    order = align(model.track(frames).positions, true[:, :8])

    def errors(shift):
        future = model.predict(frames, 3, np.roll(episodes.actions, shift, axis=1)[:, :10], render=False)
        rewards = np.roll(episodes.rewards, shift, axis=1)[:, 7:10]
        aligned = model.predict(frames, 3, episodes.actions[:, :10], render=False).rewards.numpy()
        return (reorder(future.positions, order) - true[:, 8:11])[:, :, 0].norm(dim=-1).mean(), np.abs(
            aligned - rewards
        ).mean()

    for shift in (-1, 1):
        assert all(right < 0.5 * wrong for right, wrong in zip(errors(0), errors(shift), strict=True))


def test_the_planners_simulator_steps_as_predict_does(model, episodes):
    agent, frames, actions = stove_pl.Agent(model), episodes.frames[:, :4], episodes.actions[:, :4]
    step = agent.simulator.step(agent.simulator.pack(agent.infer(frames, actions[:, :3])), actions[:, 3])
    future = model.predict(frames, 1, actions, render=False)
    np.testing.assert_allclose(step.state[..., :2], future.positions[:, 0], atol=1e-5)
    np.testing.assert_allclose(step.reward, future.rewards[:, 0], atol=1e-3)


def test_it_draws_in_colour(model, episodes):
    drawn = model.predict(episodes.frames[:8, :8], 1, episodes.actions[:8, :8]).frames.numpy()
    assert np.abs(drawn - episodes.frames[:8, 8:9] / 255).mean() < 0.003


def test_an_episodes_action_does_not_depend_on_the_others(model, episodes):
    agent, frames, actions = stove_pl.Agent(model), episodes.frames[:6], episodes.actions[:6]
    assert agent.act(frames, actions).tolist() == [agent.act(frames[[n]], actions[[n]]).item() for n in range(6)]
    assert stove_pl.Agent(model, planner="mcts").act(frames[:2, :1], actions[:2, :0]).shape == (2,)


@pytest.mark.parametrize(
    ("actions", "advice"), [(None, "needs actions"), ([[0] * 8], r"must have \(1, 7\)"), ([[9] * 7], "from 0 to 8")]
)
def test_unsuitable_actions_are_explained(model, episodes, actions, advice):
    with pytest.raises(stove_pl.StoveError, match=advice):
        stove_pl.Agent(model).act(episodes.frames[:1, :8], actions)


@pytest.mark.parametrize(
    ("policy", "episodes", "lowest", "highest"),
    [("random", 300, 6.4, 8.8), ("rest", 300, 3.3, 4.1), ("simulator", 8, 0, 0.5), ("avoidance", 8, 0, 0.75)],
)
def test_collisions_of_each_policy(policy, episodes, lowest, highest, capsys):
    assert main(["plan", policy, f"--episodes={episodes}", "--json"]) == 0
    results = json.loads(capsys.readouterr().out)
    assert lowest <= results["collisions"] <= highest
    assert Image.open(Path(results["gif"])).n_frames == 101


@pytest.mark.parametrize("action", [3, 6, 7, 8])
def test_an_agent_that_presses_into_a_corner_stays_in_the_frame(model, episodes, action):
    actions = np.column_stack([episodes.actions[:20, :7], np.full((20, 40), action)])
    assert (
        model.predict(episodes.frames[:20, :8], 40, actions, render=False).positions.abs().amax((1, 2, 3)).median()
        < 0.95
    )
