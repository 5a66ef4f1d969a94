import json
import signal
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import stove_pl
from stove_envs import Billiards
from stove_pl.cli import main
from stove_pl.loggers.metrics_file import read_metrics
from stove_pl.modules import Estimator, StageModule, catalogue
from support import QUIET, ROOT, assert_same_weights
from support.processes import SILENT, on_ranks, stove

MINE, PROBES = (str(ROOT / "tests" / "support" / name) for name in ("mine.py", "probes.py"))
COMMAND = ["train", "billiards", "smoke", "--init=billiards", "--stages=probe", f"--imports={MINE},{PROBES}", *SILENT]


def test_it_trains_on_two_ranks_resumes_exactly_and_loads_without_its_code():
    command = [*COMMAND, "--probe.weight=2", "--trainer.strategy=ddp"]
    stove(*command, "--trainer.devices=2", "--out=whole", PROBE_WEIGHTS="probed")
    assert_same_weights(*(torch.load(f"probed/weights-probe-{rank}") for rank in (0, 1)))
    on_ranks(2, *command, "--out=stopped", status=128 + signal.SIGTERM, PROBE_SIGNAL="3:SIGTERM:1")
    on_ranks(2, *command, "--out=stopped")
    assert_same_weights("stopped", "whole")
    assert {"probe/loss", "probe/bias", "val/pixel_error"} <= set(read_metrics(Path("whole/metrics.csv"))[-1])

    shipped, trained = stove_pl.load("billiards"), stove_pl.load("whole")
    assert_same_weights(shipped.detector.state_dict(), trained.detector.state_dict())
    assert not torch.equal(shipped.dynamics.scene_forces.uniform, trained.dynamics.scene_forces.uniform)
    assert trained.rest == 16
    assert json.loads(stove("evaluate", "whole", "--json").stdout) == json.loads(Path("whole/results.json").read_text())


def test_a_stage_without_gradients_is_listed_like_any_other_and_its_result_is_stored(monkeypatch):
    monkeypatch.setattr(catalogue, "_REGISTERED", dict(catalogue.all_stages()))
    fitted = []

    @stove_pl.register_stage("grey")
    class GreyBackground(Estimator):
        trains = ("backdrop",)

        def fit(self, model, videos):
            fitted.append(len(videos.train.frames))
            model.backdrop.image.fill_(0.25)

    for _ in range(2):
        stove_pl.train("billiards", "smoke", QUIET, init="billiards", stages="grey", out="run")
    assert fitted == [16]
    assert (stove_pl.load("run").backdrop.image == 0.25).all()


def test_a_sweep_varies_its_settings_and_ranks_them_by_the_mean_over_seeds(forked_jobs, capsys):
    parameters = {"probe.lr": {"values": [0.1, 1e-6]}, "seed": {"values": [0, 1]}}
    sweep = {"method": "grid", "command": ["stove", *COMMAND, "${args}"], "parameters": parameters}
    Path("sweep.yaml").write_text(yaml.safe_dump(sweep))
    assert main(["sweep", "sweep.yaml", "--out=sweep", "--parallel=2", "--model.fit_spread=false"]) == 0
    table = capsys.readouterr().out
    rows = [line.split() for line in table.splitlines() if line.startswith("trial-")]
    assert [(row[0], row[4]) for row in rows] == [("trial-0002", "--probe.lr=1e-06"), ("trial-0000", "--probe.lr=0.1")]
    values = [read_metrics(Path(f"sweep/trial-000{n}/metrics.csv"))[-1]["val/pixel_error"] for n in (0, 1)]
    assert float(rows[1][1]) == pytest.approx(sum(values) / 2, rel=1e-3)
    names = stove("report", "sweep").stdout
    assert "staged (probe.lr=0.1)" in names and "staged (probe.lr=1e-06)" in names


def test_the_manuals_stage_trains_through_the_public_verbs():
    settings = {"imports": str(ROOT / "examples" / "rewind.py"), "rewind": {"steps": 4, "batch_size": 4, "horizon": 2}}
    run = stove_pl.train("billiards", "smoke", QUIET, settings, init="billiards", stages="rewind")
    assert 0 < read_metrics(run.folder / "metrics.csv")[-1]["rewind/loss"] < 0.01
    with pytest.raises(AssertionError):
        assert_same_weights(run.model.dynamics.state_dict(), stove_pl.load("billiards").dynamics.state_dict())
    assert "rewind" not in stove_pl.configure("billiards").model_dump()


def test_networks_that_gave_way_to_laws_come_back_without_changing_a_prediction():
    model, frames = stove_pl.load("billiards"), Billiards().episodes(2, 8, np.random.default_rng(0)).frames
    before = model.predict(frames, 10).positions
    assert not stove_pl.explain(model)["networks"]
    model.dynamics.revive()
    assert stove_pl.explain(model)["networks"]
    torch.testing.assert_close(model.predict(frames, 10).positions, before)


def test_mistakes_are_explained(refusal):
    assert "did you mean 'probe.weight'?" in refusal(*COMMAND, "--probe.wieght=1")
    assert "needs a trained detector" in refusal("train", "billiards", "--stages=probe", f"--imports={MINE}")
    for name, advice in [("data", "has a meaning"), ("a.b", "letters"), ("joint", "already defined")]:
        with pytest.raises(stove_pl.StoveError, match=advice):
            stove_pl.register_stage(name)(type("Mine", (StageModule,), {}))
    with pytest.raises(stove_pl.StoveError, match="must extend StageModule"):
        stove_pl.register_stage("plain")(object)
