import random

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import stove_pl
from stove_envs import Arcade, EnvironmentFailure, GymTask
from stove_envs.arcade import GREEN, RED
from stove_envs.pixels import shrunk
from stove_pl.config.schema import Part
from stove_pl.data.scenes import scene_digest
from stove_pl.runtime.files import digest
from support import environments

DRIFT = "--data.scene.id=Drift-v0"


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("CartPole-v1", {}, (40, 60, 3)),
        ("Pendulum-v1", {"crop": "100,150,300,200", "size": 30}, (20, 30, 3)),
        ("Counter-v0", {}, (200, 300, 3)),
        ("Counter-v0", {"size": 280}, (187, 280, 3)),
    ],
)
def test_an_environment_gives_small_images_by_its_id(name, options, shape):
    task = GymTask(id=name, **options)
    with task.environment() as environment:
        first, _ = environment.reset(seed=0)
        second, *_ = environment.step(environment.action_space.sample())
    assert task.rendered == (name != "Counter-v0")
    assert first.shape == environment.observation_space.shape == shape
    assert environment.observation_space.contains(second)
    assert not np.shares_memory(first, second)


@given(st.integers(8, 90), st.integers(8, 90), st.sampled_from([(), (1,), (3,)]), st.integers(8, 100))
def test_shrinking_keeps_the_proportions_and_the_brightness(height, width, channels, size):
    frame = np.random.default_rng(0).integers(100, 156, (height, width, *channels), np.uint8)
    small, most = shrunk(frame, size), min(size, max(height, width))
    assert (small.dtype, small.shape[2:]) == (np.uint8, channels)
    assert 0.75 * most <= max(small.shape[:2]) <= most
    np.testing.assert_allclose(
        small.shape[:2], np.array([height, width]) * max(small.shape) / max(height, width), atol=1
    )
    assert small.mean() == pytest.approx(frame.mean(), abs=4)


def test_a_frame_is_the_mean_of_the_cropped_pictures_blocks():
    environment = GymTask(id="Drift-v0", crop=[8, 4, 32, 24], size=16).environment()
    frame, _ = environment.reset(seed=0)
    blocks = environment.unwrapped.render()[4:28, 8:40].reshape(12, 2, 16, 2, 3)
    assert frame.any()
    np.testing.assert_allclose(frame, blocks.mean((1, 3)), atol=0.51)


def test_a_reset_without_a_seed_is_repeatable_and_leaves_the_global_generators_alone():
    task = GymTask(id="Drift-v0")
    np.random.seed(0)
    random.seed(0)
    first, again, other = (task.episodes(3, 20, np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert (np.random.rand(), random.random()) == (np.random.RandomState(0).rand(), random.Random(0).random())
    assert np.array_equal(first.frames, again.frames)
    assert not np.array_equal(first.frames[:, 0], other.frames[:, 0])
    assert not np.array_equal(first.frames[0, 0], first.frames[1, 0])


def test_continuous_actions_are_flat_and_held_between_switches():
    task = GymTask(id="Drift-v0", size=12)
    assert task.environment().action_space == spaces.Box(np.float32([-3, -1]), np.float32([3, 2]))
    actions = task.episodes(52, 20, np.random.default_rng(0)).actions  # more than are rendered at once
    assert (actions.shape, actions.dtype) == ((52, 19, 2), np.float32)
    np.testing.assert_allclose([actions.min((0, 1)), actions.max((0, 1))], [[-3, -1], [3, 2]], atol=0.1)
    assert np.diff(actions, axis=1).any(-1).mean() == pytest.approx(0.25, abs=0.04)


def test_discrete_actions_start_at_zero():
    environment = GymTask(id="Drift-v0", options={"actions": spaces.Discrete(3, start=-1)}).environment()
    environment.reset(seed=0)
    environment.step(0)
    assert (environment.action_space, environment.unwrapped.action) == (spaces.Discrete(3), -1)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"id": "Nowhere-v0"}, "--imports"),
        ({"id": "os:Anything-v0"}, "--imports=os"),
        ({"options": {"actions": spaces.MultiBinary(2)}}, "needs Discrete ones or a Box"),
        ({"options": {"actions": spaces.Box(0, np.inf, (1,))}}, "unbounded"),
        ({"options": {"colour": 1}}, "unexpected keyword argument 'colour'"),
        ({"crop": "1,2,3"}, "X,Y,W,H"),
        ({"crop": [0, 0, 0, 9]}, "X,Y,W,H"),
        ({"crop": [0, 0, 40, 4]}, "widen crop"),
        ({"size": 4}, "at least 8"),
    ],
)
def test_unsuitable_environments_are_refused(settings, advice):
    with pytest.raises(ValueError, match=advice):
        GymTask(**{"id": "Drift-v0"} | settings)


@pytest.mark.parametrize(
    ("method", "after", "command"),
    [
        ("make", 0, "train gym smoke"),
        ("reset", 0, "plan rest"),
        ("step", 3, "train gym smoke"),
        ("step", 3, "control gym smoke"),
        ("render", 3, "generate gym smoke --out=clips.npz"),
        ("render", 3, "plan random --episodes=2"),
    ],
)
def test_an_error_inside_an_environment_is_named_as_its_own(method, after, command, refusal):
    options = f"--data.scene.options.fails={method}", f"--data.scene.options.after={after}"
    line = refusal(*command.split(), DRIFT, *options)
    assert f"error: the environment Drift-v0 failed in its own {method}: KeyError: " in line
    assert f"({environments.__file__}:{environments.Drift.check.__code__.co_firstlineno + 2})" in line


def test_python_callers_get_the_environments_error_as_the_cause():
    with pytest.raises(EnvironmentFailure) as raised:
        stove_pl.configure("gym", {"data.scene": {"id": "Drift-v0", "options": {"fails": "reset"}}})
    assert isinstance(raised.value, ValueError)
    assert isinstance(raised.value.__cause__, KeyError)


def test_a_gym_scene_keeps_the_digest_of_format_1():
    stored = {"name": "gym", "id": "stove_envs/Arcade-v0", "objects": 3, "options": {}}
    assert scene_digest(Part(**stored)) == digest([stored]) != scene_digest(Part(**stored, size=16))
    assert scene_digest(Part(**stored, crop="0,0,9,9")) == scene_digest(Part(**stored, crop=[0, 0, 9, 9]))


def test_the_arcade_has_dozens_of_catches_and_hits_in_a_thousand_steps():
    check_env(gymnasium.make("stove_envs/Arcade-v0").unwrapped)
    played = Arcade().episodes(40, 201, np.random.default_rng(0))
    steps, episode = played.lengths - 1, np.arange(40)
    assert 1000 * min((played.rewards > 0).sum(), (played.rewards < 0).sum()) / steps.sum() > 24
    assert np.array_equal(played.rewards[episode, steps - 1] == -1, played.ended)
    assert (played.rewards == -1).sum() == played.ended.sum()
    low_green, low_red = ((played.frames[:, :, 36:] == colour).all(-1).sum((2, 3)) for colour in (GREEN, RED))
    assert np.diff(low_green)[played.rewards > 0].mean() < -10  # a box has 16 pixels
    assert low_red[episode, steps][played.ended].all()
