"""Each kernel against the torch code that defines it."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import stove_pl
from stove_envs import Avoidance, Gravity
from stove_pl.kernels import compile_all
from stove_pl.numerics.network_kernel import exp
from stove_pl.perception import glimpse_kernel as detector
from stove_pl.perception.geometry import pixel_centres
from stove_pl.perception.glimpse import GlimpseDetector
from stove_pl.physics import rewards_kernel as reward
from stove_pl.physics.laws import Law
from stove_pl.physics.pair import PairDynamics
from stove_pl.physics.rewards import PairReward
from stove_pl.physics.rollout import unroll
from stove_pl.physics.solver import step_kernel as pair
from stove_pl.physics.solver.solver import KernelSolver
from stove_pl.physics.terms import contact_kernel as contacts
from stove_pl.physics.terms import force_kernel as forces
from stove_pl.state import State, VideoSpec
from support import shaken

SEEDS, OBJECTS, ACTIONS = st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([0, 3])
LAWS = Law("uniform", "scene", {"x": 0.01, "y": 0.02}), Law("wall", "contact", {"angle": 0.1, "offset": -0.9})
LEARNED = st.sampled_from([("forces", "drag", "collisions", "walls"), ("forces", "drag"), ("collisions",), ("walls",)])
OPTIONS = st.fixed_dictionaries(
    {
        "hidden": st.sampled_from([5, 32]),
        "substeps": st.integers(1, 2),
        "contacts": st.integers(0, 3),
        **{switch: st.booleans() for switch in ("forces", "mirror", "reciprocal")},
    }
)


def crowd(objects, batch=16):
    """Fast objects in a small box, so that most of them meet something. None overlap, which would make ties."""
    grid = torch.tensor([[-0.5, -0.5], [0.0, -0.5], [0.0, 0.0], [0.5, 0.0], [0.5, 0.5]])[:objects]
    size = torch.cat([0.15 + 0.05 * torch.rand(batch, objects, 1), 0.9 + 0.2 * torch.rand(batch, objects, 1)], dim=-1)
    position, velocity = grid + 0.05 * torch.rand(batch, objects, 2), 0.15 * torch.randn(batch, objects, 2)
    return State(position, size, torch.rand(batch, objects, 3), velocity, torch.empty(batch, objects, 0))


def dynamics_of(objects, actions, **options):
    dynamics = shaken(PairDynamics(VideoSpec(32, 32, 3, objects, 0.2, actions), **options))
    dynamics.contacts.extent.copy_(torch.tensor([[-4.0, -4.1], [4.2, 4.3]]))
    dynamics.contacts.strength.copy_(torch.tensor([0.9, 1.1]))
    dynamics.contacts.network.output.bias.data[0] = 1.7
    dynamics.centre.fill_(0.3), dynamics.appearance.fill_(0.4), dynamics.top_speed.fill_(1.5)
    return dynamics


@given(st.floats(-30, 30))
def test_the_exponential_is_as_exact_as_float32(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=1e-7)


@settings(max_examples=60)
@given(SEEDS, OBJECTS, ACTIONS, OPTIONS, st.booleans(), st.lists(st.sampled_from(LAWS), unique_by=id), LEARNED)
def test_the_solver(seed, objects, actions, options, varying, laws, learned):
    torch.manual_seed(seed)
    dynamics, state = dynamics_of(objects, actions, **options), crowd(objects)
    dynamics.laws = replace(dynamics.laws, laws=tuple(laws), learned=learned)
    action = torch.randint(actions, (16,)) if actions else None
    if varying:
        state = replace(
            state, present=torch.rand(16, objects, 1).round(), kind=torch.randint(4, (16, objects, 1)).float()
        )
        dynamics.passes.copy_(torch.arange(12) % 2 != torch.arange(12).unsqueeze(1) % 2)
    with torch.no_grad():
        fast = dynamics.transition()
        assert isinstance(fast, KernelSolver)
        found = fast(state, action)
        expected = dynamics.double()(state.map(torch.Tensor.double), action).map(torch.Tensor.float)
    for name in ("position", "velocity"):
        torch.testing.assert_close(vars(getattr(found, name)), vars(getattr(expected, name)), atol=1e-5, rtol=0)


def test_what_a_rollout_computes_once_changes_neither_its_states_nor_its_gradients():
    dynamics, state = dynamics_of(3, 0), crowd(3)
    state.size.requires_grad_()

    def run(transition):
        *_, (_, last) = unroll(transition, state, 4, None)
        inputs = [state.size, *dynamics.parameters()]
        return last.position, torch.autograd.grad(last.position.square().sum(), inputs, materialize_grads=True)

    torch.testing.assert_close(run(dynamics.transition()), run(dynamics), atol=1e-4, rtol=1e-4)


@given(SEEDS, OBJECTS, ACTIONS, st.booleans())
def test_the_reward_head(seed, objects, actions, endings):
    torch.manual_seed(seed)
    head = shaken(PairReward(VideoSpec(32, 32, 3, objects, 0.2, actions, True, endings)), 0.2)
    head.calibrate(torch.tensor([-2.0, 3.0]))
    arguments = crowd(objects), torch.randint(actions, (16,)) if actions else None, crowd(objects)
    with torch.no_grad():
        fast = head.expectation()
        assert fast != head.expect
        torch.testing.assert_close(fast(*arguments), head.expect(*arguments), atol=2e-5, rtol=0)


@given(SEEDS, OBJECTS, st.integers(12, 40), st.integers(12, 40), st.booleans())
def test_the_proposals(seed, objects, height, width, equal):
    torch.manual_seed(seed)
    spec = VideoSpec(height, width, 1, objects, 0.15, **({} if equal else {"smallest": 0.7, "largest": 1.4}))
    x, y = pixel_centres(spec, torch.empty(()))
    centres, radii = (2 * torch.rand(8, 3, 1, 1, 2) - 1) * torch.tensor(spec.edge), 0.1 + 0.1 * torch.rand(8, 3, 1, 1)
    distance = torch.hypot(x - centres[..., 0], y.unsqueeze(1) - centres[..., 1])
    foreground = ((radii - distance) / spec.pixel + 0.5).clamp(0, 1).amax(1, keepdim=True) * torch.rand(height, width)
    expected = (finder := GlimpseDetector(spec)).propose(foreground)
    with torch.no_grad():
        assert torch.equal(finder.propose(foreground), expected)


@given(SEEDS, st.integers(8, 70), st.integers(8, 70), st.integers(2, 12), st.floats(0.05, 0.5))
def test_the_glimpses(seed, height, width, cells, radius):
    torch.manual_seed(seed)
    finder = GlimpseDetector(VideoSpec(height, width, 1, 3, radius), cells=cells)
    foreground, centres = torch.rand(4, 1, height, width), 2.4 * torch.rand(4, 3, 2) - 1.2
    fast = finder._glimpses(foreground, centres)
    expected = finder._glimpses(foreground.requires_grad_(), centres)
    assert expected.requires_grad and not fast.requires_grad
    torch.testing.assert_close(fast, expected, atol=2e-5, rtol=0)


def test_the_pair_dynamics_without_drag():
    dynamics, state = dynamics_of(3, 0, contacts=0), crowd(3)
    dynamics.laws = dynamics.laws.unlearned("drag")
    dynamics.top_speed.fill_(10)
    with torch.no_grad():
        kicks = [
            transition(start, None).velocity.mean - start.velocity
            for transition in (dynamics, dynamics.transition())
            for start in (state, replace(state, velocity=-2 * state.velocity))
        ]
    torch.testing.assert_close(kicks, [kicks[0]] * 4, atol=1e-6, rtol=0)


def test_compiling_ahead_gives_the_kernels_that_the_models_call():
    compile_all()
    model, played = stove_pl.load("avoidance"), Avoidance().episodes(2, 5, np.random.default_rng(0))
    stove_pl.Agent(model).act(played.frames, played.actions)
    stove_pl.load("gravity").predict(Gravity().episodes(1, 3, np.random.default_rng(0)).frames, 2)
    called = [detector.peaks, detector.glimpses, pair.bodies, forces.steer, pair.motion, contacts.drift]
    called += [forces.add_pair_forces, forces.add_scene_forces, reward.reward_logits]
    assert [len(kernel.signatures) for kernel in called] == [1] * len(called)
