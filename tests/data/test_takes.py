import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stove_pl
from stove_pl.cli import main
from stove_pl.data import Videos, read_clips
from stove_pl.data.takes import CHECKS, find_takes
from support import reference
from support.videos import billiards_video, moving_square, save_frames, save_movie

VIDEO, ON_BLACK = billiards_video(120), billiards_video(120, background=(0, 0, 0))
CARD = np.zeros((12, 32, 32, 3), np.uint8)
CARD[:, 12:18, 4:28:2] = 255


def takes(frames):
    return [take.tolist() for take in find_takes(frames, np.arange(len(frames)), CHECKS).frames]


def imported(video, *flags):
    Path("clips.npz").unlink(missing_ok=True)
    assert main(["import", str(video), "--out=clips.npz", *flags]) == 0
    clips = read_clips("clips.npz")
    return [numbers[:length].tolist() for numbers, length in zip(clips.source_frames, clips.lengths, strict=True)]


def disc_at(path):
    """Frames of a soft disc whose x follows `path`."""
    y, x = np.mgrid[:24, :64] + 0.5
    cover = (4.5 - np.hypot(x - np.asarray(path)[:, None, None], y - 12)).clip(0, 1)
    return (40 + 200 * cover[..., None]).astype(np.uint8)


@given(st.sampled_from([(25, 30), (24, 30), (15, 30), (24, 60), (10, 30)]), st.integers(0, 50))
def test_the_repeats_of_a_change_of_rate_are_dropped(rates, seed):
    shown = np.arange(60 * rates[1] // rates[0]) * rates[0] // rates[1]
    (take,) = takes(billiards_video(60, seed)[shown])
    assert shown[take].tolist() == list(range(60))


@pytest.mark.parametrize(
    "path",
    [
        [10] * 30 + list(range(10, 50)) + [50] * 30,
        32 + 20 * np.cos(np.pi * (np.arange(200) - 0.5) / 20),
        8 + 3 * np.abs((np.arange(100) + 0.5) % 20 - 10),
        10 + 0.01 * np.arange(200),
        (55 - 45 * 0.97 ** np.arange(150)).round(),
        np.arange(-30, 90, 0.5),
    ],
    ids=["rest", "turning", "bouncing", "slow", "slowing-by-whole-pixels", "entering"],
)
def test_true_motion_loses_no_frame(path):
    frames = disc_at(path)
    in_view = [frame for frame in range(len(frames)) if np.ptp(frames[frame]) > 4]
    assert takes(frames) == [in_view]


@given(st.integers(0, 100))
def test_a_clean_video_is_one_take(seed):
    assert takes(billiards_video(100, seed)) == [list(range(100))]


def test_an_object_that_wraps_around_the_edge_is_no_cut():
    assert takes(moving_square(60)) == [list(range(60))]


@pytest.mark.parametrize("second", [billiards_video(60, seed=1), billiards_video(60, 1, (200, 90, 90))])
def test_a_cut_splits_a_video_but_a_caption_does_not(second):
    assert takes(np.concatenate([VIDEO[:60], second])) == [list(range(60)), list(range(60, 120))]
    captioned = VIDEO.copy()
    captioned[60:, :5] = 255
    assert takes(captioned) == [list(range(120))]


@pytest.mark.parametrize("video", [VIDEO, ON_BLACK], ids=["table", "black"])
def test_cards_are_set_aside(video):
    found = takes(np.concatenate([CARD, video[:60], 0 * CARD, video[60:], CARD]))
    assert found == [list(range(12, 72)), list(range(84, 144))]


@pytest.mark.parametrize(("video", "behind"), [(VIDEO, 0), (VIDEO, 255), (ON_BLACK, 0), (VIDEO, CARD[0])])
def test_fades_are_set_aside(video, behind):
    share = (np.minimum(np.arange(120) - 3, 116 - np.arange(120)) / 15).clip(0, 1).reshape(-1, 1, 1, 1)
    assert takes((share * video + (1 - share) * behind).astype(np.uint8)) == [list(range(18, 102))]


def test_import_keeps_numbers_and_times_and_says_what_it_did(capsys):
    shown = np.arange(144) * 5 // 6
    video = save_movie("lecture.mp4", np.concatenate([CARD, VIDEO[shown]]), "h264", "yuv420p")
    (numbers,) = imported(video)
    assert shown[np.array(numbers) - 12].tolist() == list(range(120))
    clips, said = read_clips("clips.npz"), capsys.readouterr().out
    np.testing.assert_allclose(clips.source_times[0], np.array(numbers) / 25)
    assert clips.source_rates.tolist() == [25]
    assert "dropped 24 frames" in said
    assert "frames 0-11 (--keep cards turns this off)" in said
    assert imported(video, "--skip=2") == [numbers[::2]]
    assert imported(video, "--keep=repeats") == [list(range(12, 156))]
    assert imported(video, "--keep=all") == [list(range(156))]


def test_gaps_in_time_or_in_names_split_a_video(capsys):
    kept = np.r_[:50, 51:120]
    video = save_movie("phone.mp4", VIDEO[kept], ticks=kept)
    assert imported(video, "--length=80") == [list(range(50)), list(range(50, 80))]
    assert "gaps in time, before frame 50" in capsys.readouterr().out
    folder = save_frames("frames", VIDEO[:30])
    for number in range(10, 15):
        Path(folder, f"frame_{number}.png").unlink()
    assert imported(folder) == [list(range(10)), list(range(15, 30))]
    assert "no take has the 18 frames" in capsys.readouterr().err


def test_no_window_and_no_split_spans_takes():
    kept = np.setdiff1d(np.arange(120), [60, 70, 95, 116])
    imported(save_movie("phone.mp4", VIDEO[kept], ticks=kept))
    videos = Videos(stove_pl.configure("video", data={"path": "clips.npz"}).data)
    splits, seen = (videos.train, videos.validation, videos.test), []
    for clips in splits:
        for frames, times, length in zip(clips.frames, clips.source_times, clips.lengths, strict=True):
            ticks = (25 * times[:length]).round().astype(int)
            assert (np.diff(ticks) == 1).all()
            assert np.array_equal(frames[:length], VIDEO[ticks])
            seen += ticks.tolist()
    assert sorted(seen) == kept.tolist()
    assert [clips.lengths.sum() for clips in splits] == [78, 18, 20]


def test_a_prediction_has_the_sources_frame_numbers():
    grey, shown = ON_BLACK[..., 0], np.arange(36) * 5 // 6
    np.save("clip.npy", np.concatenate([0 * grey[:4], grey[shown]]))
    assert main(["predict", "billiards", "clip.npy", "--steps=5", "--out=out.csv"]) == 0
    with Path("out.csv").open() as file:
        numbers = [int(row["frame"]) for row in csv.DictReader(file)][::3]
    assert shown[np.array(numbers[:-5]) - 4].tolist() == list(range(30))
    assert numbers[-5:] == [40, 41, 43, 44, 45]


@pytest.mark.parametrize(
    ("name", "count"), [("pool_overhead.mp4", 187), ("spring_cart_a.webm", 242), ("tennis_ball_drop.mp4", 255)]
)
def test_real_footage_loses_no_frame(name, count):
    assert imported(reference(f"real/{name}"), "--size=96") == [list(range(count))]
