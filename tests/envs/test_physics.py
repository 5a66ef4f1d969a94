"""The simulators against answers that are worked out here: by hand, in closed form, or by another integrator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import ellipj, ellipk

from stove_envs import Avoidance, Billiards, Charges, Gravity, LayeredBalls, Pendulum, Table, Tethered, World

SEEDS = st.integers(0, 10**6)
PLAIN = {"corners": (), "obstacle": ()}
ARENA = {"objects": 2, "radius": 1.0, "arena": 20.0, "substeps": 1000}


def world(*balls):
    """One arena. Each ball is its x, y, vx and vy."""
    return World(*(np.ascontiguousarray(half) for half in np.split(np.array([balls], float), 2, axis=-1)))


def after(scene, frames, *balls):
    """Each ball's x, y, vx and vy."""
    return np.concatenate(scene.simulate(world(*balls), frames), axis=-1)[0, -1]


def integrated(acceleration, start, frames):
    """The positions (T, O, 2) in one arena, by SciPy."""
    first = np.concatenate(start)

    def rate(time, state):
        position, velocity = state.reshape(first.shape)
        return np.ravel([velocity, acceleration(position)])

    path = solve_ivp(rate, (0, frames), first.ravel(), t_eval=np.arange(1, frames + 1), rtol=1e-9, atol=1e-9)
    return path.y.T.reshape(frames, *first.shape)[:, 0]


def pairs(position):
    """From each ball to every other: the offsets (..., O, O - 1, 2) and the distances (..., O, O - 1, 1)."""
    others = [[j for j in range(position.shape[-2]) if j != i] for i in range(position.shape[-2])]
    offsets = position[..., others, :] - position[..., None, :]
    return offsets, np.linalg.norm(offsets, axis=-1, keepdims=True)


@pytest.mark.parametrize(
    "scene", [Billiards(**ARENA), LayeredBalls(**ARENA), Table(**ARENA, **PLAIN)], ids=lambda s: type(s).__name__
)
def test_a_glancing_ball_passes_on_its_speed_along_the_line_of_centres(scene):
    """They touch after two frames, along (0.8, 0.6). The struck ball leaves at 0.8 of the speed, at a right angle."""
    found = after(scene, 4, (5, 10, 1, 0), (8.6, 11.2, 0, 0))
    np.testing.assert_allclose(found, [(7.72, 9.04, 0.36, -0.48), (9.88, 12.16, 0.64, 0.48)], atol=3e-3)


@pytest.mark.parametrize(
    "scene",
    [Billiards(**ARENA), LayeredBalls(**ARENA), Charges(**ARENA, coupling=0)],
    ids=lambda s: type(s).__name__,
)
def test_a_lone_ball_follows_a_straight_line_folded_at_the_walls(scene):
    position, velocity = np.array([3.0, 12.0]), np.array([0.9, -0.55])
    path = type(scene)(**ARENA | {"objects": 1}).simulate(world((*position, *velocity)), 60).position[0, :, 0]
    unfolded = position - 1 + velocity * np.arange(1, 61)[:, None]
    np.testing.assert_allclose(path, 19 - np.abs(unfolded % 36 - 18), atol=5e-3)


def test_balls_of_two_layers_pass_through_each_other():
    found = after(LayeredBalls(**ARENA, layers=2), 4, (5, 10, 1, 0), (8.6, 11.2, 0, 0))
    np.testing.assert_allclose(found, [(9, 10, 1, 0), (8.6, 11.2, 0, 0)], atol=1e-9)


@given(SEEDS)
def test_billiards_keeps_its_momentum_until_a_wall_is_met(seed):
    rng = np.random.default_rng(seed)
    ring = np.array([[3, 0], [-1.5, 2.6], [-1.5, -2.6]]) + rng.uniform(-0.3, 0.3, (1, 3, 2))
    start = World(50 + ring, -0.1 * ring + rng.uniform(-0.02, 0.02, (1, 3, 2)))
    velocity = Billiards(arena=100).simulate(start, 20).velocity
    assert np.abs(velocity[:, -1] - start.velocity).max() > 0.1
    np.testing.assert_allclose(velocity.sum(2)[0], np.tile(start.velocity.sum(1), (20, 1)), atol=1e-12)


