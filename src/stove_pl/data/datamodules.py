"""LightningDataModules that serve random windows of consecutive frames, or of what is known of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor

from stove_pl.config.schema import StageConfig
from stove_pl.data.clips import Clips
from stove_pl.data.detections import cached_tracks, share_tracking
from stove_pl.data.videos import Videos
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.perception.geometry import to_unit
from stove_pl.state import Detections, Outcomes
from stove_pl.tracks import compacted

SERVED_BY = {"frames": "VideoDataModule", "tracks": "TrackDataModule", "states": "StateDataModule"}
VALIDATION_BATCHES = 8
MOST_ON_DEVICE = 2**30  # bytes of one split


@dataclass
class Batch:
    """A batch is B windows of T frames. There is no field for true states, so they cannot reach training."""

    frames: Tensor | None = None  # (B, T, C, H, W) in [0, 1]
    tracks: Detections | None = None  # (B, T, O, ...)
    actions: Tensor | None = None  # (B, T-1[, D])
    outcomes: Outcomes | None = None  # (B, T-1)

    def require(self, name: str) -> Any:
        """Give the field that a stage cannot do without, or raise a `TypeError` that names the DataModule for it."""
        if (field := getattr(self, name, None)) is None:
            raise TypeError(f"this stage trains on {name}; give it a {SERVED_BY[name]}")
        return field


@dataclass
class StateBatch(Batch):
    """Only the supervised baseline gets such a batch."""

    states: Tensor | None = None  # (B, T, O, 4)


Gather = Callable[[Tensor, Tensor], Batch]  # from the indices (B, 1) of clips and (B, T) of frames


class WindowSampler:
    """It draws this rank's share of the batches of some steps. They depend only on the seed and the step.

    A step has `parts` batches, whose gradients Lightning accumulates. Together they are the batch that a step of
    `parts` times the size would have.
    """

    def __init__(
        self, clips: Clips, gather: Gather, stage: StageConfig, seed: int, steps: range, share: slice, device: Any
    ) -> None:
        self.clips = clips
        self.gather = gather
        self.stage = stage
        self.seed = seed
        self.steps = steps
        self.share = share
        self.parts = 1
        self.steps_taken: Callable[[], int] = lambda: 0  # by the Trainer, when an epoch starts or resumes
        self.actions, self.rewards, self.ended, self.last = (
            None if array is None else torch.from_numpy(array).to(device)
            for array in (clips.actions, clips.rewards, clips.ended, clips.lengths - 1)
        )
        self.offsets = torch.arange(stage.window, device=device)
        fewest = min(stage.fewest, clips.lengths.max())  # short validation clips repeat their last frame
        self.starts = (clips.lengths - fewest + 1).clip(min=0)  # how many windows each clip has
        self.ends = self.starts.cumsum()

    def __len__(self) -> int:
        return len(self.steps) * self.parts

    def __iter__(self) -> Iterator[Batch]:
        taken = self.steps_taken()  # read at the first batch, by when Lightning has restored any checkpoint
        for step in self.steps:
            rng = np.random.default_rng([self.seed, taken + step])
            for window in rng.integers(self.ends[-1], size=(self.parts, self.stage.batch_size)):
                clip = self.ends.searchsorted(window, side="right")
                where = np.stack([clip, window - self.ends[clip] + self.starts[clip]])[:, self.share, None]
                clips, first = torch.from_numpy(where).to(self.offsets.device, non_blocking=self.offsets.is_cuda)
                yield self._batch(clips, first + self.offsets)

    def state_dict(self) -> dict[str, Any]:
        """Tell Lightning that resuming is exact. The Trainer's step is all the state there is."""
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass

    def _batch(self, clip: Tensor, frame: Tensor) -> Batch:
        assert self.last is not None
        last = self.last[clip]
        batch = self.gather(clip, frame.minimum(last))
        step = frame[:, 1:].minimum(last) - 1
        if self.actions is not None:
            batch.actions = self.actions[clip, step]
        if self.rewards is not None:
            ends = (frame[:, 1:] == last) * (0 if self.ended is None else self.ended[clip])
            batch.outcomes = Outcomes(self.rewards[clip, step], ends.float(), (frame[:, 1:] <= last).float())
        return batch


