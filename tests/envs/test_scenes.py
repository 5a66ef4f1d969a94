import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stove_envs import Billiards, Gravity, Sprites, World
from stove_envs.balls import closest_distance
from stove_pl.data.scenes import SCENES
from support import reference

PAPER_SCENES = [("billiards", Billiards()), ("gravity", Gravity())]


@pytest.mark.parametrize(("name", "scene"), PAPER_SCENES)
def test_follows_the_reference_trajectories(name, scene):
    states = np.load(reference(f"reference_{name}.npz"))["world_states"]
    ours = scene.simulate(World(states[:, 0, :, :2], states[:, 0, :, 2:]), 20)
    np.testing.assert_allclose(np.concatenate(ours, axis=-1), states[:, 1:21], atol=1e-9, rtol=0)


@pytest.mark.parametrize(("name", "scene"), PAPER_SCENES)
def test_draws_the_reference_frames(name, scene):
    data = np.load(reference(f"reference_{name}.npz"))
    assert np.abs(scene.draw(data["world_states"][..., :2]).astype(int) - data["frames"]).max() <= 1


@pytest.mark.parametrize("name", ["avoidance", "billiards", "gravity", "sprites"])
def test_a_scene_is_seeded_and_shows_its_objects_where_it_says(name):
    scene = SCENES.factories[name]()
    first, again, other = (scene.episodes(3, 12, np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert first.frames.dtype == np.uint8
    assert first.positions.shape == (3, 12, scene.objects, 2)
    assert np.array_equal(first.frames, again.frames)
    assert not np.array_equal(first.frames, other.frames)
    column, row = np.moveaxis((first.positions + 1) / 2 * scene.resolution, -1, 0).astype(int)
    clip, frame = np.ogrid[:3, :12]
    brightness = first.frames.reshape(*first.frames.shape[:4], -1).max(-1)
    assert brightness[clip[..., None], frame[..., None], row, column].min() > 250


@given(seed=st.integers(0, 10**6), objects=st.integers(1, 4))
def test_billiards_keeps_its_energy_and_its_balls(seed, objects):
    scene = Billiards(objects=objects)
    position, velocity = scene.trajectories(4, 60, np.random.default_rng(seed))
    np.testing.assert_allclose(np.square(velocity).sum((2, 3)), 0.25)
    assert np.abs(position - 5).max() < 5 - 0.95 * scene.radius
    assert closest_distance(position).min() > 1.8 * scene.radius


def test_a_head_on_collision_swaps_the_velocities():
    start = World(np.array([[[3.0, 5.0], [6.0, 5.0]]]), np.array([[[0.5, 0.0], [-0.25, 0.0]]]))
    np.testing.assert_allclose(Billiards(objects=2).step(start).velocity, start.velocity[:, ::-1])
    assert start.position[0, 0, 0] == 3


def test_gravity_is_centred_and_rejects_overlaps():
    position, _ = Gravity().trajectories(200, 100, np.random.default_rng(0))
    np.testing.assert_allclose(position.mean(2), 15)
    assert closest_distance(position).min() >= 3.6


def test_a_crowd_that_has_room_is_placed():
    position = Billiards(objects=40, radius=0.3).start(20, np.random.default_rng(0)).position
    assert closest_distance(position).min() > 0.6


def test_a_crowded_scene_gives_up_with_a_reason():
    with pytest.raises(ValueError, match="30 balls do not fit"):
        Billiards(objects=30).start(1, np.random.default_rng(0))


def test_friction_and_falling_follow_their_laws():
    start = World(np.array([[[2.0, 2.0]]]), np.array([[[0.1, 0.0]]]))
    assert Billiards(objects=1, friction=0.01).simulate(start, 50).velocity[0, -1, 0, 0] == pytest.approx(
        0.1 * np.exp(-0.5), rel=1e-3
    )
    assert Billiards(objects=1, fall=0.02).simulate(start, 20).position[0, -1, 0] == pytest.approx(
        [4, 2 + 0.01 * 20**2], rel=0.01
    )


def test_varied_speeds_span_their_range():
    speeds = np.linalg.norm(Billiards(speed_range=2).start(500, np.random.default_rng(0)).velocity, axis=(1, 2)) / 0.5
    assert (speeds.min(), speeds.mean(), speeds.max()) == pytest.approx((0.5, 1.25, 2), abs=0.05)


def test_the_four_shapes_differ_but_share_their_area_and_centroid():
    frames = Sprites(objects=1).draw_shapes(np.full((4, 1, 1, 2), [12.1, 17.3]), np.arange(4)[:, None])[:, 0] / 255
    assert frames.sum((1, 2)) == pytest.approx([25 / 9 * (10 / 3) ** 2] * 4, rel=0.01)
    for frame in frames:
        assert [0.6 * np.average(axis + 0.5, weights=frame) for axis in np.indices(frame.shape)] == pytest.approx(
            [17.3, 12.1], abs=0.03
        )
    assert min(np.abs(frames[a] - frames[b]).sum() for a in range(4) for b in range(a)) > 2
