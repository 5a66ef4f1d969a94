import torch
from hypothesis import given
from hypothesis import strategies as st

from stove_pl.models.paper.sparse_linear import SparseLinear


@given(seed=st.integers(0, 10**6), rows=st.integers(1, 40), density=st.sampled_from([0, 0.02, 0.1, 0.5]))
def test_skipping_zeros_changes_neither_the_product_nor_its_gradient(seed, rows, density):
    torch.manual_seed(seed)
    layer, x = SparseLinear(50, 7, bound=1), torch.rand(rows, 50) * (torch.rand(rows, 50) < density)
    results = layer(x), x @ layer.weight
    torch.testing.assert_close(*results)
    torch.testing.assert_close(*(torch.autograd.grad(result.sin().sum(), layer.weight) for result in results))
