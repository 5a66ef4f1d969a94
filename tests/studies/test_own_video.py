import csv
import logging
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import stove_pl
from stove_envs import Billiards
from stove_pl.cli import main
from stove_pl.data import Videos
from stove_pl.data.framing import Framing
from stove_pl.numerics.assignment import align, reorder
from stove_pl.report import tables
from support import QUIET, REPORT, reference
from support.videos import moving_square, read, save_animation, save_frames, save_movie

RADII, CROP = (7.0, 4.5), (20, 10, 96, 64)


def table_video(length, seed=0):
    """Two noisy, hard-edged discs that bounce inside CROP on a light texture, and their centres in pixels."""
    rng, radii = np.random.default_rng(seed), np.array(RADII)[:, None]
    phase = rng.uniform(0, 2, (2, 2)) + [[0.031, 0.047], [0.023, 0.061]] * np.arange(length).reshape(-1, 1, 1)
    centres = CROP[:2] + radii + (CROP[2:] - 2 * radii) * np.abs(phase % 2 - 1)
    frames = np.random.default_rng(0).normal(200, 8, (1, 80, 128, 3)) + rng.normal(0, 2, (length, 80, 128, 3))
    y, x = np.mgrid[:80, :128] + 0.5
    for disc, colour in enumerate([(190, 30, 30), (40, 40, 120)]):
        frames[np.hypot(x - centres[:, disc, 0, None, None], y - centres[:, disc, 1, None, None]) < RADII[disc]] = (
            colour
        )
    return frames.clip(0, 255).astype(np.uint8), centres


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("video")
    video = save_movie(folder / "table.mp4", table_video(900)[0], "h264", "yuv420p")
    assert (
        main(["import", str(video), f"--out={folder}/clips.npz", f"--crop={','.join(map(str, CROP))}", "--size=48"])
        == 0
    )
    steps = {"layers.steps": 40, "dynamics": {"steps": 160, "batch_size": 32, "horizons": [[3, 2]]}}
    settings = {"data.path": folder / "clips.npz", "long_run.frames": 0, "logging.validations": 1}
    return stove_pl.train("video", QUIET, steps, settings, out=folder / "run")


def test_one_clip_trains_with_no_other_setting_and_is_scored_against_its_own_detections(trained):
    spec, results = trained.model.spec, trained.results
    assert (spec.objects, spec.width, spec.height) == (2, 48, 32)
    assert np.array([spec.largest, spec.smallest]) * spec.radius / spec.pixel == pytest.approx(
        np.array(RADII) / 2, rel=0.15
    )
    assert (results["positions_against"], results["detection_error"], results["warnings"]) == ("detections", None, [])
    assert results["position_error"] < results["linear"]["position_error"] < results["still"]["position_error"]
    assert "own detections" in tables.as_text(results)


def test_the_csv_is_in_the_source_videos_pixels(trained):
    frames, centres = table_video(24, seed=1)
    assert (
        main(
            [
                "predict",
                str(trained.folder),
                save_frames("new", frames),
                "--start=2",
                "--length=20",
                "--steps=2",
                "--out=tracks.csv",
            ]
        )
        == 0
    )
    with Path("tracks.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(int(row["frame"]), row["kind"]) for row in rows[::2]] == [
        (n, "tracked" if n < 22 else "predicted") for n in range(2, 24)
    ]
    found, true = (
        torch.tensor([[float(row["x"]), float(row["y"])] for row in rows]).view(1, 22, 2, 2),
        torch.tensor(centres[None, 2:]),
    )
    assert (reorder(found, align(found, true)) - true).norm(dim=-1).median() < 0.5


@pytest.mark.parametrize("suffix", ["gif", "MP4"])
def test_a_predicted_video_is_large_and_has_every_frame(trained, suffix):
    assert (
        main(
            [
                "predict",
                str(trained.folder),
                save_movie("new.mp4", table_video(10)[0]),
                "--steps=5",
                f"--out=out.{suffix}",
            ]
        )
        == 0
    )
    frames = read(f"out.{suffix}")
    assert frames.shape[::2] == (15, 384)
    assert np.abs(frames[0, 4:256:8, 4::8].astype(int) - trained_framing().apply(table_video(10)[0][0])).mean() < 8


def trained_framing():
    return Framing.of((128, 80), CROP, 48)


def test_predicting_with_actions_into_arrays(refusal):
    main(["generate", "avoidance", "smoke", "--out=clips.npz"])
    command = ["predict", "avoidance", "clips.npz", "--clip=3", "--length=8", "--steps=3", "--out=out.npz"]
    assert main([*command, "--actions=1,2,3"]) == 0
    clips, found = np.load("clips.npz"), np.load("out.npz")
    expected = stove_pl.load("avoidance").predict(clips["frames"][3:4, :8], 3, [[*clips["actions"][3, :7], 1, 2, 3]])
    assert np.array_equal(found["positions"], expected.positions)
    assert np.array_equal(found["rewards"], expected.rewards)
    np.testing.assert_allclose(found["frames"], 255 * expected.frames.numpy(), atol=3)
    assert "one for each of the 3 steps" in refusal(*command, "--actions=1,2")
    assert "from 0 to 8" in refusal(*command, "--actions=9")
    assert "the video itself" in refusal(*command, "--out=clips.npz")


def test_unsuitable_videos_for_a_model_are_explained(trained, refusal):
    save_animation("small.gif", moving_square(), duration=40)
    assert "--crop X,Y,W,H" in refusal("predict", trained.folder, "small.gif", "--out=out.csv")
    assert "did you mean '.csv'?" in refusal("predict", trained.folder, "small.gif", "--out=out.cvs")
    np.save("blank.npy", np.zeros((8, 32, 32), np.uint8))
    assert "blank" in refusal("predict", "billiards", "blank.npy", "--out=out.csv")


