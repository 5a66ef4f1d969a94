from pathlib import Path

import numpy as np
import pytest

import stove_pl
from stove_pl.config.limits import SETTINGS
from support import ROOT

BILLION, MILLION = 10**9, 10**6


@pytest.mark.parametrize(
    "command",
    [
        f"predict billiards clip.npy --out=a.csv --steps={BILLION}",
        f"evaluate billiards --frames={BILLION}",
        f"evaluate billiards --objects={MILLION}",
        f"plan rest --episodes={BILLION}",
        f"sweep gravity --parallel={MILLION}",
        f"generate gravity --out=a.npz --data.train={BILLION}",
        f"train gravity --data.length={BILLION}",
        f"train gravity --dynamics.batch_size={BILLION}",
        f"train gravity --dynamics.steps={BILLION}",
        f"train gravity --model.dynamics.hidden={MILLION}",
        f"train gravity vrnn --model.baseline.hidden={MILLION}",
        f"train gravity --model.sprite.cells={MILLION}",
        f"train gravity --data.scene.objects={MILLION}",
        f"train gravity --data.objects={MILLION}",
        "train gravity --data.scene.resolution=100000",
        f"train gravity --seed={10**22}",
        f"train gravity --data.train={MILLION} --data.length=1000",
        f"train avoidance --data.train={MILLION}",
        "train billiards smoke --data.radius=1000",
        "train gravity paper smoke --joint.batch_size=65536",
        f"control avoidance ppo --ppo.environments={MILLION}",
    ],
)
def test_an_absurd_size_is_refused_with_its_limit_and_leaves_nothing(refusal, command):
    assert "at most" in (line := refusal(*command.split())) or "limit of" in line
    assert not list(Path().iterdir())


def test_python_has_the_same_limits():
    with pytest.raises(stove_pl.StoveError, match="at most 1,000,000"):
        stove_pl.load("billiards").predict(np.zeros((1, 2, 32, 32), np.uint8), BILLION)


def test_the_manual_states_each_limit():
    rows = [
        line for line in (ROOT / "docs/reference/configuration.md").read_text().splitlines() if line.startswith("|")
    ]
    for pattern, limit in SETTINGS.items():
        name = pattern.rpartition("*.")[2]
        assert any(f"`{name}`" in row and f"| {limit:,} |" in row for row in rows), pattern


def test_running_out_of_memory_is_one_line(refusal, monkeypatch):
    monkeypatch.setattr("stove_pl.training.session.build_model", lambda *_: np.empty(2**60, np.uint8))
    assert "out of memory" in refusal("train", "billiards", "smoke")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("seed: " + "[" * 2000 + "]" * 2000, "levels"),
        ("data: &d\n  scene: *d\n", "refers to itself"),
        ("a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 20}]\n" for n in range(9)), "100,000 values"),
        ("recipe: 2026-13-01", "line 1 is not valid YAML: month must be in 1..12; put quotes"),
        ("#" * 2**21, "1 MiB"),
    ],
    ids=["deep", "loop", "multiplying", "date", "large"],
)
def test_yaml_without_an_end_or_a_meaning_is_one_line(refusal, text, advice):
    Path("odd.yaml").write_text(text)
    assert advice in refusal("train", "gravity", "odd.yaml")
    assert advice in refusal("sweep", "odd.yaml")
