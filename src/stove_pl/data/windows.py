"""Batches of windows, and which windows each step and rank gets."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.config.schema import StageConfig
from stove_pl.data.clips import Clips
from stove_pl.state import Detections, Outcomes

SERVED_BY = {"frames": "VideoDataModule", "tracks": "TrackDataModule", "states": "StateDataModule"}


@dataclass
class Batch:
    """B windows of T frames. There is no field for true states, so they cannot reach training."""

    frames: Tensor | None = None  # (B, T, C, H, W) in [0, 1]
    tracks: Detections | None = None  # (B, T, O, ...)
    actions: Tensor | None = None  # (B, T-1[, D])
    outcomes: Outcomes | None = None  # (B, T-1)

    def require(self, name: str) -> Any:
        """The field that a stage cannot do without."""
        if (field := getattr(self, name, None)) is None:
            raise TypeError(f"this stage trains on {name}; give it a {SERVED_BY[name]}")
        return field


@dataclass
class StateBatch(Batch):
    """For the supervised baseline alone."""

    states: Tensor | None = None  # (B, T, O, 4)


Gather = Callable[[Tensor, Tensor], Batch]  # from the indices (B, 1) of clips and (B, T) of frames


class Windows:
    """This rank's share of the batches of some steps. They depend only on the seed and the step.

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
                clips, first = torch.from_numpy(where).to(self.offsets.device)
                yield self._batch(clips, first + self.offsets)

    def state_dict(self) -> dict[str, Any]:
        """The Trainer's step is all the state there is. These two methods tell Lightning that resuming is exact."""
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
