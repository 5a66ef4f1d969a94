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
from stove_pl.metrics import Curve, KineticEnergy, PixelError, RolloutError
from stove_pl.models import Stove
from stove_pl.models.inputs import check_frames
from stove_pl.state import Objects

PIXELS_AT_ONCE = 2**17  # per frame of a batch


@dataclass(frozen=True)
class Rollout:
    """A model's continuation of some sequences, beside their truth. Objects are in the true order, if there is one."""

    true_frames: Tensor  # (B, GIVEN + steps, H, W, C) in [0, 1]
    true_positions: Tensor | None  # (B, GIVEN + steps, O, 2)
    seen: Objects  # (B, GIVEN, O, ...)
    positions: Tensor  # (B, steps, O, 2)
    frames: Tensor  # (B, steps, H, W, C)


class Sequences:
    """Clips cut into sequences of one length, without overlap: one for each clip of the paper's 100 frames."""

    def __init__(self, clips: Clips, longest: int = GIVEN + PREDICTED) -> None:
        usable = clips.lengths[clips.lengths >= GIVEN + SCORED]
        if len(usable) == 0:
            raise StoveError(f"scoring needs clips of {GIVEN + SCORED} frames; the longest has {clips.lengths.max()}")
        self.clips, self.length = clips, min(int(usable.min()), longest)
        self.starts = [(clip, k * self.length) for clip, n in enumerate(clips.lengths // self.length) for k in range(n)]

    def roll_out(self, model: Stove, which: slice) -> Rollout:
        clip, start = np.array(self.starts[which]).T[..., None]
        frame, clips = start + np.arange(self.length), self.clips
        frames = check_frames(clips.frames[clip, frame], model.spec, GIVEN).to(model.device)
        actions = clips.actions[clip, frame[:, :-1]] if clips.actions is not None and model.spec.actions else None
        seen = model.follow(frames[:, :GIVEN]).draw(sample=False)
        future = model.predict(frames[:, :GIVEN], self.length - GIVEN, actions)
        assert future.frames is not None
        positions, true = future.positions, None
        if clips.positions is not None and clips.positions.shape[2] == model.spec.objects:
            true = torch.from_numpy(clips.positions[clip, frame]).to(model.device)
            # Objects are matched once, on the given frames, so a later swap of identities counts as error.
            order = align(seen.position, true[:, :GIVEN])
            seen, positions = seen.map(lambda field: reorder(field, order)), reorder(positions, order)
        return Rollout(frames / 255, true, seen, positions, future.frames)

    def batches(self, rank: int, ranks: int) -> Iterator[slice]:
        """One rank's share. Ranks take whole batches, so their number changes no figure."""
        size = min(max(PIXELS_AT_ONCE // math.prod(self.clips.frames.shape[2:4]), 1), 128)
        return (slice(start, start + size) for start in range(rank * size, len(self.starts), ranks * size))


@dataclass(frozen=True)
class Scores:
    """Means over sequences, frame by frame. Curves that need true positions are absent where the clips have none."""

    sequences: int
    curves: dict[str, list[float]]

    def table(self) -> dict[str, float]:
        """The errors as Table 1 sums them, the mean detection error, and predicted over true kinetic energy."""
        curves = self.curves
        table = {name: sum(curve[:SCORED]) for name, curve in curves.items() if name.endswith("_error")}
        if "detection_error" in curves:
            table["detection_error"] /= GIVEN
            table["energy_ratio"] = sum(curves["energy"]) / (sum(curves["true_energy"]) or math.nan)
        return table


def score(model: Stove, sequences: Sequences, linear_bound: float | None, rank: int = 0, ranks: int = 1) -> Scores:
    """Score a model and the linear baseline. With several ranks, all must call this, and all get the same scores."""
    steps, known = sequences.length - GIVEN, sequences.clips.positions
    bounds = model.bounds if linear_bound is None else linear_bound * model.bounds.new_tensor([[-1], [1]])
    kinds: dict[str, tuple[type[Curve], int]] = {
        "pixel_error": (PixelError, steps),
        "linear_pixel_error": (PixelError, SCORED),
        "energy": (KineticEnergy, steps),
    }
    if known is not None and known.shape[2] == model.spec.objects:
        kinds |= {
            "position_error": (RolloutError, steps),
            "linear_position_error": (RolloutError, steps),
            "detection_error": (RolloutError, GIVEN),
            "true_energy": (KineticEnergy, steps),
        }
    device = model.device if model.device.type == "cuda" else "cpu"  # NCCL needs the GPU; MPS has no float64
    metrics = {name: kind(length, sync_on_compute=ranks > 1).to(device) for name, (kind, length) in kinds.items()}

    for batch in sequences.batches(rank, ranks):
        rollout = sequences.roll_out(model, batch)
        seen, future = rollout.seen, rollout.true_frames[:, GIVEN:]
        linear = extrapolate(seen.position, steps, bounds)
        metrics["pixel_error"].update(rollout.frames, future)
        metrics["linear_pixel_error"].update(model.film(linear[:, :SCORED], seen[:, -1]), future[:, :SCORED])
        metrics["energy"].update(torch.cat([seen.position[:, -1:], rollout.positions], dim=1))
        if (true := rollout.true_positions) is not None:
            metrics["position_error"].update(rollout.positions, true[:, GIVEN:])
            metrics["linear_position_error"].update(linear, true[:, GIVEN:])
            metrics["detection_error"].update(seen.position, true[:, :GIVEN])
            metrics["true_energy"].update(true[:, GIVEN - 1 :])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*called before the ``update``.*")  # a rank's share may be empty
        return Scores(len(sequences.starts), {name: metric.compute().tolist() for name, metric in metrics.items()})
