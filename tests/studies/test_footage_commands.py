"""From a camera's video to tracks and a prediction, by the commands."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import stove_pl
from stove_envs import Billiards
from stove_envs.filmed import RESTING, Filmed
from stove_pl.cli import main
from stove_pl.data import Videos
from stove_pl.data.framing import UNIT_SQUARE, Framing, homography, rectangle
from stove_pl.modules.stages.template_discovery import discover_templates
from stove_pl.training.choice import with_chosen_tracker
from support.videos import read, save_movie

SCENE, METRES, RATE = Filmed(width=160), 0.8, 25
QUICK = ["smoke", "--logging.wandb=false", "--logging.progress=false", "--logging.report=false", "--data.hold_out=true"]


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """The file, and the true poses in its pixels."""
    rng = np.random.default_rng(1)
    poses = SCENE.poses(91, rng)
    frames = np.array(list(SCENE.film(poses, rng)))
    path = save_movie(tmp_path_factory.mktemp("filmed") / "clip.mp4", frames, "h264", "yuv420p")
    return path, poses * (SCENE.width, SCENE.width, 1)


@pytest.fixture(scope="module")
def run(video):
    path = video[0].with_name("run")
    assert (
        main(["train", "video", *QUICK, f"--data.path={video[0]}", f"--ruler=0,0,160,0,{METRES}", f"--out={path}"]) == 0
    )
    return path


def test_a_video_is_trained_on_as_it_is(run):
    model, results = stove_pl.load(run), stove_pl.evaluate(run, frames=0)
    assert (model.config.tracker.name, model.spec.objects, model.spec.kinds) == ("match", 3, 2)
    assert results["sequences"] > 1
    assert not any("not found" in warning for warning in results["warnings"])
    assert Image.open(run / "found.png").width >= 640


def test_the_csv_has_times_velocities_angles_and_metres(run, video):
    assert main(["predict", str(run), str(video[0]), "--start=10", "--length=20", "--steps=3", "--out=t.csv"]) == 0
    with Path("t.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["kind"] for row in rows] == ["tracked"] * 60 + ["predicted"] * 9
    names = [name for name in rows[0] if name != "kind"]
    table = {name: np.array([float(row[name] or "nan") for row in rows]).reshape(23, 3) for name in names}
    (bar,), true = np.flatnonzero(np.isfinite(table["angle"][0])), video[1][10:33, 1]
    assert table["time"][:, 0] == pytest.approx(np.arange(10, 33) / RATE)
    assert np.abs(table["x"][:20, bar] - true[:20, 0]).max() < 1.5
    assert np.median(np.abs(table["vx"][1:20, bar] - np.diff(true[:20, 0]))) < 0.2
    assert np.std(table["angle"][:, bar] - true[:, 2]) < 0.08
    assert table["x_m"] == pytest.approx(table["x"] * METRES / 160, abs=0.005)  # which leaves out the shake
    assert table["vx_m_s"] == pytest.approx(table["vx"] * METRES / 160 * RATE, rel=1e-3, abs=1e-6)
    assert table["visible"][:20].min() > 0.9
    assert (table["deviation"][20:] > 0).all()


def test_an_overlay_is_drawn_over_the_source(run, video):
    assert main(["predict", str(run), str(video[0]), "--length=8", "--steps=2", "--overlay", "--out=o.mp4"]) == 0
    drawn, source = read("o.mp4"), read(video[0])[:10]
    assert drawn.shape == source.shape
    change, (x, y) = np.abs(drawn[4].astype(int) - source[4]).max(-1), np.multiply(RESTING, 160).round().astype(int)
    assert np.median(change) < 8 < 30 < change[y - 3 : y + 3, x - 3 : x + 3].mean()


def test_a_region_can_be_ignored(video):
    config = stove_pl.configure("video", data={"path": video[0], "video": {"ignore": "125,5,35,30", "length": 64}})
    assert discover_templates(Videos(config.data))[0].objects == 2


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--point=900,5"], "outside the part of the frame"),
        (["--point=50,50,5000"], "too late"),
        (["--corners=0,0,9,0"], "X1,Y1"),
        (["--corners=0,0,0,80,150,80,150,0"], "clockwise"),
        (["--sides=2,1"], "--corners"),
        (["--ruler=1,1,1,1,2"], "two different points"),
        (["--ignore=500,0,5,5"], "beyond the frame"),
    ],
)
def test_a_wrong_flag_is_explained(video, refusal, flags, advice):
    assert advice in refusal("train", "video", *QUICK, f"--data.path={video[0]}", *flags, "--out=run")


@given(st.lists(st.floats(-12, 12), min_size=8, max_size=8), st.floats(0.25, 0.75), st.floats(0.25, 0.75))
def test_corners_take_out_the_perspective_and_lead_back_to_the_source(shifts, across, down):
    corners = tuple((20 + UNIT_SQUARE * (120, 80)).ravel() + shifts)
    *place, depth = homography(corners) @ (across, down, 1)
    (x, y), (row, column) = np.divide(place, depth), np.mgrid[:120, :160] + 0.5
    spot = (255 * np.exp(-((column - x) ** 2 + (row - y) ** 2) / 8)).round().astype(np.uint8)
    table = rectangle(corners, (160, 120), (3, 2))
    framing = Framing.of((160, 120), (0, 0, *table), 96, corners=corners, table=table)
    above = framing.apply(spot[..., None])[..., 0]
    centre = np.array([np.average(axis + 0.5, weights=above) for axis in np.indices(above.shape)[::-1]])
    assert centre == pytest.approx([96 * across, 64 * down], abs=0.2)
    assert framing.to_pixels((2 * centre - framing.size) / 96) == pytest.approx([x, y], abs=0.3)


@pytest.mark.parametrize(("flicker", "tracker"), [(0, "fit"), (10, "match")])
def test_discs_on_one_colour_are_a_rendering_only_if_it_is_steady(flicker, tracker):
    rng = np.random.default_rng(0)
    frames = Billiards(resolution=160, objects=2, radius=0.6).episodes(1, 90, rng).frames
    lit = 30 + 0.7 * frames + rng.normal(0, flicker, (1, 90, 1, 1))
    np.save("discs.npy", lit.clip(0, 255).astype(np.uint8))
    config = stove_pl.configure("video", data={"path": "discs.npy"})
    assert with_chosen_tracker(config, Videos(config.data)).model.tracker.name == tracker


def test_a_run_that_was_interrupted_while_it_tracked_draws_what_it_found(run, video):
    shutil.copytree(run, "run", ignore=shutil.ignore_patterns("found.png", "model.ckpt", "results.json", "metrics.csv"))
    assert main(["train", "run/config.yaml", "--out=run"]) == 0
    assert Path("run/found.png").read_bytes() == (run / "found.png").read_bytes()


@pytest.mark.parametrize("tracker", ["auto", "match", "fit"])
def test_more_objects_than_a_tracker_follows_are_refused_before_any_is_sought(refusal, monkeypatch, tracker):
    monkeypatch.setattr("stove_pl.modules.stages.template_discovery.discover", None)
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:192, :192] + 0.5
    places = 4 + 184 * np.abs(
        (rng.uniform(0, 2, (200, 2)) + rng.normal(0, 0.02, (200, 2)) * np.arange(54)[:, None, None]) % 2 - 1
    )
    covered = [(np.hypot(x - at[:, 0, None, None], y - at[:, 1, None, None]) < 3).any(0) for at in places]
    np.savez("crowd.npz", frames=np.where([covered], 240, rng.integers(40, 70, (192, 192))).astype(np.uint8))
    line = refusal("train", "video", *QUICK, "--data.path=crowd.npz", f"--model.tracker={tracker}")
    assert 150 < int(re.search(r"about (\d+) objects", line)[1]) < 250
    assert f"at most {128 if tracker == 'fit' else 48}" in line
