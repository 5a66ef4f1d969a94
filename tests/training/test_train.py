import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import stove_pl
from stove_pl.cli import main
from stove_pl.data import Videos
from stove_pl.loggers.metrics_file import read_metrics
from stove_pl.models import Dynamics
from stove_pl.modules import DynamicsModule
from stove_pl.perception.glimpse import GlimpseDetector
from stove_pl.state import Gaussian, Motion
from support import QUIET, REPORT, assert_same_weights, coloured_discs
from support.processes import SILENT

ALL_STAGES = {"stages": "discover,sharpen,dynamics,joint"}


def contents(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()}


def test_a_run_folder_holds_what_the_manual_says(smoke_run):
    expected = {"config.yaml", "metrics.csv", "model.ckpt", "results.json", "rollout.gif", "report.html"}
    assert expected <= {path.name for path in smoke_run.folder.iterdir()}
    assert json.loads((smoke_run.folder / "results.json").read_text()) == smoke_run.results
    assert stove_pl.evaluate(smoke_run) == smoke_run.results
    history = read_metrics(smoke_run.folder / "metrics.csv")
    assert [row["step"] for row in history] == list(range(2, 19, 2))
    assert {"val/position_error", "val/pixel_error", "val/kinetic_energy", "val/position_error_at_10"} <= set(
        history[-1]
    )


