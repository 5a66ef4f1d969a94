"""Moving by laws, and the scenes that have them."""

from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from stove_envs import Charges, Pendulum, Table, Tethered
from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.pair import PairDynamics
from stove_pl.physics.solver.packing import SUBSTEPS, system_of
from stove_pl.physics.solver.solver import differentiable
from stove_pl.physics.solver.verlet import Verlet
from stove_pl.physics.solver.verlet_kernel import BLOCK, simulate
from stove_pl.state import VideoSpec

SEEDS = st.integers(0, 10**6)
UNSCALED = {"unit": 1.0, "least": 0.0, "most": 2.0}
KINDS = 0, 1


def laws_of(scene):
    """The scene's own laws, in coordinates."""
    if isinstance(scene, Pendulum):
        link = Law("link", "link", {"x": 0.0, "y": 0.0, "length": scene.length / 5}, kinds=(0,))
        drag = Law("viscous", "drag", {"strength": scene.friction} | UNSCALED)
        return Laws((link, Law("uniform", "scene", {"x": 0.0, "y": scene.fall / 5}), drag))
    forces = scene.forces
    spring = {"strength": forces.stiffness, "rest_length": forces.rest_length / 5} | UNSCALED
    power = {"strength": -forces.coupling / 125, "charge:1": -1.0, "exponent": -2.0} | UNSCALED | {"least": 0.1}
    laws = [
        Law("spring", "between", spring),
        Law("power", "between", power),
        Law("masses", "masses", {"log_mass:1": np.log(scene.mass_ratio)}),
        Law("collision", "contact", {"reach": 1.0, "restitution": scene.restitution, "delay": 0.0}),
        Law("rebound", "contact", {"restitution": scene.wall_restitution, "delay": 0.0}),
    ]
    laws += [Law("wall", "contact", {"angle": np.arctan2(y, x), "offset": d / 5 - x - y}) for x, y, d in scene.walls]
    laws += [Law("disc", "contact", {"x": x / 5 - 1, "y": y / 5 - 1, "radius": r / 5}) for x, y, r in scene.discs]
    return Laws(tuple(laws), KINDS)


def bodies(scene, count):
    kind = np.tile(np.arange(scene.objects) % 2, (count, 1))
    return kind, np.full(kind.shape, scene.radius / 5), np.ones((*kind.shape, scene.objects), bool)


def started(scene, count, seed):
    world = scene.start(count, np.random.default_rng(seed))
    return np.concatenate([world.position / 5 - 1, world.velocity / 5], axis=-1)


SCENES = [Pendulum(), Tethered(mass_ratio=2), Charges(), Table(restitution=0.8, wall_restitution=0.9, mass_ratio=3)]


@pytest.mark.parametrize("scene", SCENES, ids=lambda scene: type(scene).__name__)
def test_the_laws_follow_the_scenes_own_simulator(scene):
    true = scene.trajectories(32, 16, np.random.default_rng(0))
    position, velocity = true.position / 5 - 1, true.velocity / 5
    # A state's velocity is half a frame's kick behind the instant's.
    start = np.concatenate([position[:, 1], (velocity[:, 0] + velocity[:, 1]) / 2], axis=-1)
    path = simulate(start, *bodies(scene, 32), system_of(laws_of(scene)), 14)
    assert np.median(np.abs(path - position[:, 1:]).max((1, 2, 3))) < 3e-3


@pytest.mark.parametrize("scene", SCENES, ids=lambda scene: type(scene).__name__)
def test_a_sequence_moves_the_same_alone_and_in_any_block(scene):
    count, system = 2 * BLOCK + 3, system_of(laws_of(scene))
    states, (kinds, radii, meets) = started(scene, count, 0), bodies(scene, count)
    meets[::5, 0] = meets[::5, :, 0] = False  # their first object is absent
    alone = [simulate(states[[n]], kinds[[n]], radii[[n]], meets[[n]], system, 20)[0] for n in range(count)]
    assert np.array_equal(simulate(states, kinds, radii, meets, system, 20), alone)


