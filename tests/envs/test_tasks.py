import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from stove_envs import Avoidance, World
from stove_envs.avoidance import VELOCITIES
from support import reference


def test_avoidance_matches_the_reference_step_by_step():
    data, scene = np.load(reference("reference_avoidance.npz")), Avoidance()
    states = data["world_states"]
    before = states[:, :-1].reshape(-1, 3, 4)
    world, rewards = scene.act(World(before[..., :2], before[..., 2:]), data["actions"].ravel())
    np.testing.assert_allclose(np.concatenate(world, -1), states[:, 1:].reshape(-1, 3, 4), atol=1e-12, rtol=0)
    assert np.array_equal(rewards, data["rewards"].ravel())
    assert np.abs(scene.draw(states[..., :2]).astype(int) - data["frames"]).max() <= 1


@pytest.mark.parametrize("observation", ["pixels", "state"])
def test_the_environment_passes_gymnasiums_checker(observation):
    environment = gymnasium.make("stove_envs/Avoidance-v0", observation=observation)
    check_env(environment.unwrapped)
    environment.reset(seed=0)
    assert [environment.step(0)[3] for _ in range(100)] == [False] * 99 + [True]


@pytest.mark.parametrize("action", [-1, 9, 0.5])
def test_an_action_out_of_range_is_refused(action):
    environment = Avoidance().environment()
    environment.reset(seed=0)
    with pytest.raises(ValueError, match="from 0 to 8"):
        environment.step(action)


def test_recorded_action_and_reward_t_belong_to_the_step_after_frame_t():
    episodes = Avoidance().episodes(40, 60, np.random.default_rng(0))
    agent, others = episodes.positions[:, :, 0], episodes.positions[:, :, 1:]
    free = (episodes.rewards == 0) & (np.abs(agent[:, :-1]).max(-1) < 0.65)
    np.testing.assert_allclose(np.diff(agent, axis=1)[free], VELOCITIES[episodes.actions[free]] / 5, atol=1e-6)
    gap = np.linalg.norm(others - agent[:, :, None], axis=-1).min(-1)[:, 1:]
    assert gap[episodes.rewards == -1].max() < 0.4 + 0.11  # the agent stops where it is hit
    assert (np.diff(episodes.actions) != 0).mean() == pytest.approx(0.25, abs=0.03)
