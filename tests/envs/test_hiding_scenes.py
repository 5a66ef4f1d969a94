import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stove_pl
from stove_envs import Curtain, LayeredBalls, World
from stove_pl.data.scenes import SCENES
from support import reference

GSWM = ["interaction", "occlusion", "two-layer", "two-layer-dense"]


def scene_of(preset):
    return SCENES.build(stove_pl.configure(preset).data.scene)


@pytest.mark.parametrize("preset", GSWM)
def test_follows_gswms_trajectories(preset):
    """The files' velocities are rounded to float32, so each start is found again from the positions that follow it."""
    scene, states = scene_of(preset), np.load(reference(f"gswm_{preset}.npz"))["world_states"]
    position, velocity = states[..., :2], states[:, 0, :, 2:].copy()

    def miss(velocity):
        return (scene.simulate(World(position[:, 0], velocity), 3).position - position[:, 1:4]).reshape(len(states), -1)

    for _ in range(2):
        nudges = 1e-7 * np.eye(velocity[0].size).reshape(-1, *velocity.shape[1:])
        slopes = np.stack([miss(velocity + nudge) - miss(velocity) for nudge in nudges], axis=-1) / 1e-7
        velocity -= (np.linalg.pinv(slopes) @ miss(velocity)[..., None]).reshape(velocity.shape)
    assert np.abs(velocity - states[:, 0, :, 2:]).max() < 1e-6
    ours = scene.simulate(World(position[:, 0], velocity), 19).position
    np.testing.assert_allclose(ours, position[:, 1:], atol=1e-9, rtol=0)


@pytest.mark.parametrize("preset", [*GSWM, "window", "curtain"])
def test_a_scene_is_seeded_and_its_masks_show_its_objects_where_it_says(preset):
    scene = scene_of(preset)
    first, again, other = (scene.episodes(3, 30, np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert np.array_equal(first.frames, again.frames)
    assert not np.array_equal(first.frames, other.frames)
    assert first.frames.reshape(*first.masks.shape, -1).max(-1)[first.masks > 0].min() > 120
    assert not first.visible[~first.present].any()
    for clip, frame, ball in np.argwhere(first.visible > 0.99):
        centre = np.argwhere(first.masks[clip, frame] == ball + 1).mean(0)[::-1] + 0.5
        assert centre == pytest.approx((first.positions[clip, frame, ball] + 1) * scene.resolution / 2, abs=0.4)


@given(st.integers(0, 10**6), st.sampled_from([1, 2, 4]))
def test_layered_balls_keep_each_layers_energy(seed, layers):
    scene = LayeredBalls(objects=4, layers=layers)
    _, velocity = scene.trajectories(4, 40, np.random.default_rng(seed))
    np.testing.assert_allclose(np.square(velocity).reshape(4, 40, layers, -1).sum(-1), 9 * 4 / layers)


def test_balls_enter_and_leave_the_window_and_the_curtain_hides_them_whole():
    present = scene_of("window").episodes(40, 100, np.random.default_rng(0)).present
    assert set(present.any(1).sum(1)) == set(range(3, 10))
    assert set(np.diff(present.astype(int), axis=1).ravel()) == {-1, 0, 1}
    assert (Curtain().episodes(4, 100, np.random.default_rng(0)).visible == 0).mean() > 0.05
