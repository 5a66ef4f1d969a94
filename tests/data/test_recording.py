"""Whatever the rate, repeats, crop, scale and calibration, a clip's record leads to the same physics."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from PIL import Image

import stove_pl
from stove_pl.cli import main
from stove_pl.config.schema import DataConfig, VideoConfig
from stove_pl.data import Videos, read_clips
from stove_pl.data.clips_file import read_recording
from stove_pl.data.framing import UNIT_SQUARE, homography
from stove_pl.data.importing import import_videos, read_videos
from stove_pl.data.own_clips import OwnClips
from stove_pl.data.recording import Units
from stove_pl.data.resampling import without_lags
from stove_pl.evaluation.explanation.summary import parameters
from stove_pl.physics.identification.shooting import fit, fitted_starts
from stove_pl.physics.identification.windows import Windows
from stove_pl.physics.laws import Law, Laws
from stove_pl.state import Detections, Gaussian
from support import QUIET, swings
from support.swings import G, at_rate, bob_at, centroids, film, saved_at
from support.videos import billiards_video, save_movie


def tracks_at_steps(clips):
    """Centroids (N, T, 1, 2), moved from their frames to the clips' steps as a model's detections are."""
    position = torch.from_numpy(centroids(clips.frames))[:, :, None]
    seen = Detections(Gaussian.certain(position), Gaussian.certain(position), position)
    return (
        seen if clips.clock_lags is None else without_lags(seen, clips.clock_lags, clips.lengths)
    ).position.mean.numpy()


def physics(clips, recording):
    """The pendulum's weight and link, as `explain` would state them."""
    position, real = tracks_at_steps(clips), np.arange(clips.frames.shape[1]) < clips.lengths[:, None]
    count, points = len(clips), position[real][:, 0]
    one = np.ones((count, 1))
    tracks = Windows(
        position,
        1.0 * real[..., None],
        ~real[..., None],
        0 * one.astype(int),
        0.1 * one,
        one[..., None] > 0,
        np.arange(count),
    )
    clip, start = np.array([(clip, at) for clip in range(count) for at in range(0, clips.lengths[clip] - 8, 4)]).T
    windows = tracks.cut(clip, start, np.full(len(clip), 8))
    x, y, rest = np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], np.square(points).sum(1), rcond=None)[0]
    link = Law("link", "link", {"x": x, "y": y, "length": np.sqrt(rest + x**2 + y**2)}, ("x", "y", "length"), (0,))
    laws = Laws((link, Law("uniform", "scene", {"x": 0.0, "y": 0.0})))
    laws = fit(laws, windows, 1e-3, fitted_starts(laws, windows), substeps=16).laws
    return [parameters(laws, index, Units.of(recording)) for index in (0, 1)]


def assert_true_physics(clips, recording):
    link, weight = physics(clips, recording)
    assert weight["size"] == (pytest.approx(G, rel=0.01), "m/s²")
    assert [link[name].value for name in ("x", "y", "length")] == pytest.approx(
        [*swings.PIVOT, swings.LENGTH], abs=0.01
    )


def ruler(scale, metres=1.0):
    return 0.2 * scale, 0.5 * scale, (0.2 + metres) * scale, 0.5 * scale, metres


@given(
    filmed=st.sampled_from([20, 24, 25, 30, 50, 60]),
    saving=st.sampled_from(["as filmed", "at 60", "at 30", "slowed", "doubled", "with a falling rate"]),
    scale=st.sampled_from([60, 80, 120]),
    margins=st.none() | st.tuples(*[st.floats(0, 0.15)] * 2),
    size=st.integers(64, 110),
    skip=st.integers(1, 2),
    metres=st.floats(0.3, 1.3),
    later=st.sets(st.sampled_from(["crop", "size", "skip", "ruler", "rate", "start"])),
)
@example(25, "at 30", 60, None, 96, 1, 1.0, set())
@example(30, "doubled", 60, None, 96, 1, 1.0, set())
@example(30, "doubled", 120, (0.1, 0.1), 64, 2, 1.0, {"ruler", "rate", "start", "crop", "skip"})
@example(30, "with a falling rate", 80, (0.1, 0.0), 80, 1, 0.5, {"start", "size"})
def test_one_motion_gives_one_answer_however_it_was_saved_and_cut(
    filmed, saving, scale, margins, size, skip, metres, later
):
    """The flags in `later` are added to clips that were imported with the others."""
    folder, seconds = Path(tempfile.mkdtemp(dir=".")), at_rate(filmed, 3)
    flags = {"size": size, "skip": skip, "ruler": ruler(scale, metres), "start": 4}
    if saving.startswith("at "):
        seconds, stamps = saved_at(filmed, max(int(saving[3:]), filmed), 3)
    elif saving == "doubled":
        seconds, stamps, flags["rate"] = seconds.repeat(2), at_rate(filmed, 6), filmed
    elif saving == "slowed":
        stamps, flags["rate"] = 4 * seconds, filmed
    else:
        seconds = stamps = (
            seconds if saving == "as filmed" else np.r_[at_rate(filmed, 1), 1 + at_rate(0.8 * filmed, 2.5)]
        )
    if margins:
        left, top = round(scale * margins[0]), round(scale * 4 * margins[1])
        flags["crop"] = left, top, round(1.5 * scale) - left, round(1.1 * scale) - top

    video, clips = film(folder / "swing.mp4", seconds, stamps, scale), folder / "clips.npz"
    import_videos([video], clips, VideoConfig(**{name: flag for name, flag in flags.items() if name not in later}))
    added = VideoConfig(**{name: flag for name, flag in flags.items() if name in later})
    assert_true_physics(*OwnClips(DataConfig(path=str(clips), video=added)).read())


