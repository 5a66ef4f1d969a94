"""Scores of clips whose object leaves its range, rests or goes, and figures that a correction takes part in."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch

import stove_pl
from stove_pl.cli import main
from stove_pl.data import Videos
from stove_pl.physics.conservation import Conservation
from stove_pl.report import tables
from support import QUIET, REPORT
from support.swings import discs, read_table

TIME = np.arange(120)


def along(x):
    return discs(np.c_[x, np.full(len(x), 12)], 4, (96, 24))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A disc crosses the frame at a steady speed, so the test frames lie beyond all training frames."""
    np.save(path := tmp_path_factory.mktemp("crossing") / "crossing.npy", along(8 + 0.65 * TIME))
    return stove_pl.train("video", "smoke", QUIET, {"data.path": str(path)}, out=path.with_name("run"))


def test_straight_lines_go_on_beyond_the_range_of_training(run):
    assert run.results["linear"]["position_error"] < 0.1 * run.results["still"]["position_error"]


def test_straight_lines_stop_at_a_scenes_known_bound():
    config = stove_pl.configure("billiards", "linear", "smoke")
    frames = Videos(config.data).test.frames[:, :8]
    assert stove_pl.build_model(config, Videos(config.data)).predict(frames, 60).positions.abs().max() == pytest.approx(
        0.8
    )


@pytest.mark.parametrize("ending", ["rests", "leaves"])
def test_only_frames_with_motion_are_scored(run, ending):
    moving = 8 + 2.0 * TIME[:36]
    after = moving[-1] + (ending == "leaves") * 2.0 * (1 + TIME)
    for name, x in {"moving": moving, "ending": np.r_[moving, after]}.items():
        np.savez(f"{name}.npz", frames=along(x)[None, ..., 0])
    whole, with_ending = (stove_pl.evaluate(run, f"{name}.npz") for name in ("moving", "ending"))
    assert with_ending["still"]["position_error"] > 0.7 * whole["still"]["position_error"] > 1


@pytest.mark.parametrize("last", [80, 300], ids=["rests", "leaves"])
def test_a_run_whose_last_frames_show_no_motion_says_so(last):
    np.savez("clip.npz", frames=along((8 + 1.5 * TIME).clip(max=last))[None, ..., 0])
    settings = {"data": {"path": "clip.npz", "background": "empty.npy"}}
    np.save("empty.npy", along(np.full(2, 300))[..., 0])
    with warnings.catch_warnings(record=True, action="always") as caught:
        run = stove_pl.train("video", "smoke", QUIET, REPORT, settings)
        assert main(["report", str(run.folder)]) == 0
    assert [str(one.message) for one in caught if one.category is UserWarning] == []
    (warning,) = run.results["warnings"]
    assert "Nothing moves in the test set" in warning
    assert [run.results["position_error"], run.results["linear"]["position_error"]] == [None, None]
    assert "could not be scored" in (run.folder / "report.html").read_text()
    assert warning in tables.as_text(run.results)


def test_a_prediction_says_when_nothing_is_there(run, capsys):
    np.save("leaving.npy", along(8 + 3.0 * TIME[:45]))
    command = ["predict", str(run.folder), "leaving.npy", "--steps=20", "--out=out.csv", "--keep=all"]
    assert main(command) == 0
    table = read_table("out.csv")
    assert (
        f"nothing is there in its last frame (the last that shows an object is {table['frame'][-1]:.0f}"
        in capsys.readouterr().out
    )
    assert set(table["kind"]) == {"tracked"}
    assert main([*command, "--length=28"]) == 0
    count = read_table("out.csv")["kind"].tolist().count("predicted")
    assert f"predicted {count} more, after which all objects have left" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("bounces", "rolls", "imposed"), [(0, 0.01, True), (30, 0.01, False), (30, 0, False), (0, 0, False)]
)
def test_energy_is_not_held_for_a_ball_that_bounces_to_rest(bounces, rolls, imposed):
    time = torch.arange(400.0)
    height = (1 - time / max(bounces, 1e-9)).clamp(min=0) * (time / 3).sin().abs()
    windows = torch.stack([rolls * time, height], dim=-1).unfold(0, 100, 10).mT[:, :, None]
    conservation = Conservation()
    conservation.test(windows, torch.ones(len(windows), 1, 1))
    assert bool(conservation.imposed) == imposed


def test_a_correction_is_named_wherever_its_figure_stands(smoke_run, capsys):
    model = smoke_run.model
    model.conservation.imposed.fill_(True)
    stove_pl.save(model, model.provenance.config.model_copy(update={"recipe": "mine"}), "mine.ckpt")
    assert "This model (mine) (energy held)" in tables.as_text(stove_pl.evaluate("mine.ckpt"))
    assert main(["report", "mine.ckpt", str(smoke_run.folder), "--out=both"]) == 0
    texts = [Path("both", name).read_text() for name in ("table.md", "table.tex", "report.html")]
    for text in (capsys.readouterr().out, *texts):
        assert (text.count("mine (energy held)"), text.count("energy held")) == (1, 1)
    for figure in ("energy", "errors"):
        assert "mine (energy held)" in Path(f"both/billiards-{figure}.svg").read_text()
    with Path("both/table.csv").open() as file:
        assert [row["imposed_law"] for row in csv.DictReader(file)] == ["kinetic energy", "", ""]
