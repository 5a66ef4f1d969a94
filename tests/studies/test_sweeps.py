import json
import signal
from pathlib import Path

import pytest
import yaml
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

import stove_pl
from stove_pl.cli import main
from stove_pl.cli.training import parse_training
from stove_pl.config.presets import read_yaml, shipped
from stove_pl.config.schema import flatten
from stove_pl.config.validation import validate
from stove_pl.studies.sweep_file import SweepFile
from support.processes import SILENT, Forked, finish, wait_for


def arrive(arguments, values):
    """The settings of a trial, given as wandb's own agent code gives them."""
    flags = create_sweep_command_args({"args": {name: {"value": value} for name, value in values.items()}})["args"]
    settings = flatten(stove_pl.configure(*parse_training([*arguments, *flags])[0]).model_dump(mode="json"))
    return {name: settings[name] for name in values}


def test_an_agents_values_arrive_with_their_types():
    given = {
        "dynamics.lr": 1e-05,
        "model.dynamics.mirror": False,
        "data.linear_bound": None,
        "dynamics.horizons": [[3, 2]],
    }
    given |= {"dynamics.batch_size": 32.0, "stages": ["sharpen", "dynamics"], "logging.project": "1e3"}
    assert json.dumps(arrive(["gravity"], given)) == json.dumps(given | {"dynamics.batch_size": 32})


@pytest.mark.parametrize("name", shipped("sweeps"))
def test_a_shipped_sweep_file_gives_valid_trials(name):
    path = shipped("sweeps")[name]
    search, history = validate(SweepFile, read_yaml(path)), []
    assert (search.metric.name, search.metric.goal) == ("val/pixel_error", "minimize")
    # W&B reads the file with PyYAML, for which 1e-3 is text.
    assert not [p for p in yaml.safe_load(path.read_text())["parameters"].values() if isinstance(p.get("min"), str)]
    for trial in range(6):
        history.append((point := search.propose(history), float(trial)))
        values = {name: parameter.at(point[name]) for name, parameter in search.parameters.items()}
        assert arrive(search.arguments, values) == values
    assert len({str(point) for point, _ in history}) == 6


def test_the_bayesian_search_uses_its_results():
    file = {"method": "bayes", "command": ["train", "${args}"], "parameters": {"x": {"min": 0.0, "max": 1.0}}}
    search, history = validate(SweepFile, file), []
    for _ in range(30):
        history.append((point := search.propose(history), abs(point["x"] - 0.9)))
    assert sorted(error for _, error in history[15:])[7] < 0.2  # random search's median is 0.4


def write_sweep(parameters):
    command = [
        "${env}",
        "stove",
        "train",
        "billiards",
        "smoke",
        "--init=billiards",
        "--stages=dynamics",
        *SILENT,
        "${args}",
    ]
    Path("mine.yaml").write_text(yaml.safe_dump({"method": "grid", "command": command, "parameters": parameters}))


def test_a_misspelt_parameter_is_refused_before_any_trial(refusal):
    write_sweep({"dynamics.lrr": {"values": [1]}})
    assert "did you mean 'dynamics.lr'?" in refusal("sweep", "mine.yaml")


def test_an_interrupted_sweep_finishes_ranks_its_trials_and_passes_over_a_failure(forked_jobs, capsys):
    write_sweep({"dynamics.lr": {"values": [1e-6, 3e-2, 1e30]}, "model.dynamics.hidden": {"values": [8, 16]}})
    command = ["sweep", "mine.yaml", "--out=sweep", "--parallel=2"]
    process = Forked(*command)  # whose trials start as they do for a user
    wait_for(Path("sweep/trial-0002.json").exists, process)
    process.send_signal(signal.SIGINT)
    assert "run the same command" in finish(process, 130).stderr
    finished = {path: path.stat().st_mtime_ns for path in Path("sweep").glob("*/results.json")}

    assert main(command) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("trial-")]
    assert [row[2].removeprefix("--dynamics.lr=") for row in rows] == ["0.03"] * 2 + ["1e-06"] * 2 + ["1e+30"] * 2
    assert [row[1] for row in rows[4:]] == ["failed"] * 2
    assert stove_pl.configure("sweep/best.yaml").dynamics.lr == 0.03
    assert finished
    assert finished == {path: path.stat().st_mtime_ns for path in finished}


def test_a_range_of_billions_is_not_listed():
    command, parameters = ["stove", "train", "gravity", "${args}"], {"seed": {"min": 0, "max": 2**31 - 1}}
    random, grid = (SweepFile(method=method, command=command, parameters=parameters) for method in ("random", "grid"))
    assert 0 <= int(random.flags(random.propose([]))[0].removeprefix("--seed=")) < 2**31
    assert grid.flags(grid.propose([({}, None)] * 3)) == ["--seed=3"]


def test_a_missing_method_gets_advice_that_works(refusal):
    Path("mine.yaml").write_text('command: [stove, train, gravity, "${args}"]\nparameters: {seed: {values: [1]}}\n')
    assert "add a line 'method: random' to mine.yaml" in refusal("sweep", "mine.yaml")


def test_a_sweep_does_not_go_on_with_an_edited_overlay(refusal, monkeypatch):
    monkeypatch.setattr("stove_pl.studies.sweep._work", lambda *_: signal.raise_signal(signal.SIGINT))
    Path("mine.yaml").write_text("sharpen.lr: 0.001")
    assert main(["sweep", "gravity", "mine.yaml"]) == 130
    Path("mine.yaml").write_text("sharpen.lr: 0.001  # only a comment is new")
    assert main(["sweep", "gravity", "mine.yaml"]) == 130
    Path("mine.yaml").write_text("dynamics.prune: false")
    assert "dynamics.prune=True, not False" in refusal("sweep", "gravity", "mine.yaml")


def test_the_hyperband_sweep_reports_often_enough_for_its_brackets():
    search = validate(SweepFile, read_yaml(shipped("sweeps")["gravity-hyperband"]))
    config, rule = stove_pl.configure(*parse_training(search.arguments)[0]), search.early_terminate
    assert len(config.stages) == 1
    assert config.logging.validations == rule["min_iter"] * rule["eta"] ** 2