def mixed_rates():
    return [film(f"swing{rate}.mp4", at_rate(rate, 3), scale=60) for rate in (30, 24, 60)]


def test_videos_of_several_rates_are_put_on_one_step():
    clips, recording, notes = read_videos(mixed_rates(), VideoConfig(ruler=ruler(60)))
    assert "24 to 60 frames a second" in notes[-1]
    assert (recording.timing.step, recording.timing.resampled) == (pytest.approx(1 / 24), True)
    assert [tuple(take) for take in recording.takes] == [(0, 0, 89), (1, 0, 71), (2, 0, 177)]
    assert_true_physics(clips, recording)


def test_an_earlier_releases_file_of_several_rates_is_put_on_one_step_too():
    parts = [read_videos([video], VideoConfig(ruler=ruler(60), length=70)) for video in mixed_rates()]
    names = ("frames", "lengths", "source_frames", "source_times", "source_rates")
    arrays = {name: np.concatenate([part.clips.arrays[name] for part in parts]) for name in names}
    framing = {name: getattr(parts[0].recording.framing, name) for name in ("source", "crop", "scale", "metres")}
    np.savez("then.npz", **arrays, **framing, source_videos=[0, 1, 2], skip=1, stride=1.0, frame_rate=30.0, format=2)
    assert_true_physics(*OwnClips(DataConfig(path="then.npz")).read())


def test_what_takes_frames_for_steps_refuses_several_rates(refusal):
    main(["import", *map(str, mixed_rates()), "--size=32", "--out=mixed.npz"])
    with pytest.raises(stove_pl.StoveError, match="several rates"):
        stove_pl.train("vrnn", "smoke", QUIET, {"data.path": "mixed.npz", "model.baseline.hidden": 8})
    for rate in (24, 30):
        main(["import", f"swing{rate}.mp4", "--length=60", f"--out={rate}.npz"])
    with pytest.raises(stove_pl.StoveError, match="has 24 frames a second, and the training clips 30"):
        Videos(DataConfig(path="30.npz", extra=("24.npz",))).train  # noqa: B018


@pytest.mark.parametrize(("filmed", "saved"), [(25, 30), (24, 30), (15, 30), (24, 60), (24, 25)])
def test_regular_repeats_are_dropped_at_the_turning_points_too(filmed, saved):
    seconds, stamps = saved_at(filmed, saved, 6)
    frames = swings.discs(40 * bob_at(seconds), 4, (64, 48))
    noisy = (frames + np.random.default_rng(0).normal(0, 1, frames.shape)).clip(0, 255).astype(np.uint8)
    clips, recording, _ = read_videos([swings.save_timed("swing.mp4", noisy, stamps)], VideoConfig())
    assert seconds[clips.source_frames[0]].tolist() == np.unique(seconds).tolist()
    assert clips.clock_times[0] == pytest.approx(np.unique(seconds))
    assert (recording.timing.stride, recording.timing.step) == pytest.approx((saved / filmed, 1 / filmed))


def test_a_coarse_clock_is_no_change_of_rate():
    seconds = at_rate(30, 6)
    clips, recording, _ = read_videos([film("browser.mp4", seconds, (seconds / 0.016).round() * 0.016)], VideoConfig())
    assert (len(clips), clips.clock_lags) == (1, None)
    assert recording.timing.step == pytest.approx(1 / 30, rel=1e-3)


def test_a_rate_that_halves_is_one_take():
    seconds = np.r_[at_rate(60, 2), 2 + at_rate(30, 2)]
    clips, *_ = read_videos([film("dusk.mp4", seconds)], VideoConfig())
    assert clips.clock_times.tolist() == [pytest.approx(at_rate(30, 4), abs=1e-3)]


@pytest.mark.parametrize("name", ["clip.avi", "clip.wmv"])
def test_a_container_without_times_of_showing_is_one_take(name):
    video = save_movie(name, billiards_video(60), "h264", "yuv420p", lambda stream: stream.options.update(bf="3"))
    clips, *_ = read_videos([Path(video)], VideoConfig())
    assert clips.source_times.tolist() == [pytest.approx(np.arange(60) / 25)]


