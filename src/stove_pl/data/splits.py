"""Splitting the clips of a file into training, validation and test clips."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stove_pl.config.schema import GIVEN, SCORED
from stove_pl.data.clips import Clips
from stove_pl.data.scenes import SPLITS
from stove_pl.errors import StoveError
from stove_pl.physics.events.paths import FEWEST_POINTS

HELD_OUT = 0.1  # of a clips file, for validation and again for testing
SHORT = 600  # frames; no longer video is taken for one event
TRAINING_SHARE = 0.6  # of an event's motion, that must be left to train on once frames are held out
CHANGED = 20  # grey levels, by which a pixel changes as something moves over it
WINDOWS = 16  # that a short video is scored on, if it can spare the frames


def split_clips(clips: Clips, name: str) -> dict[str, Clips]:
    """Split the clips so that no frame is in two splits. `name` stands for them in errors."""
    fewest = GIVEN + SCORED
    if split := _too_short(parts := _parts(clips)):
        raise StoveError(
            f"{name} is too short: no {split} clip has {fewest} frames; give three or more clips of "
            f"{fewest} frames, or one of {3 * fewest}, or train the preset 'video' with its own stages"
        )
    return parts


def unsplit(clips: Clips, name: str) -> dict[str, Clips]:
    """Give all the clips as each of the splits. `name` stands for them in errors."""
    if (longest := clips.lengths.max()) < FEWEST_POINTS:
        raise StoveError(
            f"{name} is too short: its longest take has {longest} frames, and {FEWEST_POINTS} are "
            "needed; give a longer one"
        )
    return dict.fromkeys(SPLITS, clips)


def shows_one_event(clips: Clips) -> bool:
    """Tell whether the clips are too short to split, or the held-out frames would take much of their motion."""
    if _too_short(parts := _parts(clips)):
        return True
    videos = len(clips) if clips.source_videos is None else len(set(clips.source_videos))
    is_short_video = videos == 1 and clips.lengths.sum() <= SHORT
    return is_short_video and _motion(parts["train"]) < TRAINING_SHARE * _motion(clips)


def _parts(clips: Clips) -> dict[str, Clips]:
    has_takes = clips.source_videos is not None and len(set(clips.source_videos)) < len(clips)
    return dict(zip(SPLITS, (_split_takes if has_takes else _split_videos)(clips, GIVEN + SCORED), strict=True))


def _too_short(parts: dict[str, Clips]) -> str | None:
    """Name the first split that has no clip long enough to score."""
    return next((split for split, part in parts.items() if part.lengths.max(initial=0) < GIVEN + SCORED), None)


def _motion(clips: Clips) -> int:
    """Count the pixels that change from each frame to the next."""
    unpadded = (frames[:length] for frames, length in zip(clips.frames, clips.lengths, strict=True))
    pairs = (pair for frames in unpadded for pair in pairwise(frames))
    return sum(int(np.count_nonzero(np.abs(new.astype(np.int16) - old) > CHANGED)) for old, new in pairs)


def _split_videos(clips: Clips, fewest: int) -> list[Clips]:
    """Hold out the last clips, or the last frames of a few long clips."""
    by_clip = len(clips) >= 1 / HELD_OUT or (len(clips) >= 3 and HELD_OUT * clips.lengths.max() < fewest)
    total = len(clips) if by_clip else int(clips.lengths.max())
    held = max(round(HELD_OUT * total), 1 if by_clip else fewest)
    tested = held if by_clip else max(held, _for_windows(total, len(clips), fewest))
    cuts = pairwise((0, max(total - held - tested, 0), max(total - tested, 0), total))
    return [clips.take(slice(start, stop)) if by_clip else clips.during(start, stop) for start, stop in cuts]


def _for_windows(total: int, clips: int, fewest: int) -> int:
    """Count the frames to take from each of so many clips for enough test windows, up to a quarter."""
    return max(min(fewest - 1 + math.ceil(WINDOWS / clips), total // 4), fewest)


def _split_takes(clips: Clips, fewest: int) -> list[Clips]:
    """Hold out the last frames of the takes that are long enough to score."""
    left, held = clips.lengths.copy(), []
    for least in (_for_windows(int(left.sum()), 1, fewest), fewest):
        wanted, spans = max(round(HELD_OUT * int(clips.lengths.sum())), least), []
        for clip in reversed(range(len(clips))):
            if (count := min(wanted, left[clip])) >= fewest:
                spans.append((clip, left[clip] - count, left[clip]))
                wanted, left[clip] = wanted - count, left[clip] - count
        held.append(clips.spans(spans[::-1]) if spans else clips.take(slice(0)))
    return [replace(clips, lengths=left), *reversed(held)]
