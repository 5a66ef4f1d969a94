from dataclasses import replace

import numpy as np
import pytest
import torch

import stove_pl
from stove_pl.data import Videos, write_clips
from stove_pl.evaluation.protocol import Sequences
from stove_pl.evaluation.scoring import Scorer
from stove_pl.numerics.assignment import align, reorder
from stove_pl.report import tables
from support import reference


@pytest.fixture(scope="module")
def clips():
    return Videos(stove_pl.configure("billiards", {"data.test": 8}).data).test


def table(clips):
    return Scorer(stove_pl.load("billiards"), Sequences(clips), thorough=False).score().table()


def test_the_order_of_the_true_objects_does_not_matter(clips):
    assert table(replace(clips, positions=clips.positions[:, :, [2, 0, 1]])) == pytest.approx(table(clips))


def test_a_swap_of_identities_after_the_given_frames_counts_as_error(clips):
    swapped = np.concatenate([clips.positions[:, :8], clips.positions[:, 8:, ::-1]], axis=1)
    assert table(replace(clips, positions=swapped))["position_error"] > 3 > 0.1 > table(clips)["position_error"]


def test_no_frame_after_the_eighth_reaches_the_prediction(clips):
    blanked = clips.frames.copy()
    blanked[:, 8:] = 0
    assert table(replace(clips, frames=blanked))["position_error"] == table(clips)["position_error"]


@pytest.mark.parametrize(("scene", "position", "pixel"), [("gravity", 0.013, 0.002), ("billiards", 0.13, 0.03)])
@pytest.mark.parametrize("outside", [False, True])
def test_the_shipped_models_are_accurate(scene, position, pixel, outside):
    results = stove_pl.evaluate(scene, reference(f"reference_{scene}.npz") if outside else None, frames=0)
    assert results["sequences"] == (100 if outside else 300)
    assert results["position_error"] <= position
    assert results["pixel_error"] <= pixel
    assert results["energy_ratio"] == pytest.approx(1, abs=0.05)


def test_given_and_horizon_choose_the_frames_that_are_scored(clips):
    model = stove_pl.load("billiards")
    write_clips("clips.npz", clips)
    results = stove_pl.evaluate(model, "clips.npz", given=12, horizon=25, frames=0)
    true, predicted = torch.from_numpy(clips.positions[:, 12:37]), model.predict(clips.frames[:, :12], 25).positions
    expected = (reorder(predicted, align(predicted[:, :1], true[:, :1])) - true).norm(dim=-1).mean((0, 2))
    assert results["curves"]["position_error"] == pytest.approx(expected.tolist(), abs=1e-5)
    assert results["position_error"] == pytest.approx(expected.sum().item(), abs=1e-4)
    assert "first 25 predicted frames, after 12 given" in tables.as_text(results)
    assert (
        stove_pl.evaluate(model, "clips.npz", horizon=10, frames=0)["position_error"] == table(clips)["position_error"]
    )
    for asked, advice in [({"given": 1}, "at least 2"), ({"horizon": 93}, "lower --given or --horizon")]:
        with pytest.raises(stove_pl.StoveError, match=advice):
            stove_pl.evaluate(model, "clips.npz", **asked)