def test_a_table_has_its_true_sides_although_the_frames_are_whole_pixels(capsys):
    corners, sides = (-5, 10, 147, 17, 140, 107, 9, 114), np.array([1.485, 1.05])
    true = np.linspace((0.2, 0.15), (1.3, 0.9), 30)
    above, back = swings.discs(200 * true, 14, (297, 210)), np.diag([297, 210, 1]) @ np.linalg.inv(homography(corners))
    warp = (160, 120), Image.Transform.PERSPECTIVE, (back / back[2, 2]).ravel()[:8].tolist(), Image.Resampling.BICUBIC
    np.save("table.npy", [np.asarray(Image.fromarray(frame).transform(*warp, fillcolor=(30,) * 3)) for frame in above])
    listed = ",".join(map(str, corners))
    assert main(["import", "table.npy", "--corners", listed, "--sides", "1.485,1.05", "--size=96", "--out=t.npz"]) == 0
    recording = read_recording("t.npz")
    found = Units.of(recording).place(centroids(read_clips("t.npz").frames[0]))
    assert found[-1] - found[0] == pytest.approx(true[-1] - true[0], rel=0.002)
    on_table = recording.framing.from_pixels(np.reshape(corners, (4, 2)))
    np.testing.assert_allclose(Units.of(recording).place(on_table), UNIT_SQUARE * sides, atol=1e-9)


def test_flags_on_clips_cut_what_they_would_cut_from_the_video():
    video = film("swing.mp4", at_rate(30, 1), scale=120)
    import_videos([video], Path("clips.npz"), VideoConfig(crop=(12, 24, 168, 120), size=84))
    for flags in (
        {"crop": (30, 60, 140, 80)},
        {"corners": (20, 30, 170, 26, 176, 140, 14, 136)},
        {"ignore": (90, 100, 20, 30)},
    ):
        composed = read_videos([Path("clips.npz")], VideoConfig(size=64, **flags))
        direct = read_videos(
            [video], VideoConfig(size=64, **({"crop": (12, 24, 168, 120)} if "ignore" in flags else {}), **flags)
        )
        assert composed.recording == direct.recording
        assert np.abs(composed.clips.frames.astype(int) - direct.clips.frames).mean() < 1
    with pytest.raises(stove_pl.StoveError, match="within the part that was imported"):
        read_videos([Path("clips.npz")], VideoConfig(crop=(0, 0, 100, 100)))


def test_flags_on_clips_pass_over_takes_that_they_leave_nothing_of():
    seconds = np.delete(at_rate(30, 4), [20, 22, 70])
    import_videos([film("dropping.mp4", seconds, scale=60)], Path("clips.npz"), VideoConfig())
    assert read_clips("clips.npz").lengths.tolist() == [20, 1, 47, 49]
    clips, recording, _ = read_videos([Path("clips.npz")], VideoConfig(start=20, ruler=ruler(60)))
    assert [tuple(take) for take in recording.takes] == [(0, 21, 67), (0, 68, 116)]
    assert_true_physics(clips, recording)


def test_a_framing_of_cut_frames_leads_back_to_their_source():
    video = film("swing.mp4", at_rate(30, 1), scale=120)
    held = read_videos([video], VideoConfig(crop=(12, 24, 168, 120), size=84))
    np.save("cut.npy", held.clips.frames[0])
    for flags in ({"crop": (8, 20, 70, 40)}, {"corners": (4, 3, 80, 1, 82, 58, 1, 56)}):
        clips, recording, _ = read_videos([Path("cut.npy")], VideoConfig(size=64, **flags))
        framing = recording.framing.after(held.recording.framing)
        assert np.abs(framing.to_pixels(centroids(clips.frames[0])) - 120 * bob_at(at_rate(30, 1))).max() < 0.3


def test_import_picks_the_size_that_training_does():
    video = film("swing.mp4", at_rate(30, 2), scale=150)
    frames = swings.discs(150 * bob_at(at_rate(30, 2)), 5, (240, 180))
    video = swings.save_timed(video, frames, at_rate(30, 2))
    assert main(["import", str(video), "--out=clips.npz"]) == 0
    trained_on = Videos(DataConfig(path=str(video))).recording
    assert read_recording("clips.npz") == trained_on
    assert trained_on.framing.size == (240, 180)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--corners=0,0,60,0,60,40,0,40 --sides=1e-200,1e-200", "out of range"),
        ("--corners=0,0,60,0,60,40,0,40 --sides=1e200,1e200", "out of range"),
        ("--corners=0,0,60,0,60,40,0,40 --sides=1e-9,1e9", "too small"),
        ("--ruler=0,0,1e-300,0,1", "less than a pixel"),
        ("--ruler=0,0,500,0,1", "outside the frame"),
        ("--ruler -4,0,50,0,1", "outside the frame"),
        ("--rate=1e300", "out of range"),
        ("--rate=1e-300", "out of range"),
    ],
)
def test_an_impossible_calibration_is_refused(refusal, flags, advice):
    assert advice in refusal("import", film("swing.mp4", at_rate(30, 1)), *flags.split(), "--out=clips.npz")
