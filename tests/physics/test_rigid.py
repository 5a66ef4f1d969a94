import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stove_envs import Blocks, DoublePendulum
from stove_envs.blocks import OUTLINES
from stove_envs.polygons import rectangle
from stove_pl.numerics.outlines import Outline, as_pairs
from stove_pl.physics.rigid.flights import with_forces
from stove_pl.physics.rigid.identify import find_world
from stove_pl.physics.rigid.linkage import Linkage
from stove_pl.physics.rigid.twin import Twin
from stove_pl.physics.rigid.world import BACKGROUND, Joint, RigidWorld, Sightings


def polygon(corners):
    return Outline(tuple(map(tuple, as_pairs(corners).tolist())))


BARS = polygon(rectangle(22, 6)), polygon(rectangle(20, 6))
JOINTS = Joint(0, BACKGROUND, (-11, 0), (48, 48)), Joint(1, 0, (-10, 0), (11, 0))
PENDULUM = RigidWorld(BARS, joints=JOINTS, values={"gravity_y": 0.2})


def sighted(episodes, noise=0.03):
    poses = np.concatenate([(episodes.positions + 1) * episodes.frames.shape[2] / 2, episodes.angles[..., None]], -1)
    poses += noise * np.random.default_rng(0).normal(size=poses.shape) * (1, 1, 0.1)
    clips, _, objects = episodes.angles.shape
    return Sightings(poses, np.ones(poses.shape[:3]), np.tile(np.arange(objects), (clips, 1)))


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(-0.1, 0.1), st.booleans())
def test_lagranges_equations_and_pymunk_agree_whichever_end_a_bar_is_tracked_by(upper, lower, spin, is_flipped):
    linkage = Linkage([PENDULUM])
    path = linkage.states(linkage.moved(np.array([[[upper, lower, spin, -spin]]]), 10, 4))[:, 0, 0]
    path[:, 1, 2] += np.pi * is_flipped
    (twin := Twin(PENDULUM, [0, 1], substeps=400)).place(path[0])
    np.testing.assert_allclose(twin.run(10)[..., :3], path[1:, :, :3], atol=0.05)


@given(st.floats(-3, 3), st.floats(-3, 3))
def test_a_linkage_without_damping_keeps_its_energy(upper, lower):
    linkage = Linkage([PENDULUM])
    states = linkage.states(linkage.moved(np.array([[[upper, lower, 0, 0]]]), 100, 6))[:, 0, 0]
    masses, inertias = (np.array([measure(0), measure(1)]) for measure in (PENDULUM.mass, PENDULUM.inertia))
    energy = (np.square(states[..., 3:5]).sum(-1) / 2 - 0.2 * states[..., 1]) @ masses + states[
        ..., 5
    ] ** 2 @ inertias / 2
    assert np.ptp(energy) < 1e-3 * masses.sum()


def test_two_pivots_and_the_weight_are_found_from_poses():
    world = find_world(sighted(DoublePendulum(fall=0.3).episodes(4, 40, np.random.default_rng(0))), BARS, None)
    assert [(joint.body, joint.parent) for joint in world.joints] == [(0, BACKGROUND), (1, 0)]
    assert world.joints[0].at == pytest.approx((48, 48), abs=0.05)
    assert world.gravity == pytest.approx(0.3j, abs=0.003)


def test_bodies_that_fly_apart_have_no_joint():
    seen = sighted(Blocks(shapes=("box", "plank")).episodes(4, 40, np.random.default_rng(0)))
    assert find_world(seen, [polygon(OUTLINES["box"]), polygon(OUTLINES["plank"])], None) is None


def test_constants_and_scenery_are_found_from_poses_and_a_mere_picture_is_not_solid():
    scene = Blocks(shapes=("box", "wedge"), fall=0.2, friction=0.2, restitution=0.5, ramp=-0.5)
    episodes = scene.episodes(24, 60, np.random.default_rng(0))
    background = np.median(episodes.frames[:, 0], axis=0)
    background[:60] = background[0, 0]
    background[50:62, 40:80] = 20  # which the bodies fall past
    world = find_world(sighted(episodes), [polygon(OUTLINES[name]) for name in scene.shapes], background)
    assert world.gravity == pytest.approx(0.2j, abs=0.002)
    assert (world["friction"], world["restitution"]) == pytest.approx((0.2, 0.5), abs=0.05)
    assert world["drag"] == 0

    def is_solid(x, y):
        return any(piece.polygon.intersects(Outline(radius=0.1).placed(complex(x, y))) for piece in world.scenery)

    assert [is_solid(20, 122), is_solid(120, 100), is_solid(60, 56), is_solid(20, 100)] == [True, True, False, False]


def test_a_drag_is_told_from_gravity():
    world = RigidWorld((Outline(radius=3.0),), noise=0.01)
    twin, rng, paths = Twin(world.with_values({"gravity_y": 0.1, "drag": 0.02}), [0]), np.random.default_rng(0), []
    for _ in range(12):
        twin.place(rng.normal(0, 3, (1, 6)) * (1, 1, 0, 1, 1, 0))
        paths.append(twin.run(30)[..., :3] + rng.normal(0, 0.01, (30, 1, 3)))
    seen = Sightings(np.array(paths), np.ones((12, 30, 1)), np.zeros((12, 1), int))
    found = with_forces(world, seen)
    assert (found["gravity_y"], found["drag"]) == pytest.approx((0.1, 0.02), rel=0.03)