def test_the_report_is_self_contained_and_keeps_names_as_text():
    run = stove_pl.train("billiards", "smoke", QUIET, REPORT, recipe="<script>", out="<b onclick=x>")
    page = (run.folder / "report.html").read_text()
    assert [link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:"] * (page.count("<img") + 1)
    assert "&lt;b onclick=x&gt;" in page
    assert "<script" not in page


def test_rerunning_a_finished_run_prints_its_results_and_writes_nothing(smoke_run, capsys):
    before = contents(smoke_run.folder)
    assert main(["train", "billiards", "smoke", f"--out={smoke_run.folder}"]) == 0
    assert re.search(
        r"This model \(staged\).*\nLinear baseline.*\n.*\nSTOVE, as published +0.418 +0.240", capsys.readouterr().out
    )
    assert contents(smoke_run.folder) == before


def test_other_settings_and_other_peoples_folders_are_refused(smoke_run, refusal):
    before = contents(smoke_run.folder)
    message = refusal("train", "billiards", "smoke", "--dynamics.lr=0.5", "--out", smoke_run.folder)
    assert "dynamics.lr=0.02, not 0.5" in message
    assert "--init" in message
    assert contents(smoke_run.folder) == before
    Path("config.yaml").write_text("mine")
    assert "not part of a run" in refusal("train", "billiards", "smoke", "--out", ".")
    assert Path("config.yaml").read_text() == "mine"


def test_the_seed_alone_decides_the_weights(smoke_run):
    torch.manual_seed(123)
    same, other = (stove_pl.train("billiards", "smoke", QUIET, seed=seed) for seed in (0, 1))
    assert re.fullmatch(r"runs/billiards-smoke-seed1-\w{8}", str(other.folder))
    assert_same_weights(same, smoke_run)
    with pytest.raises(AssertionError):
        assert_same_weights(same, other)


def test_a_short_run_learns_to_see_and_to_predict():
    short = {
        "data": {"train": 100, "validation": 8, "test": 50, "length": 40},
        "logging.validations": 1,
        "long_run.frames": 0,
    }
    steps = {
        "discover": {"steps": 30},
        "sharpen": {"steps": 500},
        "dynamics": {"steps": 150, "batch_size": 64, "horizons": [[3, 2]]},
    }
    results = stove_pl.train("billiards", QUIET, short, steps).results
    assert results["detection_error"] < 0.003
    assert results["position_error"] < 0.3 * results["linear"]["position_error"]
    assert results["pixel_error"] < 0.3 * results["linear"]["pixel_error"]


@pytest.mark.parametrize("recipe", [ALL_STAGES, "paper"])
def test_one_object_in_batches_of_one(recipe):
    ones = {f"{stage}.batch_size": 1 for stage in ("discover", "sharpen", "dynamics", "joint")}
    run = stove_pl.train("billiards", recipe, "smoke", QUIET, ones, {"data.scene.objects": 1, "data.test": 1})
    assert run.results["position_error"] > 0
    assert run.results["published"] is None


@pytest.mark.parametrize("recipe", [ALL_STAGES, "paper"])
def test_coloured_wide_frames_with_unequal_objects(recipe):
    frames, positions = coloured_discs(clips=8, length=24)
    np.savez("discs.npz", frames=frames, positions=positions)
    run = stove_pl.train(recipe, "smoke", QUIET, data={"path": "discs.npz", "objects": 2})
    future = run.model.predict(frames[:1, :8], 4)
    assert future.frames.shape == (1, 4, 24, 40, 3)
    assert future.positions.isfinite().all()
    if recipe != "paper":
        assert run.results["detection_error"] < 0.1


def test_mixed_precision_trains():
    run = stove_pl.train("billiards", "smoke", QUIET, ALL_STAGES, {"trainer.precision": "bf16-mixed"})
    assert run.results["detection_error"] < 0.05


@stove_pl.register_dynamics("test-damped")
class Damped(Dynamics):
    def __init__(self, spec, *, keep: float = 1.0):
        super().__init__()
        self.keep = torch.nn.Parameter(torch.tensor(keep))

    def forward(self, state, action):
        velocity, std = self.keep * state.velocity, torch.full_like(state.velocity, 0.01)
        return Motion(
            Gaussian(state.position + velocity, std), Gaussian(velocity, std), Gaussian(state.latent, state.latent)
        )


def test_new_dynamics_from_outside_the_package_on_a_stored_detector(smoke_run):
    own = {"model.dynamics": {"name": "test-damped", "keep": 0.5}}
    run = stove_pl.train("billiards", "smoke", QUIET, own, init=str(smoke_run.folder), stages="dynamics")
    model = stove_pl.load(run)
    assert isinstance(model.dynamics, Damped)
    assert 0.5 < model.dynamics.keep < 0.6
    assert_same_weights(model.detector.state_dict(), smoke_run.model.detector.state_dict())
    steps = model.predict(Videos(stove_pl.configure("billiards", "smoke").data).test.frames[:, :8], 3).positions.diff(
        dim=1
    )
    torch.testing.assert_close(steps[:, 1], model.dynamics.keep * steps[:, 0])


def test_a_loss_that_is_not_finite_stops_the_run_and_keeps_the_last_good_checkpoint(refusal):
    flags = ["--logging.wandb=false", "--logging.progress=false", "--logging.checkpoint_seconds=0", "--out=run"]
    assert "lower --dynamics.lr" in refusal("train", "billiards", "smoke", "--dynamics.lr=1e30", *flags)
    assert not Path("run/results.json").exists()
    assert all(tensor.isfinite().all() for tensor in stove_pl.load("run").state_dict().values())


@pytest.mark.parametrize("spoilt", ["loss", "gradient"])
def test_one_bad_batch_is_skipped_and_counted(monkeypatch, caplog, spoilt):
    objective, weights = DynamicsModule.objective, {}

    def once_bad(module, batch):
        terms = objective(module, batch)
        weights[module.step] = torch.nn.utils.parameters_to_vector(module.trained).detach().clone()
        if module.step == 2 and module.training:
            terms["loss"] = terms["loss"] + (torch.nan if spoilt == "loss" else (0 * terms["loss"]).sqrt())
        return terms

    monkeypatch.setattr(DynamicsModule, "objective", once_bad)
    run = stove_pl.train("billiards", "smoke", QUIET, init="billiards", stages="dynamics")
    assert [torch.equal(weights[step], weights[step + 1]) for step in range(5)] == [False, False, True, False, False]
    assert read_metrics(run.folder / "metrics.csv")[-1]["dynamics/skipped"] == 1
    assert "skipped 1 of its steps" in caplog.text


def test_the_steps_follow_the_data_unless_they_are_given():
    def steps(frames, *layers):
        return stove_pl.configure("billiards", *layers).dynamics.for_frames(frames).steps

    assert [steps(frames) for frames in (200, 50000, 10**7)] == [60, 240, 240]
    assert steps(200, "video") < steps(10**5, "video") / 2
    assert steps(200, {"dynamics.steps": 77}) == steps(200, "video", {"dynamics.steps": 77}) == 77
    scaled = {"dynamics": {"steps": 8, "full_frames": 16 * 16 * 24}}
    assert (
        stove_pl.train("billiards", "smoke", QUIET, scaled, init="billiards", stages="dynamics").results["steps"] == 4
    )


def test_no_training_frame_is_detected_twice_by_the_finished_detector(monkeypatch):
    forward, frames = GlimpseDetector.forward, []
    monkeypatch.setenv("STOVE_CACHE", "cache")
    monkeypatch.setattr(
        GlimpseDetector, "forward", lambda self, *seen: frames.append(len(seen[0])) or forward(self, *seen)
    )
    stove_pl.train("billiards", "smoke", QUIET, REPORT, {"data.length": 40}, init="billiards", stages="dynamics")
    assert frames[:2] == [16 * 40, 4 * 40]  # all of the training and the validation clips
    # Of the test clips: the given frames, all frames for MOTA, and G-SWM's given ones.
    assert frames[2:] == [4 * 8, 4 * 40, 4 * 10]


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:999])])
def test_a_lost_model_is_restored_from_the_last_checkpoint(smoke_run, refusal, damage):
    command = ["train", "billiards", "smoke", "--out=run", *SILENT]
    shutil.copytree(smoke_run.folder, "run")
    damage(Path("run/model.ckpt"))
    assert "model.ckpt" in refusal("evaluate", "run")
    assert main(command) == 0
    assert_same_weights("run/model.ckpt", smoke_run)
    assert json.loads(Path("run/results.json").read_text())["position_error"] == smoke_run.results["position_error"]
    damage(Path("run/model.ckpt"))
    shutil.rmtree("run/checkpoints")
    assert "no checkpoint is left" in refusal(*command)