def test_each_action_moves_the_agent_by_the_same_length_in_its_own_direction():
    start, side = world((5, 5, 0.3, -0.2), (2, 8, 0, 0)), 0.6 / 2**0.5
    moved, rewards = Avoidance(objects=2).act(World(*(field.repeat(9, 0) for field in start)), np.arange(9))
    straight = {0: (0, 0), 1: (0.6, 0), 2: (0, 0.6), 4: (-0.6, 0), 5: (0, -0.6)}
    steps = straight | {3: (side, side), 6: (-side, -side), 7: (-side, side), 8: (side, -side)}
    np.testing.assert_allclose(moved.position[:, 0] - 5, [steps[action] for action in range(9)], atol=1e-12)
    assert not rewards.any()


def test_a_ball_rebounds_from_the_agent_as_from_a_post_and_the_agent_stops_and_pays():
    """The gap of 0.5 closes at 1 a frame, so they touch halfway through it."""
    scene = Avoidance(objects=2, substeps=1000)
    moved, reward = scene.act(world((3, 5, 0, 0), (5.5, 5, -0.4, 0)), np.array([1]))
    np.testing.assert_allclose(np.concatenate(moved, -1)[0], [(3.3, 5, 0, 0), (5.5, 5, 0.4, 0)], atol=2e-3)
    assert reward == -1


def test_walls_and_the_other_balls_collisions_cost_the_agent_nothing():
    moved, reward = Avoidance().act(world((1.2, 2, 0, 0), (4, 7, 0.5, 0), (6.2, 7, 0, 0)), np.array([4]))
    np.testing.assert_allclose(moved.velocity[0], [(0.6, 0), (0, 0), (0.5, 0)], atol=1e-12)
    assert reward == 0


def test_two_bodies_orbit_in_keplers_time():
    """With G = 0.5 and masses of 4, at a distance of 4. The basin adds a fifth of a percent to the pull."""
    speed, period = (0.5 * 4 / (2 * 4)) ** 0.5, 2 * np.pi * (4**3 / (0.5 * 8)) ** 0.5
    path = Gravity(objects=2).simulate(world((17, 15, 0, speed), (13, 15, 0, -speed)), 25).position[0, :, 0]
    angle = 2 * np.pi * np.arange(1, 26) / period
    np.testing.assert_allclose(path, 15 + 2 * np.stack([np.cos(angle), np.sin(angle)], -1), atol=0.2)


@pytest.mark.parametrize(
    "start",
    [
        world((22, 15, 0.1, 0.5), (11, 21, -0.5, -0.3), (12, 9, 0.5, -0.1)),
        world((16.2, 15.3, 0, 0.9), (13.8, 14.7, 0, -0.9)),
    ],
    ids=["drifting", "clipped"],
)
def test_gravity_follows_its_equations(start):
    def acceleration(position):
        outward, (offsets, distances) = position - position.mean(0), pairs(position)
        basin = -0.001 * outward**3 / np.linalg.norm(outward, axis=-1, keepdims=True)
        return (basin + (0.5 * 4 * 4 * offsets / distances**3).sum(1)).clip(-1, 1) / 4

    expected = integrated(acceleration, start, 15)
    found = Gravity(objects=start.position.shape[1], substeps=5000).simulate(start, 15).position[0]
    np.testing.assert_allclose(found, 15 + expected - expected.mean(1, keepdims=True), atol=2e-3)


@pytest.mark.parametrize("widest", [0.1, 2.4])
def test_a_pendulum_follows_jacobis_solution(widest):
    scene, time, sine = Pendulum(friction=0), np.arange(1, 151), np.sin(widest / 2)
    path = scene.simulate(world((5 + 3.5 * np.sin(widest), 5 + 3.5 * np.cos(widest), 0, 0)), 150).position[0, :, 0]
    angle = 2 * np.arcsin(sine * ellipj(ellipk(sine**2) - (0.04 / 3.5) ** 0.5 * time, sine**2)[0])
    np.testing.assert_allclose(path, 5 + 3.5 * np.stack([np.sin(angle), np.cos(angle)], -1), atol=1e-5)


