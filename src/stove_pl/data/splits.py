"""The training, validation and test clips of a config."""

import copy
import logging
import math
from dataclasses import fields, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np

from stove_envs import Task
from stove_pl.actions import ActionSpace
from stove_pl.config.schema import GIVEN, SCORED, DataConfig, VideoConfig
from stove_pl.data.cache import Arrays, cached, code_digest
from stove_pl.data.clips import Clips
from stove_pl.data.clips_file import clips_digest, is_clips_file, read_clips, read_recording
from stove_pl.data.clocks import read_clock, steady_step
from stove_pl.data.recording import Recording
from stove_pl.data.scenes import SCENES, SPLITS, cached_split, scene_code, scene_digest
from stove_pl.data.tables import tables_in
from stove_pl.errors import StoveError, missing_path
from stove_pl.physics.events.paths import FEWEST_POINTS
from stove_pl.runtime.files import digest, file_digest

HELD_OUT = 0.1  # of a clips file, for validation and again for testing
SHORT = 600  # frames; no longer video is taken for one event
TRAINING_SHARE = 0.6  # of an event's motion, that must be left to train on once frames are held out
CHANGED = 20  # grey levels, by which a pixel changes as something moves over it
WINDOWS = 16  # that a short video is scored on, if it can spare the frames
FEWEST_CLIPS = 100  # that thinning leaves

log = logging.getLogger(__name__)


