"""The sequences that a model is scored on. In the paper's protocol eight frames are given and up to 92 predicted."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from stove_pl.config.limits import check_count
from stove_pl.config.schema import GIVEN, PREDICTED, SCORED
from stove_pl.data import Clips
from stove_pl.data.detections import detect_windows, track_clips
from stove_pl.data.splits import WINDOWS
from stove_pl.errors import StoveError
from stove_pl.evaluation.pairing import Paths, paired
from stove_pl.models import VideoModel
from stove_pl.models.inputs import check_actions, check_frames
from stove_pl.perception.counting import LOOKED_AT
from stove_pl.state import Detections, State
from stove_pl.tracks import compacted

LEAST_MOTION = 0.5  # pixels, over the scored frames; a tracker's noise can give less
PIXELS_AT_ONCE = 2**17  # per frame of a batch
LARGEST_BATCH = 128  # sequences
FEW = 32  # sequences; a video that gives fewer is cut into shorter ones that overlap
SHORTER = 30  # frames that those predict
OVERLAPPING = 128  # about how many of those are cut


@dataclass(frozen=True)
class Rollout:
    """A rollout is a model's continuation of some sequences, beside their truth."""

    first: int  # the index of the first sequence
    true_frames: Tensor  # (B, given + steps, H, W, C) in [0, 1]
    actions: Tensor | None  # (B, steps[, D]): those after the given frames
    redrawn: Tensor  # (B, 1, H, W, C): the model's rendering of the last given frame
    frames: Tensor  # (B, steps, H, W, C)
    paths: Paths | None
    rewards: Tensor | None  # (2, B, steps): the predicted and the true ones
    state: State | None  # (B, O, ...) in the last given frame, from a model that simulates
    angles: Tensor | None = None  # (B, steps, O)

    @property
    def given(self) -> int:
        return self.true_frames.shape[1] - self.frames.shape[1]


