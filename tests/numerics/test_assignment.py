import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from stove_pl.numerics.assignment import assign
from stove_pl.perception.linking import link
from stove_pl.state import Detections, Gaussian


@given(seed=st.integers(0, 10**6), objects=st.integers(1, 9), batch=st.integers(1, 4))
def test_assignment_equals_scipys(seed, objects, batch):
    cost = np.random.default_rng(seed).normal(size=(batch, 2, objects, objects))
    expected = [[linear_sum_assignment(matrix)[1].tolist() for matrix in pair] for pair in cost]
    assert assign(torch.from_numpy(cost)).tolist() == expected


@given(seed=st.integers(0, 10**6), objects=st.integers(1, 7), frames=st.integers(1, 6))
def test_linking_undoes_any_shuffling_of_slow_objects(seed, objects, frames):
    torch.manual_seed(seed)
    true = torch.arange(objects).view(-1, 1) + 0.05 * torch.randn(2, frames, objects, 2).cumsum(1)
    order = torch.rand(2, frames, objects, 1).argsort(2)
    order[:, 0] = torch.arange(objects).view(-1, 1)
    shuffled = true.take_along_dim(order, dim=2)
    linked = link(Detections(Gaussian(shuffled, 2 * shuffled), Gaussian(3 * shuffled, shuffled), order))
    assert torch.equal(linked.position.mean, true)
    assert torch.equal(linked.size.mean, 3 * true)
    assert (linked.appearance[..., 0] == torch.arange(objects)).all()