class VideoDataModule(LightningDataModule):
    """It serves windows of frames. An epoch has the batches of `stage.steps` steps, from `first_step` on.

    `stage.batch_size` is global. The clips stay uint8, and live on the device unless they are large.
    """

    def __init__(self, videos: Videos, stage: StageConfig, seed: int = 0, first_step: int = 0) -> None:
        super().__init__()
        self.videos, self.stage, self.seed, self.first_step = videos, stage, seed, first_step

    def train_dataloader(self) -> WindowSampler:
        """Give this rank's share of the training batches."""
        if self.videos.train.lengths.max() < self.stage.fewest:
            raise StoveError(f"no clip has the {self.stage.fewest} frames of a training window; use longer clips")
        windows = self._own_windows("train", range(self.first_step, self.stage.steps))
        if (trainer := self.trainer) is not None:
            windows.parts, windows.steps_taken = trainer.accumulate_grad_batches, lambda: trainer.global_step
        return windows

    def val_dataloader(self) -> WindowSampler:
        """Give this rank's share of a few validation batches."""
        return self._own_windows("validation", range(VALIDATION_BATCHES))

    def share_work(self, rank: int, ranks: int) -> None:
        """Do, on every rank, a part of what `fill_cache` then finds done."""

    def fill_cache(self) -> None:
        """Do now, in one process, the work that each rank would otherwise do or wait for."""

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        """Leave the batch as it is, since it was gathered on the device."""
        return batch

    def windows(self, split: str, steps: range, share: slice, device: torch.device) -> WindowSampler:
        """Give a `share` of the global batch of each of `steps`, gathered on `device`."""
        clips = getattr(self.videos, split)
        return WindowSampler(clips, self._gather(split, device), self.stage, self.seed, steps, share, device)

    def _gather(self, split: str, device: torch.device) -> Gather:
        clips = getattr(self.videos, split)
        if clips.clock_lags is not None and self.stage.window > 1:
            raise StoveError(
                f"the stage '{self.stage.name}' takes frames for equal steps of time, and these videos have several "
                "rates; use the default stages, which train on tracks, or import videos of one rate"
            )
        frames = _resident(torch.from_numpy(clips.frames), device)
        return lambda clip, frame: Batch(frames=to_unit(_pick(frames, clip, frame)))

    def _own_windows(self, split: str, steps: range) -> WindowSampler:
        rank, ranks, device = 0, 1, torch.device("cpu")
        if self.trainer is not None:
            rank, ranks, device = self.trainer.global_rank, self.trainer.world_size, self.trainer.strategy.root_device
        if self.stage.batch_size % ranks:
            raise StoveError(f"a batch of {self.stage.batch_size} cannot be shared by {ranks} ranks; use a multiple")
        return self.windows(split, steps, slice(rank, None, ranks), device)


class TrackDataModule(VideoDataModule):
    """It serves windows of `model`'s detections, which are cached, so that training touches no pixels."""

    def __init__(
        self, videos: Videos, model: VideoModel, stage: StageConfig, seed: int = 0, first_step: int = 0
    ) -> None:
        super().__init__(videos, stage, seed, first_step)
        self.model = model

    def share_work(self, rank: int, ranks: int) -> None:
        """Track this rank's share of the training and validation clips into the cache."""
        for split in ("train", "validation"):
            share_tracking(self.model, self.videos, split, rank, ranks)

    def fill_cache(self) -> None:
        """Track those of the training and validation clips that are not in the cache yet."""
        for split in ("train", "validation"):
            cached_tracks(self.model, self.videos, split)

    def _gather(self, split: str, device: torch.device) -> Gather:
        tracks = cached_tracks(self.model, self.videos, split).map(lambda field: _resident(field, device))
        return lambda clip, frame: Batch(tracks=compacted(tracks.map(lambda field: _pick(field, clip, frame))))


class StateDataModule(VideoDataModule):
    """It serves windows of true positions and velocities, for the supervised baseline."""

    def _gather(self, split: str, device: torch.device) -> Gather:
        states = _resident(torch.from_numpy(getattr(self.videos, split).true_states()), device)
        return lambda clip, frame: StateBatch(states=_pick(states, clip, frame))


def _resident(clips: Tensor, device: torch.device) -> Tensor:
    """Large clips stay mapped on the host, where all ranks share them, and only batches go to the device."""
    return (clips.to(device) if clips.nbytes <= MOST_ON_DEVICE else clips).contiguous()


def _pick(clips: Tensor, clip: Tensor, frame: Tensor) -> Tensor:
    """Give `clips[clip, frame]` on the indices' device, by copying whole frames instead of single values."""
    rows = (clip * clips.shape[1] + frame).flatten().to(clips.device)
    return clips.flatten(0, 1).index_select(0, rows).unflatten(0, frame.shape).to(frame.device)