class Videos:
    """Videos are generated into the cache, or read from `data.path`. Each split is loaded when first used."""

    def __init__(self, config: DataConfig) -> None:
        self.config = config

    @cached_property
    def digest(self) -> str:
        """Name the training clips' content."""
        config = self.config
        if config.path is not None:
            own: object = OwnClips(config).digest()
        else:
            assert config.scene is not None
            own = [scene_digest(config.scene), config.seed, config.train, config.length]
        return digest([own, *map(clips_digest, config.extra), *["nothing held out"] * (config.hold_out is False)])

    @cached_property
    def code(self) -> str:
        """Name the code that makes the clips and splits them."""
        scene = self.config.scene
        return code_digest(Path(__file__).parent) if scene is None or self.config.path else scene_code(scene)

    @cached_property
    def train(self) -> Clips:
        own = self._split("train")
        extra = {path: read_clips(path) for path in self.config.extra}
        for path, clips in extra.items():
            ours, theirs = self.recording, read_recording(path)
            if ours and theirs and ours.timing.differs_from(theirs.timing):
                raise StoveError(
                    f"{path} has {1 / theirs.timing.step:.4g} frames a second, and the training clips "
                    f"{1 / ours.timing.step:.4g}; import all videos together, which puts them on one step of time"
                )
            missing = {"actions", "rewards"} & set(own.arrays) - set(clips.arrays)
            if missing or clips.frames.shape[1:] != own.frames.shape[1:]:
                needed = " and ".join(sorted(missing)) or f"(T, H, W, C) = {own.frames.shape[1:]}"
                raise StoveError(f"{path} cannot join the training clips; like them, it must have {needed}")
            if (
                own.actions is not None
                and clips.actions is not None
                and own.actions.shape[1:] != clips.actions.shape[1:]
            ):
                kind = "discrete" if own.actions.ndim == 2 else f"continuous, of {own.actions.shape[2]} numbers"
                raise StoveError(f"{path} cannot join the training clips; like theirs, its actions must be {kind}")
        return Clips.joined([own, *extra.values()]) if extra else own

    @cached_property
    def validation(self) -> Clips:
        return self._split("validation")

    @cached_property
    def test(self) -> Clips:
        return self._split("test")

    def thinned(self, frames: int) -> Self:
        """Give a copy with evenly spaced training clips of at least so many frames, or with all if they are few."""
        stride = max(min(int(self.train.lengths.sum()) // frames, len(self.train) // FEWEST_CLIPS), 1)
        thinned = copy.copy(self)
        thinned.train, thinned.validation = self.train.take(slice(None, None, stride)), self.validation
        return thinned

    @property
    def objects(self) -> int | None:
        """Tell how many objects the clips show, if the config or its scene tells."""
        scene = self.config.scene
        return self.config.objects or (None if scene is None else SCENES.build(scene).objects)

    @property
    def recording(self) -> Recording | None:
        """Tell where and when the clips lie in their video, if they were cut from one."""
        return None if self.config.path is None else self._own[1]

    @property
    def are_tables(self) -> bool:
        """Tell whether the clips come from tables of tracks, so that their frames are only sketches."""
        return self.recording is not None and self.recording.framing.is_table

    @cached_property
    def action_space(self) -> ActionSpace:
        """Give the actions of the task's environment, or else the range of the clips' actions."""
        if self.config.path is None and self.config.scene and isinstance(task := SCENES.build(self.config.scene), Task):
            return ActionSpace.of(task.environment().action_space)
        return _range_of_actions([self.train, self.validation, self.test])

    @property
    def is_one_event(self) -> bool:
        """Tell whether a file is too short to split, or the held-out frames would take much of its motion."""
        if self.config.path is None:
            return False
        clips = self._own[0]
        if _too_short(parts := _parts(clips)):
            return True
        is_one_video = len(set(range(len(clips)) if clips.source_videos is None else clips.source_videos)) == 1
        return (
            is_one_video and clips.lengths.sum() <= SHORT and _motion(parts["train"]) < TRAINING_SHARE * _motion(clips)
        )

    def _split(self, split: str) -> Clips:
        return cached_split(self.config, split) if self.config.path is None else self._file_splits[split]

    @cached_property
    def _own(self) -> tuple[Clips, Recording | None]:
        return OwnClips(self.config).read()

    @cached_property
    def _file_splits(self) -> dict[str, Clips]:
        """Split the file's clips, so that no frame is in two splits, unless nothing is to be held out."""
        clips, fewest = self._own[0], GIVEN + SCORED
        if self.config.hold_out is False:
            if (longest := clips.lengths.max()) < FEWEST_POINTS:
                raise StoveError(
                    f"{self.config.path} is too short: its longest take has {longest} frames, and {FEWEST_POINTS} are "
                    "needed; give a longer one"
                )
            return dict.fromkeys(SPLITS, clips)
        if split := _too_short(parts := _parts(clips)):
            raise StoveError(
                f"{self.config.path} is too short: no {split} clip has {fewest} frames; give three or more clips of "
                f"{fewest} frames, or one of {3 * fewest}, or train the preset 'video' with its own stages"
            )
        return parts


def _parts(clips: Clips) -> dict[str, Clips]:
    has_takes = clips.source_videos is not None and len(set(clips.source_videos)) < len(clips)
    return dict(zip(SPLITS, (_split_takes if has_takes else _split_videos)(clips, GIVEN + SCORED), strict=True))


def _too_short(parts: dict[str, Clips]) -> str | None:
    """Name the first split that has no clip long enough to score."""
    return next((split for split, part in parts.items() if part.lengths.max(initial=0) < GIVEN + SCORED), None)


def _motion(clips: Clips) -> int:
    """Count the pixels that change from each frame to the next."""
    pairs = (
        pair for frames, length in zip(clips.frames, clips.lengths, strict=True) for pair in pairwise(frames[:length])
    )
    return sum(int(np.count_nonzero(np.abs(new.astype(np.int16) - old) > CHANGED)) for old, new in pairs)


def _range_of_actions(splits: list[Clips]) -> ActionSpace:
    known = [(clips.actions, clips.lengths) for clips in splits if clips.actions is not None]
    if not known or known[0][0].ndim == 2:
        return ActionSpace(max((int(actions.max()) + 1 for actions, _ in known), default=0))
    taken = np.concatenate([actions[np.arange(actions.shape[1]) < lengths[:, None] - 1] for actions, lengths in known])
    return ActionSpace(taken.shape[1], tuple(taken.min(0).tolist()), tuple(taken.max(0).tolist()))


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


class OwnClips:
    def __init__(self, config: DataConfig) -> None:
        assert config.path is not None
        self.path, self.cuts = Path(config.path).expanduser(), config.video
        self.points = config.points if tables_in(self.path) else ()  # in a video, they are for the tracker
        self.is_video = not is_clips_file(self.path) or self.cuts != VideoConfig()

    def digest(self) -> str:
        """Name the clips' content."""
        if not self.is_video:
            return clips_digest(self.path)
        if not self.path.exists():
            raise missing_path("the video", self.path)
        files = sorted(self.path.rglob("*")) if self.path.is_dir() else [self.path]
        try:
            content = [(str(file.relative_to(self.path)), file_digest(file)) for file in files if file.is_file()]
        except OSError as error:
            raise StoveError(f"cannot read {error.filename} ({error.strerror}); make it readable") from None
        return digest([content, self.cuts.model_dump(mode="json"), *self.points])

    def read(self) -> tuple[Clips, Recording | None]:
        if not self.is_video:
            clips, recording = read_clips(self.path), read_recording(self.path)
            if recording is None or not _has_mixed_rates(clips):
                return clips, recording
        arrays = cached("video", [self.digest(), code_digest(Path(__file__).parent)], self._imported)
        clips = Clips(**{f.name: arrays[f.name] for f in fields(Clips) if f.name in arrays})
        return clips, Recording.from_plain(arrays)

    def _imported(self) -> Arrays:
        from stove_pl.data.importing import read_videos, summary

        clips, recording, lines = read_videos([self.path], self.cuts, self.points)
        log.info("%s\nThat gives %s.", "\n".join(lines), summary(clips, recording.framing))
        return clips.arrays | {name: np.array(value) for name, value in recording.as_plain().items()}


def _has_mixed_rates(clips: Clips) -> bool:
    """Tell whether a file of format 2, which took any frames for steps, must be imported again."""
    if clips.clock_times is not None or clips.source_times is None or clips.source_frames is None:
        return False
    takes = zip(clips.source_frames, clips.source_times, clips.lengths, strict=True)
    clocks = [read_clock(numbers[:n], stamps[:n], [np.arange(n)]) for numbers, stamps, n in takes if n > 1]
    return steady_step([clock.takes[0] for clock in clocks if clock.timed]) is None
