from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stove_pl
from stove_pl.data import Clips, VideoDataModule, Videos, read_clips, write_clips

FRAMES = np.zeros((2, 5, 8, 8), np.uint8)


def numbered(lengths):
    """Clips in which each frame shows its clip's and its own number, and action t is t."""
    frames = np.zeros((len(lengths), max(lengths), 8, 8), np.uint8)
    frames[:, :, 0, 0], frames[:, :, 0, 1] = np.ogrid[: len(lengths), : max(lengths)]
    np.savez("numbered.npz", frames=frames, lengths=lengths, actions=frames[:, :-1, 0, 1])
    config = stove_pl.configure({"data.path": "numbered.npz"})
    return config, Videos(config.data)


@given(count=st.integers(1, 3), length=st.integers(1, 5), channels=st.sampled_from([1, 3]), states=st.booleans())
def test_clips_come_back_as_they_were_written(count, length, channels, states):
    rng = np.random.default_rng(0)
    clips = Clips.checked(
        "the test",
        frames=rng.integers(256, size=(count, length, 8, 9, channels), dtype=np.uint8),
        positions=rng.random((count, length, 2, 2)) if states else None,
        actions=rng.integers(4, size=(count, length - 1)),
    )
    write_clips("clips.npz", clips)
    np.testing.assert_equal(read_clips("clips.npz").arrays, clips.arrays)


@pytest.mark.parametrize(
    ("arrays", "advice"),
    [
        ({"video": FRAMES}, "no array 'frames'"),
        ({"frames": FRAMES / 255}, "uint8"),
        ({"frames": FRAMES[0]}, r"not \(N, T, H, W\)"),
        ({"frames": FRAMES, "actions": np.zeros((2, 5))}, r"need \(2, 4\)"),
        ({"frames": FRAMES, "actions": np.full((2, 4), 0.5)}, "whole numbers"),
        ({"frames": FRAMES, "positions": np.full((2, 5, 1, 2), np.nan)}, "finite"),
        ({"frames": FRAMES, "lengths": [5, 6]}, "there are 5 frames"),
        ({"frames": FRAMES, "format": 4}, "newer"),
        ({"frames": np.array([print])}, "plain numeric arrays"),
    ],
)
def test_unsuitable_arrays_are_explained(arrays, advice):
    np.savez("clips.npz", **arrays)
    with pytest.raises(stove_pl.StoveError, match=advice):
        read_clips("clips.npz")


def test_a_truncated_file_is_explained():
    np.savez("clips.npz", frames=FRAMES)
    Path("clips.npz").write_bytes(Path("clips.npz").read_bytes()[:-40])
    with pytest.raises(stove_pl.StoveError, match="not a whole"):
        read_clips("clips.npz")


@given(st.lists(st.integers(54, 120), min_size=1, max_size=12))
def test_every_frame_of_a_file_is_in_exactly_one_split(lengths):
    _, videos = numbered(lengths)
    splits = (videos.train, videos.validation, videos.test)
    shown = [
        tuple(frame[0, :2, 0])
        for split in splits
        for clip, n in zip(split.frames, split.lengths, strict=True)
        for frame in clip[:n]
    ]
    assert sorted(shown) == [(clip, frame) for clip, n in enumerate(lengths) for frame in range(n)]


def test_a_scenes_splits_differ():
    videos = Videos(stove_pl.configure("gravity", "smoke").data)
    starts = np.concatenate([split.positions[:, 0] for split in (videos.train, videos.validation, videos.test)])
    assert len(np.unique(starts, axis=0)) == 16 + 4 + 4


def test_windows_are_consecutive_avoid_padding_and_carry_their_actions():
    config, videos = numbered([20, 3, 9, 30, 30])
    batches = list(VideoDataModule(videos, config.joint).windows("train", range(20), slice(None), "cpu"))
    seen = set()
    for batch in batches:
        clip, frame = (255 * batch.frames[:, :, 0, 0, :2]).round().long().unbind(-1)
        assert (frame.diff() == 1).all()
        assert (batch.actions == frame[:, :-1]).all()
        seen |= set(zip(clip[:, 0].tolist(), frame[:, 0].tolist(), strict=True))
    assert seen == {(0, start) for start in range(13)} | {(2, 0), (2, 1)}