class Sequences:
    """It cuts clips into sequences of one length, without overlap: one for each clip of the paper's 100 frames.

    A user's own video is often too short for more than a few such sequences. It gives shorter ones that overlap.
    """

    def __init__(self, clips: Clips, given: int = GIVEN, horizon: int | None = None) -> None:
        """A `horizon` is both how many frames are predicted and how many are `scored`, in place of 92 and ten."""
        self.clips = clips
        self.given = given
        self.scored = SCORED if horizon is None else horizon
        self.moving = True  # until `detected` finds that nothing does
        self._seen: Detections | None = None  # (sequences, given frames or more, O, ...)
        self._own_truth: Detections | None = None  # (sequences, all frames, O, ...), for clips without true positions
        check_count("given", given)
        check_count("horizon", self.scored)
        if given < 2:
            raise StoveError("a single frame shows no velocity; give at least 2")
        usable = clips.lengths[clips.lengths >= given + self.scored]
        if len(usable) == 0:
            raise StoveError(
                f"scoring needs clips of {given + self.scored} frames, {given} given and {self.scored} predicted, but "
                f"the longest has {clips.lengths.max()}; use longer clips, or lower --given or --horizon"
            )
        # Sequences start at the same frames whatever the horizon, so that its figures can be compared.
        self.length = stride = min(int(usable.min()), given + max(PREDICTED, self.scored))
        if clips.positions is None and (usable // self.length).sum() < FEW:
            self.length = min(self.length, given + max(SHORTER, self.scored))
            while (usable - self.length + 1).sum() < WINDOWS and self.length > given + self.scored:
                self.length -= 1
            stride = max(int((usable - self.length + 1).sum()) // OVERLAPPING, 1)
        last_starts = enumerate(clips.lengths - self.length)
        self.starts = [(clip, at) for clip, last in last_starts for at in range(0, last + 1, stride)]
        if horizon is not None:
            self.length = given + horizon

    @classmethod
    def fitting(cls, clips: Clips) -> Self:
        """Cut the usual sequences, or of clips that are too short for those, predict the second half."""
        if (longest := int(clips.lengths.max())) >= GIVEN + SCORED:
            return cls(clips)
        return cls(clips, given := min(longest // 2, GIVEN), longest - given)

    def labelled(self, model: VideoModel) -> bool:
        """Tell whether the clips have true positions of the model's objects."""
        positions = self.clips.positions
        return positions is not None and (model.counts or positions.shape[2] == model.spec.objects)

    def miscount(self, model: VideoModel) -> str | None:
        """Give a warning, if the clips do not show the model's objects."""
        return model.miscount(torch.from_numpy(self.clips.frames[self.clips.sample(LOOKED_AT, 1)]))

    def detected(self, model: VideoModel, tracks: Detections | None = None) -> Self:
        """Give a copy that has `model`'s detections, so that no frame is detected twice. It is for these weights only.

        `tracks` (N, T, O, ...) are those of the whole clips, if the caller has them. Without true positions, the copy
        keeps only the sequences in which something moves, if there are any: on the others every method is right.
        """
        if not model.renders_states:
            return self
        clips, known = self.clips, copy.copy(self)
        model.check(clips.given_to(model)[:, :1], fewest=1)
        clip, frame = self.indices(slice(None), self.given if self.labelled(model) else self.length)
        if tracks is None and frame.size > math.prod(clips.frames.shape[:2]):  # the sequences overlap
            tracks = track_clips(model, clips)
        seen = detect_windows(model, clips, clip, frame) if tracks is None else compacted(tracks[clip, frame])
        known._seen = known._own_truth = seen.map(lambda field: field.to(model.device))
        if model.counts and (tracks is not None or not self.labelled(model)):  # those have seen the future
            known._seen = detect_windows(model, clips, clip, frame[:, : self.given])
        if self.labelled(model):
            assert clips.positions is not None
            windows = self.indices(slice(None), self.length)
            present = None if clips.present is None else torch.from_numpy(clips.present[windows])
            known.moving = bool(self._show_motion(torch.from_numpy(clips.positions[windows]), present, model).any())
            return known
        moves = self._show_motion(seen.position.mean, seen.present[..., 0] > 0, model)
        known.moving = bool(moves.any())
        if known.moving and not moves.all():
            kept = np.flatnonzero(moves.cpu())
            known.starts = [self.starts[index] for index in kept]
            known._seen, known._own_truth = known._seen[kept], known._own_truth[kept]
        return known

    def _show_motion(self, positions: Tensor, present: Tensor | None, model: VideoModel) -> Tensor:
        """Tell whether, in each sequence (B, T, O, 2), an object of the last given frame moves in the scored ones."""
        scored = slice(self.given - 1, self.given + self.scored)
        distance = (positions[:, scored] - positions[:, self.given - 1, None]).norm(dim=-1)
        if present is not None:
            distance = distance * present[:, scored].cummin(dim=1).values
        return distance.amax((1, 2)) > LEAST_MOTION * model.spec.pixel

    def roll_out(self, model: VideoModel, which: slice, drawn: int | None = None) -> Rollout:
        """Predict some sequences. With `drawn`, only so many frames are drawn, and only as many true ones are read."""
        clip, frame = self.indices(which, self.length)
        clips = self.clips
        given = self.given
        steps = self.length - given
        seen = None if self._seen is None else compacted(self._seen[which])
        drawn = steps if drawn is None else min(drawn, steps)

        def take(array: np.ndarray | None, frames: np.ndarray) -> Tensor | None:
            return None if array is None else torch.from_numpy(array[clip, frames]).to(model.device)

        has_truth = self.labelled(model) or self._own_truth is not None
        read = frame[:, : given + drawn] if has_truth else frame
        frames = check_frames(clips.frames[clip, read], model.spec, given).to(model.device)
        actions = take(clips.actions, frame[:, :-1]) if model.spec.actions else None
        if seen is None:
            shown = frames[:, :given] if model.has_pixels else clips.given_to(model)[clip, frame[:, :given]]
            future = model.forecast(shown, steps, actions)
        else:
            actions = check_actions(actions, model.spec, len(frames), self.length - 1)
            with model.inference():
                future = model.forecast_from(seen[:, :given], steps, actions)

        paths = None
        if future.seen is not None and future.positions is not None:
            true, present = take(clips.positions, frame), take(clips.present, frame)
            if not self.labelled(model):
                own = model.detect_clips(frames) if self._own_truth is None else self._own_truth[which]
                true = own.position.mean
                present = own.present[..., 0] > 0 if own.varies else None
            assert true is not None
            paths = paired(future.seen, future.positions, true, present)
        rendered = future.draw(slice(1 + drawn))
        earned = take(clips.rewards, frame[:, given - 1 : -1])
        return Rollout(
            first=which.start or 0,
            true_frames=frames[:, : given + drawn].to(torch.float32, copy=True).div_(255),
            actions=None if actions is None else actions[:, given - 1 :],
            redrawn=rendered[:, :1],
            frames=rendered[:, 1:],
            paths=paths,
            rewards=None if future.rewards is None or earned is None else torch.stack([future.rewards, earned]),
            state=future.state,
            angles=future.angles,
        )

    def indices(self, which: slice, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the indices of the clips (B, 1) and of their frames (B, length)."""
        clip, start = np.array(self.starts[which]).T[..., None]
        return clip, start + np.arange(length)

    def batches(self, rank: int, ranks: int) -> Iterator[slice]:
        """Give one rank's share. Ranks take whole batches, so their number changes no figure."""
        size = min(max(PIXELS_AT_ONCE // math.prod(self.clips.frames.shape[2:4]), 1), LARGEST_BATCH)
        return (slice(start, start + size) for start in range(rank * size, len(self.starts), ranks * size))
