import tracemalloc

import numpy as np
import pytest
import torch

import stove_pl
from stove_envs import Billiards, Gravity
from stove_pl.data import Videos
from stove_pl.evaluation.metrics import Coverage, Plausibility, RewardQuality
from stove_pl.physics.conservation import Conservation
from stove_pl.report import tables


@pytest.mark.parametrize(
    ("scene", "conserved"),
    [
        (Billiards(), True),
        (Billiards(speed_range=2), True),
        (Billiards(objects=6, radius=1), True),
        (Billiards(friction=0.0002), False),
        (Billiards(fall=0.01), False),
        (Gravity(), False),
    ],
)
def test_energy_is_imposed_only_where_the_tracks_conserve_it(scene, conserved):
    position = torch.from_numpy(scene.in_frame(scene.trajectories(64, 100, np.random.default_rng(0)))[0])
    law = Conservation()
    law.test(position + 2e-4 * torch.randn_like(position), torch.ones(64, scene.objects, 1))
    assert law.imposed == conserved


def test_plausibility_on_a_path_worked_out():
    gaps = torch.tensor([5.0, 4.0, 3.0, 2.1, 3.0, 2.5, 3.0, 1.7, 3.0, 11.0])
    path = torch.zeros(1, 10, 2, 2)
    path[0, :, 1, 0] = gaps / 10
    assert Plausibility(0.1, torch.ones(2))(path) == {"overlap": 1 / 8, "escape": 1 / 8, "collisions": 2 / 8}


def test_coverage_is_nominal_when_the_truth_is_another_sample():
    draws = torch.randn(Coverage.SAMPLES + 1, 4000, 1, 3, 2)
    assert Coverage(1)(draws[1:], draws[0]) == pytest.approx(0.9, abs=0.01)
    assert Coverage(1)(0.3 * draws[1:], draws[0]) < 0.5


def test_reward_quality_on_a_case_worked_out():
    chance, outcome = torch.tensor([[0.95], [0.95], [0.05], [0.05], [0.05]]), torch.tensor([[1.0], [0], [1], [1], [0]])
    quality = {name: curve.item() for name, curve in RewardQuality(1)(chance, outcome).items()}
    assert quality == pytest.approx(
        {"reward_precision": 1 / 2, "reward_recall": 1 / 3, "reward_calibration": (0.9 + 1.85) / 5}
    )


@pytest.mark.parametrize("name", ["billiards", "energies", "multiball"])
def test_the_shipped_billiards_models_keep_each_sequences_energy_and_say_how(name):
    results = stove_pl.evaluate(name, frames=1000, sequences=16)
    model, free, simulator = (results["long_run"]["runs"][run] for run in ("model", "uncorrected", "simulator"))
    assert model["curves"]["energy_kept"][-1] >= 0.9
    assert model["overlap"] + model["escape"] < 0.002
    assert model["collisions"] == pytest.approx(simulator["collisions"], rel=0.2)
    assert free["energy"] != model["energy"]
    assert results["position_error"] < results["linear"]["position_error"] / 3
    assert results["coverage"] == pytest.approx(0.9, abs=0.07)
    assert "held by a correction" in tables.as_text(results)


def test_gravity_stays_plausible_without_any_imposed_law():
    results = stove_pl.evaluate("gravity", frames=1000, sequences=300)
    assert results["imposed_law"] is None
    model, simulator = (
        {name: np.mean(curve[5:]) for name, curve in run["curves"].items()}
        for run in results["long_run"]["runs"].values()
    )
    assert model["overlap"] < 2 * simulator["overlap"]
    assert model["escape"] < 2 * simulator["escape"]
    assert model["energy"] == pytest.approx(simulator["energy"], rel=0.3)


def test_a_rollout_keeps_no_graph_and_no_earlier_state():
    model, frames = (
        stove_pl.load("billiards"),
        Videos(stove_pl.configure("billiards", "smoke").data).test.frames[:1, :8],
    )

    def peak(steps):
        tracemalloc.start()
        assert model.predict(frames, steps, render=False).positions.grad_fn is None
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    short = peak(20)
    assert peak(200) < short + 20_000
