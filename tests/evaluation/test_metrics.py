import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from stove_pl.baselines.linear import extrapolate
from stove_pl.evaluation.metrics import KineticEnergy, PixelError, RolloutError
from support import reference


@pytest.mark.parametrize(
    ("scene", "bound", "linear", "energy"), [("billiards", 0.8, 1.3825, 0.009538), ("gravity", 0.9, 0.4711, 0.003458)]
)
def test_the_known_answers_on_the_reference_data(scene, bound, linear, energy):
    true = torch.from_numpy(np.load(reference(f"reference_{scene}.npz"))["positions"])
    predicted = extrapolate(true[:, :8], 10, bound)
    assert RolloutError(10)(predicted, true[:, 8:18]).sum() == pytest.approx(linear, abs=5e-5)
    assert KineticEnergy(99)(true).mean() == pytest.approx(energy, abs=5e-7)


def test_small_cases_worked_out():
    positions = torch.tensor([[[[0.0, 0.0], [1.0, 1.0]], [[3.0, 4.0], [1.0, 2.0]]]])
    assert RolloutError(1)(positions[:, :1], positions[:, 1:]) == (5 + 1) / 2
    assert KineticEnergy(1)(positions) == 25 + 1
    assert PixelError(1)(torch.tensor([[[0.0, 0.5]]]), torch.ones(1, 1, 2)) == (1 + 0.25) / 2


@given(st.lists(st.integers(1, 5), min_size=1, max_size=5))
def test_batch_sizes_do_not_change_the_mean(sizes):
    predicted, true, metric = torch.rand(sum(sizes), 4, 3, 2), torch.rand(sum(sizes), 4, 3, 2), RolloutError(4)
    for batch in zip(predicted.split(sizes), true.split(sizes), strict=True):
        metric.update(*batch)
    torch.testing.assert_close(metric.compute().float(), (predicted - true).norm(dim=-1).mean((0, 2)))
