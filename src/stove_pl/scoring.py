"""The paper's scores. Its Table 1 sums the errors of the first ten predicted frames."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from stove_pl.baselines.linear import extrapolate
from stove_pl.config.schema import GIVEN, SCORED
from stove_pl.metrics import Coverage, Curve, KineticEnergy, PixelError, RewardQuality, RolloutError
from stove_pl.models import Stove, VideoModel
from stove_pl.sequences import Paths, Sequences

SAMPLED = 20  # predicted frames whose coverage is measured
AVERAGED = 256  # frames in the mean frame


@dataclass(frozen=True)
class Scores:
    """Means over sequences, frame by frame. Unless `labelled`, the model's own detections stand for the truth."""

    sequences: int
    labelled: bool
    curves: dict[str, list[float]]

    def table(self) -> dict[str, float]:
        """The errors as Table 1 sums them, and the other figures as means."""
        curves = self.curves
        sums = {name: sum(curves[name][:SCORED]) for name in curves if name.endswith(("position_error", "pixel_error"))}
        averaged = ("detection_error", "coverage", "reconstruction_error", "mean_frame_error")
        means = {name: float(np.mean(curves[name][:SCORED])) for name in averaged if name in curves}
        shares = {
            "energy_ratio": ("energy", "true_energy"),
            "uncorrected_energy_ratio": ("uncorrected_energy", "true_energy"),
            "unexplained": ("reconstruction_error", "background_error"),
        }
        ratios = {name: sum(curves[a]) / (sum(curves[b]) or math.nan) for name, (a, b) in shares.items() if a in curves}
        return sums | means | ratios


class Measure(NamedTuple):
    kind: type[Curve]
    length: int
    inputs: Callable[[Any], tuple[Tensor, ...]]  # what the metric takes from a `Rollout`


class Scorer:
    """Scores a model, and if `thorough` also simple baselines, its sampled futures and its uncorrected energy."""

    def __init__(self, model: VideoModel, sequences: Sequences, thorough: bool) -> None:
        self.model, self.sequences, self.steps = model, sequences, sequences.length - GIVEN
        self.measures = self._of_positions(thorough) if model.has_objects else {}
        if model.has_pixels:
            self.measures |= self._of_pixels(thorough)
        if thorough and isinstance(model, Stove):
            self.measures |= self._of_stove(model)

    def score(self, rank: int = 0, ranks: int = 1) -> Scores:
        """With several ranks, all must call this, and all get the same scores."""
        model, sequences, sync = self.model, self.sequences, ranks > 1
        device = model.device if model.device.type == "cuda" else "cpu"  # NCCL needs the GPU; MPS has no float64
        metrics = {name: of.kind(of.length, sync_on_compute=sync).to(device) for name, of in self.measures.items()}
        head = model.reward if isinstance(model, Stove) and sequences.clips.rewards is not None else None
        quality = RewardQuality(self.steps, sync_on_compute=sync).to(device)
        with model.inference():
            for batch in sequences.batches(rank, ranks):
                rollout = sequences.roll_out(model, batch)
                for name, metric in metrics.items():
                    metric.update(*self.measures[name].inputs(rollout))
                if head is not None and rollout.rewards is not None:
                    quality.update(*head.as_events(rollout.rewards))

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*called before the ``update``.*")  # a rank's share may be empty
            curves = {name: metric.compute() for name, metric in metrics.items()}
            curves |= {} if head is None else quality.compute()
        lists = {name: curve.view(-1).tolist() for name, curve in curves.items()}
        return Scores(len(sequences.starts), sequences.labelled(model), lists)

    def _of_positions(self, thorough: bool) -> dict[str, Measure]:
        def error(predict: Callable[[Paths], Tensor]) -> Measure:
            return Measure(RolloutError, self.steps, lambda r: (predict(r.paths), r.paths.true[:, GIVEN:]))

        measures = {
            "position_error": error(lambda paths: paths.predicted),
            "energy": Measure(KineticEnergy, self.steps, lambda r: (_onwards(r.paths, r.paths.predicted),)),
            "true_energy": Measure(KineticEnergy, self.steps, lambda r: (r.paths.true[:, GIVEN - 1 :],)),
        }
        if self.sequences.labelled(self.model) and self.model.has_pixels:
            measures["detection_error"] = Measure(
                RolloutError, GIVEN, lambda r: (r.paths.seen.position, r.paths.true[:, :GIVEN])
            )
        if thorough:
            measures["linear_position_error"] = error(lambda paths: self._linear(paths, self.steps))
            measures["still_position_error"] = error(lambda paths: paths.seen.position[:, -1:])
        return measures

    def _of_pixels(self, thorough: bool) -> dict[str, Measure]:
        measures = {"pixel_error": Measure(PixelError, self.steps, lambda r: (r.frames, r.true_frames[:, GIVEN:]))}
        if not thorough:
            return measures
        clips, last = self.sequences.clips, slice(GIVEN - 1, GIVEN)
        mean = sum(
            clips.frames[at] / 255 for at in zip(*(index[:, 0] for index in clips.sample(AVERAGED, 1)), strict=True)
        )
        mean_frame = torch.as_tensor(mean / AVERAGED, dtype=torch.float32, device=self.model.device)
        background = self.model.backdrop.image.movedim(0, -1)
        return measures | {
            "still_pixel_error": _scored_frames(lambda r: r.true_frames[:, last]),
            "reconstruction_error": Measure(PixelError, 1, lambda r: (r.redrawn, r.true_frames[:, last])),
            "mean_frame_error": Measure(PixelError, 1, lambda r: (mean_frame, r.true_frames[:, last])),
            "background_error": Measure(PixelError, 1, lambda r: (background, r.true_frames[:, last])),
        }

    def _of_stove(self, model: Stove) -> dict[str, Measure]:
        sampled = min(self.steps, SAMPLED)

        def futures(r: Any) -> tuple[Tensor, Tensor]:
            samples = model.sample_futures(r.paths.detections, r.actions, sampled, Coverage.SAMPLES, seed=r.first)
            return samples, r.paths.true[:, GIVEN : GIVEN + sampled]

        def uncorrected(r: Any) -> tuple[Tensor]:
            states = model.imagine(model.believe(r.paths.detections, None), self.steps, None)
            return (_onwards(r.paths, torch.stack([state.position for state in states], dim=1)),)

        drawn = _scored_frames(lambda r: model.film(self._linear(r.paths, SCORED), r.paths.seen[:, -1]))
        measures = {"linear_pixel_error": drawn}
        if model.config.baseline is None:
            measures["coverage"] = Measure(Coverage, sampled, futures)
        if model.conservation.imposed:
            measures["uncorrected_energy"] = Measure(KineticEnergy, self.steps, uncorrected)
        return measures

    def _linear(self, paths: Paths, steps: int) -> Tensor:
        return extrapolate(paths.seen.position, steps, self.model.bounds)


def _scored_frames(predict: Callable[[Any], Tensor]) -> Measure:
    return Measure(PixelError, SCORED, lambda r: (predict(r), r.true_frames[:, GIVEN : GIVEN + SCORED]))


def _onwards(paths: Paths, predicted: Tensor) -> Tensor:
    return torch.cat([paths.seen.position[:, -1:], predicted], dim=1)
