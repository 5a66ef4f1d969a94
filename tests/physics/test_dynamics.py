import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from stove_pl.models.paper.graph import GraphDynamics
from stove_pl.physics.pair import PairDynamics
from stove_pl.state import State, VideoSpec
from support import shaken


def build(kind, objects, actions=0, **options):
    return shaken(kind(VideoSpec(32, 32, 3, objects, 0.2, actions), **options)).double()


def random_state(dynamics, batch, objects):
    def uniform(low, high, width):
        return low + (high - low) * torch.rand(batch, objects, width, dtype=torch.float64)

    size = torch.cat([uniform(0.1, 0.3, 1), uniform(0.9, 1.1, 1)], dim=-1)
    return State(uniform(-1, 1, 2), size, uniform(0, 1, 3), uniform(-0.2, 0.2, 2), uniform(-1, 1, dynamics.latents))


def means(motion):
    return torch.cat([motion.position.mean, motion.velocity.mean, motion.latent.mean], dim=-1)


@pytest.mark.parametrize("kind", [GraphDynamics, PairDynamics])
@given(seed=st.integers(0, 10**6), objects=st.integers(1, 6), batch=st.integers(1, 8))
def test_is_equivariant_to_the_order_of_objects_and_keeps_sequences_apart(kind, seed, objects, batch):
    torch.manual_seed(seed)
    dynamics, order = build(kind, objects), torch.randperm(objects)
    state = random_state(dynamics, batch, objects)
    # Overlapping objects all touch at time 0, and a tie can only be broken by their order.
    state = State(
        **vars(state) | {"position": 0.3 * state.position + torch.arange(objects).view(-1, 1) * torch.tensor([1.3, 0])}
    )
    result = means(dynamics(state, None))
    torch.testing.assert_close(means(dynamics(state[:, order], None)), result[:, order])
    torch.testing.assert_close(means(dynamics(state[-1:], None)), result[-1:])


@pytest.mark.parametrize("kind", [GraphDynamics, PairDynamics])
def test_objects_feel_each_other_and_the_action(kind):
    dynamics = build(kind, 2, actions=3)
    state, action = random_state(dynamics, 4, 2), torch.zeros(4, dtype=torch.long)
    moved = State(**vars(state) | {"position": state.position + torch.tensor([[0.0], [0.1]])})
    result = means(dynamics(state, action))[:, 0]
    assert (means(dynamics(moved, action))[:, 0] != result).any(-1).all()
    assert (means(dynamics(state, action + 1))[:, 0] != result).any(-1).all()


@pytest.mark.parametrize("mirror", [True, False])
def test_mirror_symmetry_is_a_switch(mirror):
    dynamics, flip = build(PairDynamics, 3, mirror=mirror), torch.tensor([1, -1])
    dynamics.scene_forces.uniform.data.zero_()
    state = random_state(dynamics, 16, 3)
    mirrored = State(**vars(state) | {"position": state.position * flip, "velocity": state.velocity * flip})
    assert torch.allclose(means(dynamics(mirrored, None)), means(dynamics(state, None)) * flip.repeat(2)) == mirror


@pytest.mark.parametrize("reciprocal", [True, False])
def test_reciprocal_impulses_keep_the_momentum_of_the_learned_masses(reciprocal):
    dynamics = build(PairDynamics, 4, reciprocal=reciprocal)
    for parameter in dynamics.scene_forces.parameters():
        parameter.data.zero_()
    state = random_state(dynamics, 64, 4)
    mass = dynamics.masses(state)
    impulse = mass * (dynamics(state, None).velocity.mean - state.velocity)
    assert mass.std() > 1e-3
    assert impulse.abs().max() > 1e-3
    assert (impulse.sum(1).abs().max() < 1e-9) == reciprocal


def test_untrained_pair_dynamics_knows_no_physics():
    dynamics = PairDynamics(VideoSpec(32, 32, 3, 5, 0.2)).double()
    state = random_state(dynamics, 64, 5)
    torch.testing.assert_close(dynamics(state, None).position.mean, state.position + state.velocity)


@pytest.mark.parametrize(
    ("explained", "expected"), [(0.5, ("forces", "drag", "collisions", "walls")), (0.99, ("drag", "collisions"))]
)
def test_needless_parts_are_dropped_early_only_once_the_others_explain_the_motion(explained, expected):
    dynamics = build(PairDynamics, 3)
    dynamics.prune(lambda: 1 - explained * ("collisions" in dynamics.laws.learned))
    assert dynamics.laws.learned == expected
