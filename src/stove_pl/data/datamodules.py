"""LightningDataModules that serve random windows of consecutive frames, or of what is known of them."""

import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor

from stove_pl.config.schema import StageConfig
from stove_pl.data.splits import Videos
from stove_pl.data.tracks import cached_tracks, share_tracking
from stove_pl.data.windows import Batch, Gather, StateBatch, Windows
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.perception.geometry import to_unit
from stove_pl.tracks import compacted

VALIDATION_BATCHES = 8
MOST_ON_DEVICE = 2**30  # bytes of one split


class VideoDataModule(LightningDataModule):
    """Windows of frames for one stage: an epoch has the batches of `stage.steps` steps, from `first_step` on.

    `stage.batch_size` is global. The clips stay uint8, and live on the device unless they are large.
    """

    def __init__(self, videos: Videos, stage: StageConfig, seed: int = 0, first_step: int = 0) -> None:
        super().__init__()
        self.videos, self.stage, self.seed, self.first_step = videos, stage, seed, first_step

    def train_dataloader(self) -> Windows:
        if self.videos.train.lengths.max() < self.stage.fewest:
            raise StoveError(f"no clip has the {self.stage.fewest} frames of a training window; use longer clips")
        windows = self._own_windows("train", range(self.first_step, self.stage.steps))
        if (trainer := self.trainer) is not None:
            windows.parts, windows.steps_taken = trainer.accumulate_grad_batches, lambda: trainer.global_step
        return windows

    def val_dataloader(self) -> Windows:
        return self._own_windows("validation", range(VALIDATION_BATCHES))

    def share_work(self, rank: int, ranks: int) -> None:
        """Do, on every rank, a part of what `fill_cache` then finds done."""

    def fill_cache(self) -> None:
        """Do now, in one process, the work that each rank would otherwise do or wait for."""

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return batch

    def windows(self, split: str, steps: range, share: slice, device: torch.device) -> Windows:
        """A `share` of the global batch of each of `steps`, gathered on `device`."""
        clips = getattr(self.videos, split)
        return Windows(clips, self._gather(split, device), self.stage, self.seed, steps, share, device)

    def _gather(self, split: str, device: torch.device) -> Gather:
        clips = getattr(self.videos, split)
        if clips.clock_lags is not None and self.stage.window > 1:
            raise StoveError(
                f"the stage '{self.stage.name}' takes frames for equal steps of time, and these videos have several "
                "rates; use the default stages, which train on tracks, or import videos of one rate"
            )
        frames = _resident(torch.from_numpy(clips.frames), device)
        return lambda clip, frame: Batch(frames=to_unit(_pick(frames, clip, frame)))

    def _own_windows(self, split: str, steps: range) -> Windows:
        rank, ranks, device = 0, 1, torch.device("cpu")
        if self.trainer is not None:
            rank, ranks, device = self.trainer.global_rank, self.trainer.world_size, self.trainer.strategy.root_device
        if self.stage.batch_size % ranks:
            raise StoveError(f"a batch of {self.stage.batch_size} cannot be shared by {ranks} ranks; use a multiple")
        return self.windows(split, steps, slice(rank, None, ranks), device)


class TrackDataModule(VideoDataModule):
    """Windows of `model`'s detections, which are computed once and cached, so that training touches no pixels."""

    def __init__(
        self, videos: Videos, model: VideoModel, stage: StageConfig, seed: int = 0, first_step: int = 0
    ) -> None:
        super().__init__(videos, stage, seed, first_step)
        self.model = model

    def share_work(self, rank: int, ranks: int) -> None:
        for split in ("train", "validation"):
            share_tracking(self.model, self.videos, split, rank, ranks)

    def fill_cache(self) -> None:
        for split in ("train", "validation"):
            cached_tracks(self.model, self.videos, split)

    def _gather(self, split: str, device: torch.device) -> Gather:
        tracks = cached_tracks(self.model, self.videos, split).map(lambda field: _resident(field, device))
        return lambda clip, frame: Batch(tracks=compacted(tracks.map(lambda field: _pick(field, clip, frame))))


class StateDataModule(VideoDataModule):
    """Windows of true positions and velocities, for the supervised baseline."""

    def _gather(self, split: str, device: torch.device) -> Gather:
        states = _resident(torch.from_numpy(getattr(self.videos, split).true_states()), device)
        return lambda clip, frame: StateBatch(states=_pick(states, clip, frame))


def _resident(clips: Tensor, device: torch.device) -> Tensor:
    """Large clips stay mapped on the host, where all ranks share them, and only batches go to the device."""
    return (clips.to(device) if clips.nbytes <= MOST_ON_DEVICE else clips).contiguous()


def _pick(clips: Tensor, clip: Tensor, frame: Tensor) -> Tensor:
    """`clips[clip, frame]`, on the indices' device, by copying whole frames instead of single values."""
    rows = (clip * clips.shape[1] + frame).flatten().to(clips.device)
    return clips.flatten(0, 1).index_select(0, rows).unflatten(0, frame.shape).to(frame.device)
