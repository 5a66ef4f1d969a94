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
from stove_pl.evaluation.metrics import Coverage, KineticEnergy, MeanByFrame, PixelError, RewardQuality, RolloutError
from stove_pl.evaluation.pairing import Paths
from stove_pl.evaluation.protocol import Sequences
from stove_pl.models import Stove, VideoModel
from stove_pl.models.stove import simulates

SAMPLED = 20  # predicted frames whose coverage is measured
AVERAGED = 256  # frames in the mean frame
LOGGED_HORIZONS = (1, 2, 5, 10, 20, 50, 92)
LOGGED_CURVES = ("position_error", "reward_precision", "reward_recall", "reward_calibration")
LOGGED_FIGURES = ("pixel_error", "position_error", "detection_error", "energy_ratio", "kinetic_energy")


@dataclass(frozen=True)
class Scores:
    """Scores are means over sequences, by frame. Unless `labelled`, the model's detections stand for the truth."""

    sequences: int
    labelled: bool
    curves: dict[str, list[float]]
    given: int
    scored: int  # predicted frames in a sum
    moving: bool = True  # whether anything moves in these sequences; if not, their errors say nothing

    def table(self) -> dict[str, float]:
        """Give the errors as Table 1 sums them, and the other figures as means."""
        curves, scored = self.curves, slice(self.scored)
        sums = {name: sum(curves[name][scored]) for name in curves if name.endswith(("position_error", "pixel_error"))}
        averaged = ("detection_error", "coverage", "reconstruction_error", "mean_frame_error")
        means = {name: float(np.mean(curves[name][scored])) for name in averaged if name in curves}
        shares = {
            "energy_ratio": ("energy", "true_energy"),
            "uncorrected_energy_ratio": ("uncorrected_energy", "true_energy"),
            "unexplained": ("reconstruction_error", "background_error"),
        }
        ratios = {name: sum(curves[a]) / (sum(curves[b]) or math.nan) for name, (a, b) in shares.items() if a in curves}
        return sums | means | ratios

    def logged(self) -> dict[str, float]:
        """Give what a validation logs."""
        metrics = self.table()
        if energy := self.curves.get("energy"):
            metrics["kinetic_energy"] = sum(energy) / len(energy)
        for name in LOGGED_CURVES:
            curve = enumerate(self.curves.get(name, []), start=1)
            metrics |= {f"{name}_at_{frame}": value for frame, value in curve if frame in LOGGED_HORIZONS}
        return {f"val/{name}": value for name, value in metrics.items()}


class Measure(NamedTuple):
    """A measure says how one curve is computed."""

    kind: type[MeanByFrame]
    length: int
    inputs: Callable[[Any], tuple[Tensor | None, ...]]  # what the metric takes from a `Rollout`