def test_small_swings_die_away_as_a_damped_oscillators():
    time, pace = np.arange(1, 151), (0.04 / 3.5 - 0.01**2) ** 0.5
    path = Pendulum(friction=0.02).simulate(world((5, 8.5, 0.001, 0)), 150).position[0, :, 0]
    np.testing.assert_allclose(path[:, 0] - 5, 0.001 / pace * np.exp(-0.01 * time) * np.sin(pace * time), atol=1e-7)


def test_unequal_balls_share_an_inelastic_impulse():
    """The common velocity is 1/4, and they part at half the speed at which they met."""
    found = after(Table(objects=2, mass_ratio=3, restitution=0.5, **PLAIN), 3, (2, 5, 1, 0), (4.6, 5, 0, 0))
    np.testing.assert_allclose(found, [(2.75, 5, -0.125, 0), (5.35, 5, 0.375, 0)], atol=1e-9)


def test_a_slanted_wall_and_the_obstacle_scale_only_the_speed_along_their_normals():
    """Each is touched after one frame, with the normal (-0.8, -0.6). The speed of 0.8 along it comes back halved."""
    wall = Table(objects=1, radius=1, corners=((0, 0), (0.75, 0), (0, 1)), obstacle=(), wall_restitution=0.5)
    post = Table(objects=1, radius=1, corners=(), obstacle=(0.56, 0.42, 0.1), wall_restitution=0.5, substeps=4000)
    for scene in (wall, post):
        np.testing.assert_allclose(after(scene, 2, (3, 3, 1, 0)), [(4.04, 2.28, 0.04, -0.72)], atol=1e-3)


def test_a_spring_swings_at_the_pace_of_the_reduced_mass():
    path = Tethered(objects=2, mass_ratio=3).simulate(world((2, 5, 0, 0), (7, 5, 0, 0)), 100).position[0, :, :, 0]
    length = 4 + np.cos((0.01 / 0.75) ** 0.5 * np.arange(1, 101))
    np.testing.assert_allclose(path, 5.75 + length[:, None] * [-0.75, 0.25], atol=1e-5)


@pytest.mark.parametrize("screening", [None, 3.0])
def test_charges_follow_coulombs_law_or_yukawas(screening):
    start, charge = world((3, 3, 0, 0.05), (7, 3, 0, 0), (6, 7, -0.05, 0)), np.array([1, -1, 1])
    products = (charge[:, None] * charge[[[1, 2], [0, 2], [0, 1]]])[..., None]

    def acceleration(position):
        offsets, distances = pairs(position)
        force = -0.08 * products * np.exp(-distances / (screening or np.inf)) * offsets / distances**3
        return force.sum(1) / [[1], [2], [1]]

    found = Charges(objects=3, mass_ratio=2, screening=screening).simulate(start, 15).position[0]
    np.testing.assert_allclose(found, integrated(acceleration, start, 15), atol=1e-5)


@given(SEEDS, st.floats(0.2, 5))
def test_the_table_keeps_its_energy_and_its_balls(seed, mass_ratio):
    scene = Table(mass_ratio=mass_ratio)
    position, velocity = scene.trajectories(2, 60, np.random.default_rng(seed))
    np.testing.assert_allclose(np.square(velocity).sum(-1) @ [1, mass_ratio, 1], 0.25**2 * (2 + mass_ratio))
    assert pairs(position)[1].min() > 1.59
    assert np.linalg.norm(position - [4.5, 5.2], axis=-1).min() > 1.79
    corners = 10 * np.array(scene.corners)
    for corner, (x, y) in zip(corners, np.roll(corners, -1, axis=0) - corners, strict=True):
        assert ((position - corner) @ [-y, x]).min() > 0.79 * np.hypot(x, y)
