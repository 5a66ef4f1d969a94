import json
import signal
from pathlib import Path

import pytest
import wandb

import stove_pl
from stove_pl.errors import Stopped
from stove_pl.loggers.metrics_file import read_metrics
from stove_pl.loggers.wandb_run import WandbRun
from stove_pl.runtime.signals import StopRequest
from support.processes import PROBES, stove
from support.wandb_file import read_run


def test_without_a_login_a_stopped_and_resumed_run_is_one_offline_run(monkeypatch):
    for name in ("WANDB_MODE", "WANDB_API_KEY"):
        monkeypatch.delenv(name, raising=False)
    nobody = {"HOME": Path.cwd(), "NETRC": "none", "WANDB_BASE_URL": "http://127.0.0.1:9"}
    command = ["train", "billiards", "smoke", "--out=run", "--logging.report=false", PROBES]
    assert "wandb sync" in stove(*command, status=143, PROBE_SIGNAL="7:SIGTERM:0", **nobody).stderr
    stove(*command, **nobody)
    parts = [read_run(file) for file in sorted(Path("run/wandb").glob("offline-run-*/*.wandb"))]
    assert [part["id"] for part in parts] == [json.loads(Path("run/run.json").read_text())["id"]] * 2
    assert [row["_step"] for part in parts for row in part["history"]] == list(range(2, 19, 2))


def test_a_trial_of_a_wandb_sweep_keeps_the_agents_id_and_gets_its_own_folder():
    Path("trial.yaml").write_text("wandb_version: 1\ndynamics.lr: {value: 1.0e-05}\n")
    agent = {"WANDB_SWEEP_ID": "sweep1", "WANDB_RUN_ID": "trial1", "WANDB_SWEEP_PARAM_PATH": "trial.yaml"}
    assert "W&B failed" not in stove("train", "billiards", "smoke", "--dynamics.lr=1e-05", **agent).stderr
    (file,) = Path("runs").glob("billiards-smoke-trial1-*/wandb/offline-run-*/*.wandb")
    run = read_run(file)
    assert (run["id"], run["config"]["dynamics.lr"]) == ("trial1", 1e-5)
    assert run["history"][-1]["val/pixel_error"] > 0


def test_a_failure_of_wandb_does_not_cost_the_training(monkeypatch, caplog):
    def fail(**settings):
        raise OSError("no service")

    monkeypatch.setattr(wandb, "init", fail)
    run = stove_pl.train("billiards", "smoke")
    assert caplog.text.count("W&B failed") == 1
    assert read_metrics(run.folder / "metrics.csv")[-1]["step"] == 18


@pytest.mark.parametrize(
    ("name", "probe"),
    [
        ("SIGTERM", {"PROBE_SIGNAL": "2:SIGTERM:0"}),
        ("SIGUSR1", {"PROBE_SIGNAL": "2:SIGUSR1:0"}),
        ("SIGTERM", {"PROBE_STUCK": "stove_pl.training.session:build_model"}),
    ],
)
def test_a_preempted_trial_is_marked_and_ends_by_the_signal(name, probe):
    Path("trial.yaml").write_text("wandb_version: 1\n")
    agent, number = (
        {"WANDB_SWEEP_ID": "s", "WANDB_RUN_ID": "t", "WANDB_SWEEP_PARAM_PATH": "trial.yaml"},
        signal.Signals[name],
    )
    said = stove("train", "billiards", "smoke", PROBES, status=-number, **agent, **probe).stderr
    assert ("send USR1" in said) == (name == "SIGTERM")
    (run,) = map(read_run, Path("runs").glob("*/wandb/offline-run-*/*.wandb"))
    assert (run["preempting"], run["exit_codes"]) == (True, [128 + number])


def test_a_trial_that_wandb_stops_is_not_handed_out_again(monkeypatch):
    monkeypatch.setattr("stove_pl.loggers.wandb_run.sweep_trial", lambda: "trial")
    with (
        StopRequest() as stop,
        pytest.raises(Stopped),
        WandbRun(Path(), "id", stove_pl.configure("billiards")) as logger,
    ):
        settings = logger._run.settings
        settings.stop_fn()
        stop.check("by Hyperband")
    assert (settings.resume, settings.finish_timeout) == ("allow", 45)
    (run,) = map(read_run, Path("wandb").glob("offline-run-*/*.wandb"))
    assert (run["preempting"], run["exit_codes"]) == (False, [0])


def test_training_inside_the_callers_run_logs_into_it_and_leaves_it_open():
    with wandb.init(mode="offline", dir=Path.cwd(), config={"mine": 1}) as outer:
        for seed in (0, 1):
            stove_pl.train("billiards", "smoke", {"logging.report": False}, seed=seed)
        assert wandb.run is outer
        assert (outer.config["mine"], outer.config["seed"], outer.config["dynamics.steps"]) == (1, 1, 6)
        outer.log({"afterwards": 1})
    (run,) = map(read_run, Path().rglob("offline-run-*/*.wandb"))
    assert sum("val/pixel_error" in row for row in run["history"]) == 2
    assert (run["history"][-1]["afterwards"], run["exit_codes"]) == (1, [0])
