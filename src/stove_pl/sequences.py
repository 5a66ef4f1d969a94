"""The sequences of the paper's protocol, in which eight frames are given and up to 92 predicted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from stove_pl.config.schema import GIVEN, PREDICTED, SCORED
from stove_pl.data import Clips
from stove_pl.errors import StoveError
from stove_pl.matching import align, reorder
from stove_pl.models import VideoModel
from stove_pl.models.inputs import check_frames
from stove_pl.state import Detections, Objects

PIXELS_AT_ONCE = 2**17  # per frame of a batch


@dataclass(frozen=True)
class Paths:
    """Where a model's objects were, and where it expects them."""

    detections: Detections  # (B, GIVEN, O, ...)
    predicted: Tensor  # (B, steps, O, 2)
    true: Tensor  # (B, GIVEN + steps, O, 2): the clips', in the model's order, or else its own detections

    @property
    def seen(self) -> Objects:
        return self.detections.draw(sample=False)


@dataclass(frozen=True)
class Rollout:
    """A model's continuation of some sequences, beside their truth."""

    first: int  # the index of the first sequence
    true_frames: Tensor  # (B, GIVEN + steps, H, W, C) in [0, 1]
    actions: Tensor | None  # (B, GIVEN + steps - 1)
    redrawn: Tensor  # (B, 1, H, W, C): the model's picture of the last given frame
    frames: Tensor  # (B, steps, H, W, C)
    paths: Paths | None
    rewards: Tensor | None  # (2, B, steps): the predicted and the true ones


class Sequences:
    """Clips cut into sequences of one length, without overlap: one for each clip of the paper's 100 frames.

    A user's own video is often too short for more than a few such sequences. It gives shorter ones that overlap.
    """

    FEW, SHORTER, OVERLAPPING = 32, GIVEN + 30, 128

    def __init__(self, clips: Clips, longest: int = GIVEN + PREDICTED) -> None:
        usable = clips.lengths[clips.lengths >= GIVEN + SCORED]
        if len(usable) == 0:
            raise StoveError(f"scoring needs clips of {GIVEN + SCORED} frames; the longest has {clips.lengths.max()}")
        self.clips, self.length = clips, min(int(usable.min()), longest)
        stride = self.length
        if clips.positions is None and (usable // self.length).sum() < self.FEW:
            self.length = min(self.length, self.SHORTER)
            stride = max(int((usable - self.length + 1).sum()) // self.OVERLAPPING, 1)
        self.starts = [
            (clip, at) for clip, n in enumerate(clips.lengths) for at in range(0, n - self.length + 1, stride)
        ]

    def labelled(self, model: VideoModel) -> bool:
        """Whether the clips have true positions of the model's objects."""
        return self.clips.positions is not None and self.clips.positions.shape[2] == model.spec.objects

    def roll_out(self, model: VideoModel, which: slice) -> Rollout:
        clip, start = np.array(self.starts[which]).T[..., None]
        frame, clips = start + np.arange(self.length), self.clips

        def take(array: np.ndarray | None, frames: np.ndarray) -> Tensor | None:
            return None if array is None else torch.from_numpy(array[clip, frames]).to(model.device)

        frames = check_frames(clips.frames[clip, frame], model.spec, GIVEN).to(model.device)
        actions = take(clips.actions, frame[:, :-1]) if model.spec.actions else None
        given = frames[:, :GIVEN] if model.has_pixels else clips.true_states()[clip, frame[:, :GIVEN]]
        future, paths = model.forecast(given, self.length - GIVEN, actions), None
        if future.seen is not None and future.positions is not None:
            true = take(clips.positions, frame) if self.labelled(model) else model.follow(frames).position.mean
            assert true is not None
            # Objects are matched once, on the given frames, so a later swap of identities counts as error.
            paths = Paths(
                future.seen, future.positions, reorder(true, align(true[:, :GIVEN], future.seen.position.mean))
            )
        drawn, earned = future.draw(slice(None)), take(clips.rewards, frame[:, GIVEN - 1 : -1])
        rewards = None if future.rewards is None or earned is None else torch.stack([future.rewards, earned])
        return Rollout(which.start or 0, frames / 255, actions, drawn[:, :1], drawn[:, 1:], paths, rewards)

    def batches(self, rank: int, ranks: int) -> Iterator[slice]:
        """One rank's share. Ranks take whole batches, so their number changes no figure."""
        size = min(max(PIXELS_AT_ONCE // math.prod(self.clips.frames.shape[2:4]), 1), 128)
        return (slice(start, start + size) for start in range(rank * size, len(self.starts), ranks * size))
