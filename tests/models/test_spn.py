import itertools

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.distributions import Normal

from stove_pl.models.paper.spn import RandomSPN
from support import shaken


def spn(variables, depth):
    network = RandomSPN(variables, repetitions=2, depth=depth, gaussians=3, sums=2, variance=(0.2, 0.6))
    return shaken(network, 0.5).double().requires_grad_(False)


def slow_children(network, x, observed, repetition, layer, region, node):
    """Each child of one sum node: its weighted value, and its pair of nodes in the layer below."""
    weights = network.weights()[layer - 1][repetition, region, :, node]
    pairs = itertools.product(range(round(len(weights) ** 0.5)), repeat=2)
    for weight, pair in zip(weights, pairs, strict=True):
        left, right = (
            slow_value(network, x, observed, repetition, layer - 1, 2 * region + side, pair[side]) for side in (0, 1)
        )
        yield weight * left * right, pair


def slow_value(network, x, observed, repetition, layer, region, node):
    if layer > 0:
        return sum(value for value, _ in slow_children(network, x, observed, repetition, layer, region, node))
    leaf = Normal(network.mean[repetition, :, node], network.variance[repetition, :, node].sqrt())
    return (leaf.log_prob(x) * observed)[network.region[repetition] == region].sum().exp()


def slow_explanation(network, x, observed, repetition, layer, region, node):
    if layer == 0:
        return network.mean[repetition, :, node] * (network.region[repetition] == region)
    _, pair = max(slow_children(network, x, observed, repetition, layer, region, node))
    return sum(
        slow_explanation(network, x, observed, repetition, layer - 1, 2 * region + side, pair[side]) for side in (0, 1)
    )


@given(seed=st.integers(0, 10**6), variables=st.integers(4, 9), depth=st.integers(1, 2))
def test_equals_a_node_by_node_evaluation(seed, variables, depth):
    torch.manual_seed(seed)
    network, x, observed = spn(variables, depth), torch.randn(2, variables).double(), torch.rand(2, variables).double()
    for row, (density, explanation) in enumerate(
        zip(network(x, observed), network.most_probable(x, observed), strict=True)
    ):
        roots = torch.stack([slow_value(network, x[row], observed[row], tree, depth, 0, 0) for tree in range(2)])
        torch.testing.assert_close(density, roots.sum().log())
        torch.testing.assert_close(
            explanation, slow_explanation(network, x[row], observed[row], roots.argmax(), depth, 0, 0)
        )


def test_integrates_to_one():
    axis = torch.arange(-6, 6.1, 0.5).double()
    grid = torch.cartesian_prod(*[axis] * 4)
    assert spn(4, 2)(grid, torch.ones_like(grid)).exp().sum() * 0.5**4 == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("variable", range(6))
def test_marginalising_a_variable_integrates_it_out(variable):
    network, x = spn(6, 2), torch.randn(6).double().repeat(1601, 1)
    x[:, variable] = torch.linspace(-8, 8, 1601, dtype=torch.float64)
    observed = torch.ones_like(x)
    integral = network(x, observed).exp().sum() * 0.01
    observed[:, variable] = 0
    torch.testing.assert_close(network(x, observed), integral.log().expand(1601))


def test_the_random_structure_is_stored_with_the_weights():
    first, second, x = spn(16, 2), spn(16, 2), torch.rand(3, 16).double()
    assert not torch.equal(first.region, second.region)
    second.load_state_dict(first.state_dict())
    assert torch.equal(first(x, x), second(x, x))
