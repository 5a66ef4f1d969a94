import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import stove_pl
from stove_pl.baselines.catalogue import BASELINES
from stove_pl.cli import main
from stove_pl.config.checking import BUILT_IN
from stove_pl.config.stages import SECTIONS
from stove_pl.data import Videos
from stove_pl.models.catalogue import DETECTORS, DYNAMICS, TRACKERS
from stove_pl.modules.catalogue import all_stages, is_built_in


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("trian gravity", "did you mean 'train'?"),
        ("train", "see 'stove train --help'"),
        ("train gravty", "did you mean 'gravity'?"),
        ("train smoke", "give a scene"),
        ("train gravity mine.yaml", "'mine.yaml' does not exist"),
        ("train gravity dynamics.lr=1", "--dynamics.lr=1"),
        ("train gravity --sed 1", "did you mean '--seed'?"),
        ("train gravity --dynamics.stpes=1", "did you mean 'dynamics.steps'?"),
        ("train gravity --dynamic.steps=1", "did you mean 'dynamics.steps'?"),
        ("train gravity --dynamics.steps", "has no value"),
        ("train gravity --dynamics.steps=many", "valid integer"),
        ("train gravity --dynamics.steps=2.5", "valid integer"),
        ("train gravity --dynamics.steps=true", "should be a number"),
        ("train gravity --dynamics.lr=-1", "greater than 0"),
        ("train gravity --dynamics.lr=nan", "finite"),
        ("train gravity --dynamics=3", "group of settings"),
        ("train gravity --model.dynamics=grpah", "did you mean 'graph'?"),
        ("train gravity --model.dynamics.hiden=3", "did you mean 'model.dynamics.hidden'?"),
        ("train gravity --model.filter=gian", "did you mean 'gain'?"),
        ("train gravity --data.scene.radius=0", "radius must be greater than 0"),
        ("train gravity --data.path=clips.npz", "does not exist"),
        ("train gravity --stages=dynamcs", "did you mean 'dynamics'?"),
        ("train gravity --stages=dynamics", "--init MODEL"),
        ("train gravity --stages=discover,dynamics", "no stage trains the sprite"),
        ("train gravity --stages=discover,sharpen", "no stage trains the dynamics"),
        ("train gravity --model.observation=supair", "the stage 'sharpen' trains a sprite"),
        ("train gravity --init gravty", "did you mean 'gravity'?"),
        ("train gravity smoke --init billiards", "start from a model of the same kind of video"),
        ("train gravity paper smoke --init gravity", "pass --model.detector.name=glimpse"),
        ("train gravity --imports=nowhere", "cannot import 'nowhere'"),
        ("train gravity --trainer.devices=3", "make it a multiple of 3"),
        ("train gravity --trainer.accelerator=cuda", "--trainer.accelerator=cpu"),
        ("train gravity --trainer.num_nodes=2", "torchrun"),
        ("evaluate biliards", "did you mean 'billiards'?"),
        ("evaluate .", "holds no model.ckpt"),
        ("evaluate gravity --jsno", "did you mean '--json'?"),
        ("generate gravity --out clips.np", "clips.npz"),
        ("train video", "--data.path=CLIPS.npz"),
        ("train gravity smoke --stages=sharpen,dynamics,reward", "no rewards"),
        ("train avoidance smoke --model.reward=shared", "--model.reward=pair"),
        ("train avoidance ppo", "stove control"),
        ("train gym --data.scene.id=Pendulum-v1 --data.scene.crop=0,0,600,20", "beyond the 500 x 500 pixels"),
        ("plan simulator arcade", "only the avoidance task has a simulator"),
        ("plan avoidance arcade", "the model knows 9 actions, but the task has 3 actions"),
        ("plan random gravity", "no environment to act in"),
        ("plan random gym", "--data.scene.id=VALUE"),
        ("control gravity", "no environment to act in"),
        ("plan gravity", "has learned no actions"),
        ("plan simulatr", "did you mean 'simulator'?"),
        ("plan avoidance --planner=mtcs", "did you mean 'mcts'?"),
        ("train arcade online", "run it with 'stove control'"),
        ("train arcade --model.dynamics=rules", "use the overlay 'online'"),
        ("control arcade online --model.dynamics=pair", "needs its own model.dynamics"),
        ("control arcade online --init avoidance", "starts from nothing"),
        ("control arcade online --control.samples=200000", "at most 100,000"),
        ("control arcade online --control.planner=cme", "unknown planner 'cme'"),
        ("control gym online --data.scene.id=Pendulum-v1 --control.planner=held", "needs discrete actions"),
        ("control gravity online", "no environment to act in"),
        ("play billiards", "has learned no actions"),
        ("report .", "no results.json"),
        ("import clip.mp4 --out clips.npz", "does not exist"),
        ("sweep gravty", "did you mean 'gravity'?"),
        ("sweep gravity --trials 0", "at least 1"),
    ],
)
def test_bad_input_gets_one_line_of_advice_and_leaves_nothing_behind(refusal, command, advice):
    assert advice in refusal(*command.split())
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("seed: [1", "not valid YAML"),
        ("- seed", "'key: value'"),
        ("seed: 1\nseed: 2", "twice"),
        ("format: 99", "newer"),
    ],
)
def test_a_bad_config_file_is_explained(refusal, content, advice):
    Path("mine.yaml").write_text(content)
    assert advice in refusal("train", "gravity", "mine.yaml")


