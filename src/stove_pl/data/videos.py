"""The training, validation and test clips of a config."""

import copy
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from stove_envs import Task
from stove_pl.actions import ActionSpace
from stove_pl.config.schema import DataConfig
from stove_pl.data.cache import code_digest
from stove_pl.data.clips import Clips
from stove_pl.data.clips_file import clips_digest, read_clips, read_recording
from stove_pl.data.own_clips import OwnClips
from stove_pl.data.recording import Recording
from stove_pl.data.scenes import SCENES, cached_split, scene_code, scene_digest
from stove_pl.data.splits import shows_one_event, split_clips, unsplit
from stove_pl.errors import StoveError
from stove_pl.runtime.files import digest

FEWEST_CLIPS = 100  # that thinning leaves


class Videos:
    """These are the `train`, `validation` and `test` clips that a config's `data` section describes.

    They are generated into the cache, or read from `data.path`. Each split is loaded when first used.
    """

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
        """Give the training clips, followed by those of the files in `data.extra`."""
        own = self._split("train")
        extra = {path: read_clips(path) for path in self.config.extra}
        for path, clips in extra.items():
            self._check_extra(path, clips, own)
        return Clips.joined([own, *extra.values()]) if extra else own

    @cached_property
    def validation(self) -> Clips:
        """Give the clips that training is validated on."""
        return self._split("validation")

    @cached_property
    def test(self) -> Clips:
        """Give the clips that a trained model is scored on."""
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
        return self.config.path is not None and shows_one_event(self._own[0])

    def _split(self, split: str) -> Clips:
        return cached_split(self.config, split) if self.config.path is None else self._file_splits[split]

    @cached_property
    def _own(self) -> tuple[Clips, Recording | None]:
        return OwnClips(self.config).read()

    @cached_property
    def _file_splits(self) -> dict[str, Clips]:
        """Split the file's clips, unless nothing is to be held out."""
        split = unsplit if self.config.hold_out is False else split_clips
        return split(self._own[0], str(self.config.path))

    def _check_extra(self, path: str, extra: Clips, own: Clips) -> None:
        """Refuse the clips of a file in `data.extra`, unless they are like the training clips `own`."""
        ours, theirs = self.recording, read_recording(path)
        if ours and theirs and ours.timing.differs_from(theirs.timing):
            raise StoveError(
                f"{path} has {1 / theirs.timing.step:.4g} frames a second, and the training clips "
                f"{1 / ours.timing.step:.4g}; import all videos together, which puts them on one step of time"
            )
        missing = {"actions", "rewards"} & set(own.arrays) - set(extra.arrays)
        if missing or extra.frames.shape[1:] != own.frames.shape[1:]:
            needed = " and ".join(sorted(missing)) or f"(T, H, W, C) = {own.frames.shape[1:]}"
            raise StoveError(f"{path} cannot join the training clips; like them, it must have {needed}")
        if own.actions is not None and extra.actions is not None and own.actions.shape[1:] != extra.actions.shape[1:]:
            kind = "discrete" if own.actions.ndim == 2 else f"continuous, of {own.actions.shape[2]} numbers"
            raise StoveError(f"{path} cannot join the training clips; like theirs, its actions must be {kind}")


def _range_of_actions(splits: list[Clips]) -> ActionSpace:
    known = [(clips.actions, clips.lengths) for clips in splits if clips.actions is not None]
    if not known or known[0][0].ndim == 2:
        return ActionSpace(max((int(actions.max()) + 1 for actions, _ in known), default=0))
    taken = np.concatenate([actions[np.arange(actions.shape[1]) < lengths[:, None] - 1] for actions, lengths in known])
    return ActionSpace(taken.shape[1], tuple(taken.min(0).tolist()), tuple(taken.max(0).tolist()))
