"""The manual's rows for `paper`, its ablations, the baselines and PPO were trained with the release d8b4262.

They hold for as long as today's code has that release's settings, and takes the same first steps with them. This file
uses only what was public then, and recorded `unchanged_recipes.json` with that code:

    git archive d8b4262 | tar -x -C OLD && mv OLD/experiments OLD/src/stove_pl
    OMP_NUM_THREADS=1 PYTHONPATH=OLD/src:OLD/envs python tests/releases/test_unchanged_recipes.py

If a test fails because a recipe was changed on purpose, its rows must be trained again.
"""

import contextlib
import csv
import json
import tempfile
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from torch.optim.optimizer import register_optimizer_step_pre_hook

import stove_pl
from stove_pl.cli import main
from stove_pl.data import Videos

RECORD = Path(__file__).with_name("unchanged_recipes.json")
TABLE = yaml.safe_load((files("stove_pl.experiments") / "reproduce" / "table.yaml").read_text())
ROWS = ["paper", "double-dynamics", "no-velocity", "no-latent", "linear", "supervised", "vrnn", "ddpae", "sqair"]
# A scene, a row, and whether it has the table's short schedule or its published one.
RUNS = [f"billiards {row} table" for row in ROWS] + ["gravity paper table"]
RUNS += [f"billiards {row} published" for row in ("paper", "supervised", "sqair")]
AGENTS = ["ppo", "ppo-states"]
SCENES = ["billiards", "gravity", "avoidance"]
# Parts that a baseline does not build. Their defaults are those of `staged`, and have changed.
UNUSED = {"supervised": {"detector"}} | {row: {"detector", "dynamics"} for row in ("vrnn", "ddpae", "sqair")}
FEW = {"steps": 5, "batch_size": 2, "decay_steps": 2}  # so that every schedule moves within them
TINY = {
    "seed": 3,
    "data": {"train": 4, "validation": 1, "test": 2, "length": 20},
    "joint": FEW,
    "baseline": FEW,
    "long_run.frames": 0,
    "logging": {"wandb": False, "progress": False, "report": False, "every": 1, "validations": 1},
    "trainer.accelerator": "cpu",
}
# At its own rate, each of DDPAE's steps multiplies the difference between two processors' rounding by ten or more.
CALM = {"baseline.lr": 2e-5}
OPTIONS = ("betas", "eps", "amsgrad", "weight_decay", "alpha", "momentum", "centered")  # five steps hardly show them
TINY_AGENT = {"control": {"samples": 64, "round": 32, "episodes": 2}, "ppo": {"environments": 2, "trajectory": 16}}


def presets(scene, row, schedule):
    entry = TABLE["rows"][row]
    budget = [TABLE["budget"], entry.get("budget", {}), entry.get("scenes", {}).get(scene, {})]
    return [scene, *entry["overlays"], *(budget if schedule == "table" else [])]


def flat(settings, prefix=""):
    if not isinstance(settings, dict):
        return {prefix[:-1]: settings}
    return {key: value for name, part in settings.items() for key, value in flat(part, f"{prefix}{name}.").items()}


def settings_of(name):
    """At full size, which the short runs do not have. A row has a set for each scene and schedule."""
    if name in SCENES:
        return [section(stove_pl.configure(name), {"data"})]
    if name in AGENTS:
        return [section(stove_pl.configure("avoidance", name), {"control", "ppo"}, {"control": {"planner"}})]
    configs = [stove_pl.configure(*presets(s, name, plan)) for s in TABLE["scenes"] for plan in ("table", "published")]
    return [section(c, {"model", "stages", *c.stages}, {"model": UNUSED.get(name, set())}) for c in configs]


def section(config, include, exclude=None):
    return flat(config.model_dump(mode="json", include=include, exclude=exclude))


def logged(folder):
    with Path(folder, "metrics.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {name: [float(row[name]) for row in rows if row[name]] for name in rows[0] if "seconds" not in name}


def trained(name):
    """Every logged term, the test scores, and a prediction."""
    layers = *presets(*name.split()), TINY, CALM if "ddpae" in name else {}
    run, test = stove_pl.train(*layers, out="run"), Videos(stove_pl.configure(*layers).data).test
    found = logged("run") | {score: run.results[score] for score in ("position_error", "pixel_error")}
    given = np.concatenate([test.positions, test.velocities], -1) if "supervised" in name else test.frames
    future = run.model.predict(given[:1, :8], 4)
    if future.positions is not None:
        found["positions"] = future.positions[0, -1].flatten().tolist()
    if future.frames is not None:
        found["frame"] = torch.nn.functional.adaptive_avg_pool2d(future.frames[:, -1].squeeze(-1), 3).flatten().tolist()
    return {key: value for key, value in found.items() if value is not None}


def controlled(name):
    """The losses and rewards of two rounds, and the weights that choose the first action."""
    Path("tiny.yaml").write_text(json.dumps(TINY | TINY_AGENT))
    assert main(["control", "avoidance", name, "tiny.yaml", "--out=run"]) == 0
    return logged("run") | {"weights": torch.load("run/policy.pt")["agent"]["policy"]["action_net.weight"][0, :12]}


def outputs_of(name):
    """The optimiser in words, and the numbers by name."""
    used = set()

    def note(optimizer, *arguments):
        for group in optimizer.param_groups:
            used.add(" ".join([type(optimizer).__name__, *(f"{key}={group[key]}" for key in OPTIONS if key in group)]))

    with register_optimizer_step_pre_hook(note):
        numbers = controlled(name) if name in AGENTS else trained(name)
    (optimizer,) = used
    return optimizer, numbers


@pytest.fixture(scope="module")
def released():
    return json.loads(RECORD.read_text())


@pytest.mark.parametrize("name", ROWS + AGENTS + SCENES)
def test_the_settings_are_those_of_the_release(name, released):
    then = {}
    for now, changes in zip(settings_of(name), released["settings"][name], strict=True):
        then |= changes  # from the set before
        assert {key: now[key] for key in then} == then


@pytest.mark.filterwarnings("ignore:.*but the model has")  # after so few steps it finds no objects
@pytest.mark.parametrize("name", RUNS + AGENTS)
def test_a_few_steps_give_what_they_gave_in_the_release(name, released):
    optimizer, now = outputs_of(name)
    assert optimizer == released["optimizers"][name]
    for key, then in released["outputs"][name].items():
        np.testing.assert_allclose(now[key], then, rtol=0, atol=1e-3 * np.abs(then).max() + 1e-6, err_msg=key)


def record():
    assert stove_pl.configure("billiards").format == 1, "this is not the code of d8b4262"
    settings, optimizers, outputs = {}, {}, {}
    for name in ROWS + AGENTS + SCENES:
        whole = settings_of(name)
        pairs = zip(whole, [{}, *whole], strict=False)
        settings[name] = [{k: v for k, v in now.items() if (k, v) not in last.items()} for now, last in pairs]
    for name in RUNS + AGENTS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            optimizers[name], numbers = outputs_of(name)
        outputs[name] = {key: [float(f"{x:.6g}") for x in np.ravel(values)] for key, values in numbers.items()}
    sections = (
        f'"{title}": {{\n' + ",\n".join(f'"{name}": {json.dumps(entry)}' for name, entry in entries.items()) + "\n}"
        for title, entries in {"settings": settings, "optimizers": optimizers, "outputs": outputs}.items()
    )
    RECORD.write_text("{" + ",\n".join(sections) + "}\n")


if __name__ == "__main__":
    record()
