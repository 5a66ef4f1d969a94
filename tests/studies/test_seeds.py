import json
import re
import statistics
from pathlib import Path

import numpy as np
import pytest

from stove_pl.cli import main
from stove_pl.studies.ledger import Trial
from stove_pl.studies.sweep import rank
from support import assert_same_weights
from support.processes import SILENT
from support.videos import billiards_video


def test_seeds_are_ordinary_runs_and_end_with_their_mean_and_deviation(smoke_run, forked_jobs, monkeypatch, capsys):
    monkeypatch.setenv("STOVE_CORES", "2")
    command = ["train", "billiards", "smoke", "--seeds", "0,1", "--out=seeds", *SILENT]
    assert main(command) == 0
    printed = capsys.readouterr().out
    errors = [json.loads(Path(f"seeds/seed{seed}/results.json").read_text())["position_error"] for seed in (0, 1)]
    figures = [float(re.search(rf"{label} +([\d.]+)", printed)[1]) for label in ("Mean", "Standard deviation")]
    assert figures == pytest.approx([statistics.mean(errors), statistics.stdev(errors)], rel=0.01)
    assert_same_weights("seeds/seed0", smoke_run)

    log = Path("seeds/seed1/train.log").read_text()
    assert main(command) == 0
    assert (capsys.readouterr().out, Path("seeds/seed1/train.log").read_text()) == (printed, log)
    assert main(["report", "seeds"]) == 0
    assert re.search(r"billiards +staged +2 ", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [("--seeds=0,x", "whole number"), ("--seeds=0,1 --seed=2", "exclude"), ("--seeds=0,1 --sharpen.stps=1", "steps")],
)
def test_mistakes_are_refused_before_any_run(refusal, flags, advice):
    assert advice in refusal("train", "billiards", *flags.split())
    assert list(Path().iterdir()) == []


def test_one_lucky_seed_does_not_win_a_sweep():
    values = {"lucky": [0.1, 0.9], "steady": [0.3, 0.4], "fragile": [0.2, None]}
    trials = [
        Trial(f"{name}{seed}", {}, [f"--seed={seed}", f"--recipe={name}"], "done" if value else "failed", value)
        for name, own in values.items()
        for seed, value in enumerate(own)
    ]
    assert [(c.first.name, c.mean) for c in rank(trials, "minimize")] == [
        ("steady0", pytest.approx(0.35)),
        ("lucky0", 0.5),
        ("fragile0", 0.2),
    ]
    assert rank(trials, "maximize")[0].first.name == "lucky0"


def test_seeds_of_a_video_finish_and_are_recognised(forked_jobs, capsys):
    np.save("video.npy", billiards_video(60))
    command = ["train", "video", "smoke", "--data.path=video.npy", "--seeds=0,1", *SILENT]
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert main(command) == main([*command[:4], "--seed=1", *SILENT]) == 0
    assert capsys.readouterr().out.startswith(printed)
    assert len(list(Path("runs").iterdir())) == 2