def test_import_cuts_clips_of_unequal_length_and_says_what_it_read(capsys):
    frames = moving_square(60, colour=(90, 90, 90))
    save_animation("long.gif", frames, duration=40)
    assert (
        main(
            [
                "import",
                "long.gif",
                save_frames("short", frames[:30]),
                "--out=clips.npz",
                "--start=1",
                "--skip=2",
                "--length=25",
            ]
        )
        == 0
    )
    clips = np.load("clips.npz")
    assert clips["lengths"].tolist() == [25, 15]
    assert np.array_equal(clips["frames"][0], frames[1:51:2, ..., 0])
    assert np.array_equal(clips["frames"][1, :15], frames[1:30:2, ..., 0])
    assert "60 frames of 24 x 16 pixels, 25 frames a second" in capsys.readouterr().out
    assert Image.open("clips.sheet.png").width > 1000


@pytest.mark.parametrize(
    ("frames", "flags", "advice"),
    [
        (moving_square(5), [], "too short"),
        (moving_square(), ["--start=30"], "too short"),
        (0 * moving_square(), [], "blank or still"),
        (moving_square(), ["--crop=0,8,24,8"], "blank or still"),
        (moving_square(), ["--crop=10,0,24,16"], "leaves the frame"),
        (moving_square(), ["--crop=1,2,3"], "X,Y,W,H"),
        (moving_square(), ["--size=4"], "too small"),
        (moving_square(), ["--size=4000"], "at most 512"),
    ],
)
def test_an_import_that_fails_says_why_and_writes_nothing(refusal, frames, flags, advice):
    np.save("clip.npy", frames)
    assert advice in refusal("import", "clip.npy", "--out=clips.npz", *flags)
    assert [path.name for path in Path().iterdir()] == ["clip.npy"]


@given(st.integers(0, 20), st.integers(0, 20), st.integers(50, 90), st.integers(50, 90), st.integers(24, 128))
def test_framing_keeps_distances_and_leads_back_to_the_source(x, y, width, height, size):
    framing, (row, column) = Framing.of((120, 110), (x, y, width, height), size), np.mgrid[:110, :120] + 0.5
    spot = 255 * np.exp(-((column - x - 21.3) ** 2 + (row - y - 24.8) ** 2) / 50)
    framed = framing.apply(spot.round().astype(np.uint8)[..., None])[..., 0]
    centre = np.array([np.average(axis + 0.5, weights=framed) for axis in np.indices(framed.shape)[::-1]])
    assert framing.to_pixels((2 * centre - framing.size) / size) == pytest.approx([x + 21.3, y + 24.8], abs=0.1)


def surveyed(frames, *presets, **data):
    np.savez("clips.npz", frames=frames)
    config = stove_pl.configure("video", *presets, data={"path": "clips.npz", **data})
    return stove_pl.build_model(config, Videos(config.data))


@pytest.mark.parametrize("objects", [1, 3, 6])
def test_objects_are_counted_although_they_touch(objects):
    scene = Billiards(objects=objects, radius=1, resolution=50)
    assert surveyed(scene.episodes(10, 100, np.random.default_rng(0)).frames).spec.objects == objects


def test_the_four_balls_of_an_outside_video_are_found_before_any_training():
    main(
        [
            "import",
            *(str(reference(f"rnem/balls4mass_rnem{n}.gif")) for n in (1, 2)),
            "--crop=0,0,64,64",
            "--out=rnem.npz",
        ]
    )
    frames = np.load("rnem.npz")["frames"]
    model = surveyed(frames)
    assert model.spec.objects == 4
    assert model.track(frames).positions.diff(dim=1).norm(dim=-1).max() < 8 * model.spec.pixel


def test_each_estimate_is_announced_and_can_be_overridden(caplog):
    frames = table_video(60)[0][None]
    Image.fromarray(np.full((80, 128, 3), 204, np.uint8)).save("empty.png")
    with caplog.at_level(logging.INFO, "stove_pl"):
        model = surveyed(frames, objects=3, radius="4,8", background="empty.png")
    assert "Found 3 objects of radius 4.0 to 8.0 pixels, on the given background" in caplog.text
    assert model.backdrop.image.unique().tolist() == pytest.approx([0.8])


def test_clips_outside_the_scope_are_noticed(caplog):
    texture = np.random.default_rng(0).integers(256, size=(8, 12), dtype=np.uint8).repeat(4, 0).repeat(4, 1)
    with pytest.raises(stove_pl.StoveError, match="the camera must be fixed"):
        surveyed(np.array([[np.roll(texture, shift, axis=1) for shift in range(100)]]))
    frames = table_video(300)[0]
    frames[:, :, 70:] = frames[0, 0, 0]
    surveyed(frames[None])
    assert "come and go" not in caplog.text
    surveyed(frames[None], {"model.tracker": "link", "stages": "sharpen,dynamics"})
    assert "come and go" in caplog.text


def test_a_run_that_misses_objects_or_cannot_predict_says_so():
    frames = Billiards().episodes(10, 30, np.random.default_rng(0)).frames
    np.savez("clips.npz", frames=frames)
    for objects, warning in [(1, "objects were not found"), (3, "no better than")]:
        data = {"path": "clips.npz", "objects": objects, "radius": 3.7}
        run = stove_pl.train("video", "smoke", QUIET, REPORT, data=data, sharpen={"steps": 100}, dynamics={"lr": 1e-9})
        assert warning in tables.as_text(run.results)
        assert warning in (run.folder / "report.html").read_text()