class Scorer:
    """It scores a model, and if `thorough` also simple baselines, its sampled futures and its uncorrected energy."""

    def __init__(self, model: VideoModel, sequences: Sequences, thorough: bool) -> None:
        self.model = model
        self.sequences = sequences
        self.steps = sequences.length - sequences.given
        self.given, self.scored = sequences.given, sequences.scored
        self.future = slice(self.given, None)
        self.drawn = self.steps if thorough else self.scored
        self.measures = self._of_positions(thorough) if model.has_objects else {}
        if model.has_pixels:
            self.measures |= self._of_pixels(thorough)
        if thorough and simulates(model):
            self.measures |= self._of_simulation(model)

    def score(self, rank: int = 0, ranks: int = 1) -> Scores:
        """Score the sequences. With several ranks, all must call this, and all get the same scores."""
        model, sequences, sync = self.model, self.sequences, ranks > 1
        device = model.device if model.device.type == "cuda" else "cpu"  # NCCL needs the GPU; MPS has no float64
        metrics = {name: of.kind(of.length, sync_on_compute=sync).to(device) for name, of in self.measures.items()}
        head = model.reward if sequences.clips.rewards is not None else None
        quality = RewardQuality(self.steps, sync_on_compute=sync).to(device)
        with model.inference():
            for batch in sequences.batches(rank, ranks):
                rollout = sequences.roll_out(model, batch, self.drawn)
                for name, metric in metrics.items():
                    metric.update(*self.measures[name].inputs(rollout))
                if head is not None and rollout.rewards is not None:
                    quality.update(*head.as_events(rollout.rewards))

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*called before the ``update``.*")  # a rank's share may be empty
            curves = {name: metric.compute() for name, metric in metrics.items()}
            curves |= {} if head is None else quality.compute()
        lists = {name: curve.view(-1).tolist() for name, curve in curves.items()}
        count, labelled = len(sequences.starts), sequences.labelled(model)
        return Scores(count, labelled, lists, self.given, self.scored, sequences.moving)

    def _of_positions(self, thorough: bool) -> dict[str, Measure]:
        def error(predict: Callable[[Paths], Tensor]) -> Measure:
            return Measure(RolloutError, self.steps, lambda r: (predict(r.paths), *r.paths.during(self.future)))

        def true_path(r: Any) -> tuple[Tensor | None, ...]:
            return r.paths.true[:, self.given - 1 :], r.paths.during(self.future)[1]

        measures = {
            "position_error": error(lambda paths: paths.predicted),
            "energy": Measure(KineticEnergy, self.steps, lambda r: self._onwards(r.paths, r.paths.predicted)),
            "true_energy": Measure(KineticEnergy, self.steps, true_path),
        }
        if self.sequences.labelled(self.model) and self.model.has_pixels:
            measures["detection_error"] = Measure(
                RolloutError, self.given, lambda r: (r.paths.seen.position, *self._found(r.paths))
            )
        if thorough:
            measures["linear_position_error"] = error(lambda paths: self._linear(paths, self.steps))
            measures["still_position_error"] = error(lambda paths: paths.seen.position[:, -1:])
        return measures

    def _of_pixels(self, thorough: bool) -> dict[str, Measure]:
        measures = {"pixel_error": Measure(PixelError, self.drawn, lambda r: (r.frames, r.true_frames[:, self.future]))}
        if not thorough:
            return measures
        clips, last = self.sequences.clips, slice(self.given - 1, self.given)
        mean = sum(clips.frames[clip, frame] / 255 for clip, frame in np.hstack(clips.sample(AVERAGED, 1)))
        mean_frame = torch.as_tensor(mean / AVERAGED, dtype=torch.float32, device=self.model.device)
        background = self.model.backdrop.image.movedim(0, -1)
        if self.model.renders_states:
            measures["linear_pixel_error"] = self._scored_frames(self._linear_frames)
        return measures | {
            "still_pixel_error": self._scored_frames(lambda r: r.true_frames[:, last]),
            "reconstruction_error": Measure(PixelError, 1, lambda r: (r.redrawn, r.true_frames[:, last])),
            "mean_frame_error": Measure(PixelError, 1, lambda r: (mean_frame, r.true_frames[:, last])),
            "background_error": Measure(PixelError, 1, lambda r: (background, r.true_frames[:, last])),
        }

    def _of_simulation(self, model: Stove) -> dict[str, Measure]:
        sampled = min(self.steps, SAMPLED)

        def futures(r: Any) -> tuple[Tensor | None, ...]:
            samples = model.sample_futures(r.state, r.actions, sampled, Coverage.SAMPLES, seed=r.first)
            true, counted = r.paths.during(slice(self.given, self.given + sampled))
            own = samples.shape[3]  # the objects that the model missed come after these
            return samples, true[:, :, :own], None if counted is None else counted[:, :, :own]

        def uncorrected(r: Any) -> tuple[Tensor | None, ...]:
            states = model.unroll(r.state, self.steps, r.actions)
            own = torch.stack([state.position for state in states], dim=1)
            return self._onwards(r.paths, torch.cat([own, r.paths.predicted[:, :, own.shape[2] :]], dim=2))

        measures = {"coverage": Measure(Coverage, sampled, futures)}
        if model.conserves_energy:
            measures["uncorrected_energy"] = Measure(KineticEnergy, self.steps, uncorrected)
        return measures

    def _linear(self, paths: Paths, steps: int) -> Tensor:
        return extrapolate(paths.seen.position, steps, self.model.linear_bound)

    def _linear_frames(self, rollout: Any) -> Tensor:
        return self.model.render_paths(self._linear(rollout.paths, self.scored), rollout.paths.seen[:, -1])

    def _scored_frames(self, predict: Callable[[Any], Tensor]) -> Measure:
        scored = slice(self.given, self.given + self.scored)
        return Measure(PixelError, self.scored, lambda r: (predict(r), r.true_frames[:, scored]))

    def _onwards(self, paths: Paths, predicted: Tensor) -> tuple[Tensor, Tensor | None]:
        """Give the path from the last given frame on, and which of its steps count."""
        return torch.cat([paths.seen.position[:, -1:], predicted], dim=1), paths.during(self.future)[1]

    def _found(self, paths: Paths) -> tuple[Tensor, Tensor | None]:
        """Give the truth in the given frames, and where the model has found it."""
        true, counted = paths.during(slice(self.given))
        present = paths.detections.present
        return true, counted if counted is None or present is None else counted & (present[..., 0] > 0)
