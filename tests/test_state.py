from dataclasses import dataclass

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.distributions import Normal

import stove_pl
from stove_envs import Avoidance
from stove_pl.state import Gaussian, State

gaussians = st.builds(
    lambda mean, std: Gaussian(torch.tensor(mean, dtype=torch.float64), torch.tensor(std, dtype=torch.float64)),
    st.floats(-2, 2),
    st.floats(0.1, 2),
)
GRID = torch.linspace(-20, 20, 8001, dtype=torch.float64)


def log_density(gaussian):
    return Normal(gaussian.mean, gaussian.std).log_prob(GRID)


@given(gaussians)
def test_log_density_matches_torch(gaussian):
    torch.testing.assert_close(gaussian.log_prob(GRID), log_density(gaussian))


@given(gaussians, gaussians)
def test_the_product_is_the_renormalised_product_of_densities(first, second):
    expected = (log_density(first) + log_density(second)).log_softmax(0) - (GRID[1] - GRID[0]).log()
    torch.testing.assert_close(log_density(first * second), expected)


def test_a_difference_has_the_moments_of_differences_of_samples():
    first, second = (
        Gaussian(torch.full([10**5], mean), torch.full([10**5], std)) for mean, std in [(1.0, 3.0), (3.0, 4.0)]
    )
    samples, difference = first.draw(sample=True) - second.draw(sample=True), (first - second)[0]
    torch.testing.assert_close((samples.mean(), samples.std()), (difference.mean, difference.std), atol=0.05, rtol=0)


def test_a_new_field_of_the_state_is_carried_through_rollouts_and_planners():
    @dataclass(frozen=True)
    class Charged(State):
        charge: torch.Tensor | None = None

    agent = stove_pl.Agent(model := stove_pl.load("avoidance"))
    played = Avoidance().episodes(2, 4, np.random.default_rng(0))
    state = Charged(**vars(agent.infer(played.frames, played.actions)), charge=torch.rand(2, 3, 1))
    states = model.rollout(state, 3, played.actions)
    assert torch.equal(states.charge, state.charge.unsqueeze(1).expand(-1, 3, -1, -1))
    step = agent.simulator.step(agent.simulator.pack(state), played.actions[:, 0])
    np.testing.assert_allclose(step.state, agent.simulator.pack(states[:, 0].map(torch.detach)), atol=1e-5)