@pytest.mark.parametrize("name", ["run.json", "results.json"])
@pytest.mark.parametrize(
    "content", ['{"format": 1}', '{"format": 1, "curves": {}, "settings": []}', "[1]", '{"format": 1e999}']
)
def test_a_record_that_was_edited_is_refused_in_one_line(smoke_run, refusal, name, content):
    shutil.copytree(smoke_run.folder, "run")
    Path("run", name).write_text(content)
    assert f"{name} is damaged" in refusal("train", "billiards", "smoke", "--out=run")
    if name == "results.json":
        assert f"{name} is damaged" in refusal("report", "run")


@pytest.mark.parametrize(
    ("scene", "networks", "share", "error"),
    [("billiards", [], 1 / 6, 0.03), ("gravity", ["scene network"], 1 / 2, 0.05)],
)
def test_where_laws_reach_the_noise_only_the_networks_that_are_needed_train(scene, networks, share, error):
    few = {"data": {"train": 40, "validation": 8, "test": 16, "length": 60}, "long_run.frames": 0}
    settings = [scene, QUIET, few, {"init": scene, "stages": "dynamics", "dynamics.batch_size": 64}]
    run = stove_pl.train(*settings)
    assert [term.name for term in run.model.dynamics.networks if term.phase == "force"] == networks
    assert run.results["steps"] == round(share * stove_pl.configure(*settings).dynamics.for_frames(40 * 60).steps)
    assert run.results["position_error"] < error


def test_steps_that_the_user_gives_are_all_taken_although_the_laws_reach_the_noise():
    few = {"data": {"train": 40, "validation": 8, "test": 4, "length": 60}, "long_run.frames": 0}
    run = stove_pl.train("billiards", QUIET, few, init="billiards", stages="dynamics", dynamics={"steps": 9})
    assert (run.model.dynamics.laws.findings.reaches_noise, run.results["steps"]) == (True, 9)