@given(seed=SEEDS, scene=st.sampled_from(SCENES))
def test_the_kernel_and_torch_agree(seed, scene):
    laws, state = laws_of(scene), started(scene, 4, seed)
    simulate(state, *bodies(scene, 4), system_of(laws), 5)
    step = Verlet(laws, SUBSTEPS, *map(torch.from_numpy, bodies(scene, 4)))
    moved = torch.cat(step(*torch.tensor(state).chunk(2, dim=-1)), dim=-1)
    simulate(state, *bodies(scene, 4), system_of(laws), 1)
    np.testing.assert_allclose(moved, state, atol=1e-5)


@pytest.mark.parametrize("scene", SCENES, ids=lambda scene: type(scene).__name__)
def test_gradients_by_differences_are_those_of_torch(scene):
    laws, state = laws_of(scene), started(scene, 32, seed=0)
    simulate(state, *bodies(scene, 32), system_of(laws), 10)

    def on_the_kernel(position, velocity):
        simulate(moved := np.concatenate([position, velocity], axis=-1), *bodies(scene, 32), system_of(laws), 1)
        return moved[..., :2], moved[..., 2:]

    steps = Verlet(laws, SUBSTEPS, *map(torch.from_numpy, bodies(scene, 32))), partial(differentiable, on_the_kernel)
    start, weights = torch.tensor(state, requires_grad=True), torch.randn(state.shape)
    losses = ((weights * torch.cat(step(*start.chunk(2, dim=-1)), dim=-1)).sum() for step in steps)
    torch.testing.assert_close(*(torch.autograd.grad(loss, start)[0] for loss in losses), atol=2e-3, rtol=0)


@given(seed=SEEDS, mass_ratio=st.floats(0.2, 5))
def test_elastic_contacts_keep_the_energy_and_the_balls(seed, mass_ratio):
    scene = Table(mass_ratio=mass_ratio)
    state, laws = started(scene, 2, seed), laws_of(scene).only(lambda law: law.role != "between")
    before = np.square(state[..., 2:]).sum(-1) @ scene.masses
    path = 5 * (simulate(state, *bodies(scene, 2), system_of(laws), 1000) + 1)
    np.testing.assert_allclose(np.square(state[..., 2:]).sum(-1) @ scene.masses, before, rtol=1e-9)
    assert (path @ scene.walls[:, :2].T - scene.walls[:, 2]).min() > scene.radius - 1e-6


@given(seed=SEEDS, fall=st.floats(0.01, 0.2))
def test_a_rod_keeps_its_length(seed, fall):
    scene = Pendulum(fall=fall, friction=0)
    path = simulate(started(scene, 2, seed), *bodies(scene, 2), system_of(laws_of(scene)), 1000)
    np.testing.assert_allclose(np.linalg.norm(path, axis=-1), 0.7, rtol=1e-9)


@pytest.mark.parametrize("scene", SCENES, ids=lambda scene: type(scene).__name__)
def test_laws_survive_being_stored(scene):
    stored, loaded = (PairDynamics(VideoSpec(32, 32, 1, 2, 0.2)) for _ in range(2))
    stored.laws = laws_of(scene)
    loaded.load_state_dict(stored.state_dict())
    assert loaded.laws == laws_of(scene)


@pytest.mark.parametrize(
    ("scene", "options", "message"),
    [
        (Pendulum, {"length": 9}, "to stay in view"),
        (Table, {"restitution": 1.5}, "at most 1"),
        (Table, {"corners": ((0, 0), (0, 1), (1, 1))}, "clockwise"),
        (Table, {"obstacle": (0.5, 0.5)}, r"\[x, y, radius\]"),
        (Charges, {"screening": 0}, "greater than 0"),
        (Tethered, {"stiffness": -1}, "greater than 0"),
    ],
)
def test_a_scene_refuses_what_it_cannot_be(scene, options, message):
    with pytest.raises(ValueError, match=message):
        scene(**options)
