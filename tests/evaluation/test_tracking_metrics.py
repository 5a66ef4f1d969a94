import motmetrics
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from stove_pl.evaluation.pairing import paired
from stove_pl.evaluation.tracking_metrics import ClearMot, ForegroundARI, GswmError
from stove_pl.state import Detections, Gaussian


@given(st.integers(0, 10**6), st.sampled_from([10, 10**6]), st.floats(0, 1))
def test_the_rand_index_is_scikit_learns_on_the_foreground(seed, pixels, noise):
    rng = np.random.default_rng(seed)
    true = np.append(rng.integers(4, size=pixels), [1, 2])
    labels = np.where(rng.random(len(true)) < noise, rng.integers(6, size=len(true)), 5 - true)
    index = ForegroundARI()(torch.from_numpy(labels), torch.from_numpy(true))
    assert index == pytest.approx(adjusted_rand_score(true[true > 0], labels[true > 0]), abs=1e-6)


@given(st.integers(0, 10**6))
def test_mota_and_switches_are_those_of_motmetrics(seed):
    rng = np.random.default_rng(seed)
    true = rng.uniform(-0.3, 0.3, (4, 2)) + rng.normal(0, 0.03, (30, 4, 2)).cumsum(0)
    tracked = true[:, [0, 1, 2, 3, 0]] + rng.normal(0, 0.04, (30, 5, 2))
    tracked[15:] = tracked[15:, rng.permutation(5)]
    present, truly = rng.random((30, 5)) < 0.9, rng.random((30, 4)) < 0.9
    theirs = motmetrics.MOTAccumulator(auto_id=True)
    for frame in range(30):
        distance = np.linalg.norm(true[frame, truly[frame], None] - tracked[frame, present[frame]], axis=-1)
        theirs.update(
            np.flatnonzero(truly[frame]), np.flatnonzero(present[frame]), np.where(distance <= 0.1, distance, np.nan)
        )
    expected = motmetrics.metrics.create().compute(theirs, metrics=["mota", "num_switches"]).iloc[0]
    ours = ClearMot()(*map(torch.from_numpy, (tracked, present, true, truly)))
    assert [ours["mota"], ours["identity_switches"]] == pytest.approx(expected.tolist(), abs=1e-6)


def test_gswms_error_is_in_image_widths_and_a_missed_ball_stands_still():
    true = torch.tensor([[[0.0, 0.0], [0.5, 0.5]], [[0.1, 0.0], [0.5, 0.3]], [[0.2, 0.0], [0.5, 0.1]]])
    found = true[1:, :1] + torch.tensor([0.03, 0.04])
    assert GswmError()(found, true, torch.ones(3, 2, dtype=torch.bool)) == pytest.approx((0.05 + 0.2 + 0.05 + 0.4) / 4)


def test_absent_objects_take_no_part_in_the_position_error_and_missed_ones_do():
    true = torch.tensor([[0.0, 0.0], [0.5, 0.0], [0.0, 0.5]]).expand(1, 5, 3, 2)
    there = torch.tensor([[1, 1, 0], [1, 1, 0], [1, 1, 1], [0, 1, 1], [1, 1, 1]], dtype=torch.bool)[None]
    found, share = true[:, :2, [2, 0]], torch.tensor([0.0, 1.0]).expand(1, 2, 2)[..., None]
    seen = Detections(
        Gaussian.certain(found), Gaussian.certain(found), found, present=share, visible=share, certainty=share
    )
    paths = paired(seen, torch.ones(1, 3, 2, 2), true, there)
    assert paths.counted[0, 2:].tolist() == [[False, True, True], [False, False, True], [False, False, True]]
    assert torch.equal(paths.predicted[0, :, 2], true[0, 2:, 1])