def test_generate_writes_a_runs_clips_and_evaluate_scores_them(capsys, refusal):
    assert main(["generate", "billiards", "smoke", "--split", "test", "--out", "clips.npz"]) == 0
    expected = Videos(stove_pl.configure("billiards", "smoke").data).test
    assert np.array_equal(np.load("clips.npz")["frames"], expected.frames[..., 0])
    assert "exists" in refusal("generate", "gravity", "--out", "clips.npz")
    assert "(B, T, 50, 50)" in refusal("evaluate", "gravity", "--data", "clips.npz")

    assert main(["evaluate", "billiards", "--data", "clips.npz", "--json", "--frames=100"]) == 0
    results = json.loads(capsys.readouterr().out)
    assert results["sequences"] == 4
    assert results["position_error"] < results["published"]["position_error"] < results["linear"]["position_error"]


EARLY = {
    "train gravty": "did you mean 'gravity'?",
    "train gravity --dynamics.stpes=1": "did you mean 'dynamics.steps'?",
    "train gravity --dynamics.lr=-1": "greater than 0",
    "train gravity --model.dynamics=grpah": "did you mean 'graph'?",
    "train gravity --stages=dynamcs": "did you mean 'dynamics'?",
    "train gravity --init gravty": "did you mean 'gravity'?",
    "train gravity --data.train=2000000": "at most 1,000,000",
    "train video --data.path=clip.mp4": "does not exist",
    "control avoidance onlin": "did you mean 'online'?",
    "generate gravty --out clips.npz": "did you mean 'gravity'?",
    "evaluate biliards": "did you mean 'billiards'?",
    "evaluate billiards --data clips.npz": "does not exist",
    "predict gravity clip.mp4 --out future.gif": "does not exist",
    "track clip.mp4 --out tracks.csv": "does not exist",
    "explain clip.mp4": "does not exist",
    "explain gravty": "did you mean 'gravity'?",
    "import clip.mp4 --out clips.npz": "does not exist",
    "plan simulatr": "did you mean 'simulator'?",
    "play avoidnce": "did you mean 'avoidance'?",
    "report run": "does not exist",
    "sweep gravty": "did you mean 'gravity'?",
    "reproduce smok": "did you mean 'smoke'?",
}


def test_mistakes_are_refused_before_any_slow_import():
    code = (
        "import sys; from stove_pl.cli import main\n"
        "assert {main(command.split()) for command in sys.argv[1:]} == {1}\n"
        "assert not {'torch', 'numba', 'pandas'} & set(sys.modules)"
    )
    ended = subprocess.run([sys.executable, "-c", code, *EARLY], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    for line, advice in zip(ended.stderr.splitlines(), EARLY.values(), strict=True):
        assert advice in line


def test_the_names_that_are_checked_early_are_those_of_the_catalogues():
    stages = {name: stage for name, stage in all_stages().items() if is_built_in(stage)}
    assert set(BUILT_IN["stage"]) == set(stages)
    assert {name: stage.Settings for name, stage in stages.items() if hasattr(stage, "Settings")} == SECTIONS
    for registry in (BASELINES, DETECTORS, DYNAMICS, TRACKERS):
        own = {name for name, part in registry.factories.items() if part.__module__.startswith("stove_pl.")}
        assert set(BUILT_IN[registry.key]) == own
