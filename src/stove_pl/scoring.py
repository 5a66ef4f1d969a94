"""The paper's protocol: eight frames are given, up to 92 predicted, and Table 1 sums the errors of the first ten."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from stove_pl.baselines.linear import extrapolate
from stove_pl.config.schema import GIVEN, PREDICTED, SCORED
from stove_pl.data import Clips
from stove_pl.errors import StoveError
from stove_pl.matching import align, reorder
from stove_pl.metrics import Coverage, Curve, KineticEnergy, PixelError, RewardQuality, RolloutError
from stove_pl.models import Stove
from stove_pl.models.inputs import check_frames
from stove_pl.state import Objects

PIXELS_AT_ONCE = 2**17  # per frame of a batch
SAMPLED = 20  # predicted frames whose coverage is measured


@dataclass(frozen=True)
class Rollout:
    """A model's continuation of some sequences, beside their truth."""

    true_frames: Tensor  # (B, GIVEN + steps, H, W, C) in [0, 1]
    true_positions: Tensor  # (B, GIVEN + steps, O, 2): the clips', in the model's order, or else its own detections
    actions: Tensor | None  # (B, GIVEN + steps - 1)
    seen: Objects  # (B, GIVEN, O, ...)
    positions: Tensor  # (B, steps, O, 2)
    frames: Tensor  # (B, steps, H, W, C)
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

    def labelled(self, model: Stove) -> bool:
        """Whether the clips have true positions of the model's objects."""
        return self.clips.positions is not None and self.clips.positions.shape[2] == model.spec.objects

    def roll_out(self, model: Stove, which: slice) -> Rollout:
        clip, start = np.array(self.starts[which]).T[..., None]
        frame, clips = start + np.arange(self.length), self.clips

        def take(array: np.ndarray | None, frames: np.ndarray) -> Tensor | None:
            return None if array is None else torch.from_numpy(array[clip, frames]).to(model.device)

        frames = check_frames(clips.frames[clip, frame], model.spec, GIVEN).to(model.device)
        actions = take(clips.actions, frame[:, :-1]) if model.spec.actions else None
        seen = model.follow(frames[:, :GIVEN]).draw(sample=False)
        future = model.predict(frames[:, :GIVEN], self.length - GIVEN, actions)
        true = take(clips.positions, frame) if self.labelled(model) else model.follow(frames).position.mean
        assert future.frames is not None and true is not None
        # Objects are matched once, on the given frames, so a later swap of identities counts as error.
        true = reorder(true, align(true[:, :GIVEN], seen.position))
        earned = take(clips.rewards, frame[:, GIVEN - 1 : -1])
        rewards = None if future.rewards is None or earned is None else torch.stack([future.rewards, earned])
        return Rollout(frames / 255, true, actions, seen, future.positions, future.frames, rewards)

    def batches(self, rank: int, ranks: int) -> Iterator[slice]:
        """One rank's share. Ranks take whole batches, so their number changes no figure."""
        size = min(max(PIXELS_AT_ONCE // math.prod(self.clips.frames.shape[2:4]), 1), 128)
        return (slice(start, start + size) for start in range(rank * size, len(self.starts), ranks * size))


@dataclass(frozen=True)
class Scores:
    """Means over sequences, frame by frame. Unless `labelled`, the model's own detections stand for the truth."""

    sequences: int
    labelled: bool
    curves: dict[str, list[float]]

    def table(self) -> dict[str, float]:
        """The errors as Table 1 sums them, and the other figures as means."""
        curves = self.curves
        table = {
            name: sum(curve[:SCORED])
            for name, curve in curves.items()
            if name.endswith(("position_error", "pixel_error"))
        }
        means = {
            name: float(np.mean(curves[name][:SCORED])) for name in ("detection_error", "coverage") if name in curves
        }
        shares = {
            "energy_ratio": ("energy", "true_energy"),
            "uncorrected_energy_ratio": ("uncorrected_energy", "true_energy"),
            "unexplained": ("reconstruction_error", "background_error"),
        }
        ratios = {name: sum(curves[a]) / (sum(curves[b]) or math.nan) for name, (a, b) in shares.items() if a in curves}
        return table | means | ratios


class Scorer:
    """Scores a model, and if `thorough` also the baselines, its sampled futures and its uncorrected energy."""

    def __init__(self, model: Stove, sequences: Sequences, thorough: bool, linear_bound: float | None = None) -> None:
        self.model, self.sequences, self.steps = model, sequences, sequences.length - GIVEN
        self.bounds = model.bounds if linear_bound is None else linear_bound * model.bounds.new_tensor([[-1], [1]])
        self.kinds: dict[str, tuple[type[Curve], int]] = {
            "position_error": (RolloutError, self.steps),
            "pixel_error": (PixelError, self.steps),
            "energy": (KineticEnergy, self.steps),
            "true_energy": (KineticEnergy, self.steps),
        }
        if sequences.labelled(model):
            self.kinds["detection_error"] = (RolloutError, GIVEN)
        if thorough:
            for baseline in ("linear", "still"):
                self.kinds[f"{baseline}_position_error"] = (RolloutError, self.steps)
                self.kinds[f"{baseline}_pixel_error"] = (PixelError, SCORED)
            self.kinds |= {"reconstruction_error": (PixelError, 1), "background_error": (PixelError, 1)}
            self.kinds["coverage"] = (Coverage, min(self.steps, SAMPLED))
            if model.conservation.imposed:
                self.kinds["uncorrected_energy"] = (KineticEnergy, self.steps)

    def score(self, rank: int = 0, ranks: int = 1) -> Scores:
        """With several ranks, all must call this, and all get the same scores."""
        model, sequences, sync = self.model, self.sequences, ranks > 1
        device = model.device if model.device.type == "cuda" else "cpu"  # NCCL needs the GPU; MPS has no float64
        metrics = {name: kind(length, sync_on_compute=sync).to(device) for name, (kind, length) in self.kinds.items()}
        quality = RewardQuality(self.steps, sync_on_compute=sync).to(device)
        for batch in sequences.batches(rank, ranks):
            rollout = sequences.roll_out(model, batch)
            for name, metric in metrics.items():
                metric.update(*self._inputs(name, rollout, seed=batch.start))
            if model.reward is not None and rollout.rewards is not None:
                quality.update(*model.reward.as_events(rollout.rewards))

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*called before the ``update``.*")  # a rank's share may be empty
            curves = {name: metric.compute() for name, metric in metrics.items()}
            if model.reward is not None and sequences.clips.rewards is not None:
                curves |= quality.compute()
        return Scores(
            len(sequences.starts),
            sequences.labelled(model),
            {name: curve.view(-1).tolist() for name, curve in curves.items()},
        )

    def _inputs(self, name: str, rollout: Rollout, seed: int) -> tuple[Tensor, ...]:
        """What the metric `name` compares."""
        model, seen, true, frames = self.model, rollout.seen, rollout.true_positions, rollout.true_frames
        given, last, future = frames[:, :GIVEN], frames[:, GIVEN - 1 : GIVEN], frames[:, GIVEN:]
        match name:
            case "position_error":
                return rollout.positions, true[:, GIVEN:]
            case "pixel_error":
                return rollout.frames, future
            case "detection_error":
                return seen.position, true[:, :GIVEN]
            case "energy":
                return (torch.cat([seen.position[:, -1:], rollout.positions], dim=1),)
            case "true_energy":
                return (true[:, GIVEN - 1 :],)
            case "uncorrected_energy":
                free = model.predict(given, self.steps, rollout.actions, render=False, conserve=False)
                return (torch.cat([seen.position[:, -1:], free.positions], dim=1),)
            case "linear_position_error":
                return extrapolate(seen.position, self.steps, self.bounds), true[:, GIVEN:]
            case "linear_pixel_error":
                return model.film(extrapolate(seen.position, SCORED, self.bounds), seen[:, -1]), future[:, :SCORED]
            case "still_position_error":
                return seen.position[:, -1:], true[:, GIVEN:]
            case "still_pixel_error":
                return last, future[:, :SCORED]
            case "reconstruction_error":
                return model.film(seen.position[:, -1:], seen[:, -1]), last
            case "background_error":
                return model.backdrop.image.movedim(0, -1), last
            case _:
                steps = self.kinds["coverage"][1]
                samples = model.sample_futures(model.follow(given), rollout.actions, steps, Coverage.SAMPLES, seed)
                return samples, true[:, GIVEN : GIVEN + steps]
