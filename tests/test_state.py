import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.distributions import Normal

from stove_pl.state import Gaussian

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
