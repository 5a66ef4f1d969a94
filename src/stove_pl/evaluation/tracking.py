"""The field's scores of a model: of its predicted frames, of its tracks, and by G-SWM's protocol."""

import math
from typing import Any, cast

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torchmetrics import MeanMetric
from torchmetrics.image import PeakSignalNoiseRatio, StructuralSimilarityIndexMeasure

from stove_pl.data.detections import detect_windows
from stove_pl.evaluation.protocol import Sequences
from stove_pl.evaluation.tracking_metrics import ClearMot, ForegroundARI, GswmError
from stove_pl.models import Tracker, VideoModel
from stove_pl.numerics.assignment import offsets
from stove_pl.state import Detections

SCORES = ("psnr", "ssim", "gswm_error", "count_right", "mota", "identity_switches", "fg_ari", "angle_error")
GSWM_GIVEN = GSWM_SCORED = 10  # frames
WATCHED = 32  # sequences, for all scores but G-SWM's
MOST_PIXELS = WATCHED * 128**2  # in one frame of each sequence whose frames are scored
ALONE: dict[str, Any] = {"sync_on_compute": False}  # one rank scores, and would wait for the others in vain


def tracking_scores(model: VideoModel, test: Sequences) -> dict[str, Any]:
    """Give the field's scores of tracking. Those that the model or the clips do not allow are None."""
    scores: dict[str, Any] = dict.fromkeys(SCORES)
    with model.inference():
        if model.has_pixels and test.moving:
            scores |= _of_frames(model, test)
        if model.renders_states and model.has_pixels and test.clips.positions is not None:
            scores |= _of_tracks(model, test) | _of_gswm(model, test) | _of_angles(model, test)
    return scores


def _of_frames(model: VideoModel, test: Sequences) -> dict[str, float]:
    """Score the predicted frames that the errors are summed over."""
    kinds = {"psnr": PeakSignalNoiseRatio, "ssim": StructuralSimilarityIndexMeasure}
    metrics = {name: kind(data_range=1.0, **ALONE) for name, kind in kinds.items()}
    affordable = max(MOST_PIXELS // (model.spec.height * model.spec.width), 1)
    at_once = max(affordable // 4, 1)  # SSIM holds many copies of what it is given
    rollout = test.roll_out(model, slice(min(WATCHED, affordable)), test.scored)
    for sequence in zip(rollout.frames, rollout.true_frames[:, test.given :], strict=True):
        for batch in zip(*(frames.split(at_once) for frames in sequence), strict=True):
            for metric in metrics.values():
                metric.update(*(frames.cpu().movedim(-1, 1).contiguous() for frames in batch))
    return {name: float(metric.compute()) for name, metric in metrics.items()}


def _of_angles(model: VideoModel, test: Sequences) -> dict[str, float]:
    """Give the mean error of the predicted turn since the last given frame, in degrees, of all but discs."""
    if test.clips.angles is None or test.clips.positions is None:
        return {}
    rollout = test.roll_out(model, slice(WATCHED), drawn=0)
    clip, frame = test.indices(slice(WATCHED), test.length)
    if (state := rollout.state) is None or state.angle is None or rollout.angles is None:
        return {}
    true = test.clips.angles[clip, frame[:, test.given - 1 : test.given + test.scored]]
    true_turns = true[:, 1:] - true[:, :1]
    turns = (rollout.angles[:, : test.scored] - state.angle.mT).numpy(force=True)
    true_start = torch.from_numpy(test.clips.positions[clip[:, 0], frame[:, test.given - 1]])
    distances = offsets(state.position.cpu(), true_start)
    has_corners = torch.tensor([bool(own.corners) for own in cast(Tracker, model.tracker).outlines()] or [False])
    counted = (state.present.cpu() > 0) & has_corners[state.kind.long().cpu().clamp(max=len(has_corners) - 1)]
    errors = []
    for sequence, distance in enumerate(distances.norm(dim=-1)):
        ours, theirs = linear_sum_assignment(distance)
        misses = np.angle(np.exp(1j * (turns[sequence][:, ours] - true_turns[sequence][:, theirs])))
        errors += np.abs(misses).mean(0)[counted[sequence, ours, 0].numpy()].tolist()
    return {"angle_error": math.degrees(np.mean(errors))} if errors else {}


def _of_tracks(model: VideoModel, test: Sequences) -> dict[str, float]:
    """Score the tracks over whole sequences."""
    clip, frame = test.indices(slice(WATCHED), test.length)
    clips = test.clips
    seen = detect_windows(model, clips, clip, frame)
    mot = ClearMot(**ALONE)
    ari = ForegroundARI(**ALONE)
    for sequence, (own, at) in enumerate(zip(clip, frame, strict=True)):
        found = seen[sequence]
        mot.update(found.position.mean.cpu(), _present(found), *_truth(test, (own, at)))
        if clips.masks is not None:
            labels = model.labels(torch.from_numpy(clips.frames[own, at][None]), seen[sequence : sequence + 1])
            present = _truth(test, (own, at), by_visit=False)[1]
            ari.update(labels[0].cpu(), _by_visit(torch.from_numpy(clips.masks[own, at]), present))
    scores = {name: value.item() for name, value in mot.compute().items()}
    return scores | {"fg_ari": float(ari.compute()) if ari.update_called else math.nan}


def _of_gswm(model: VideoModel, test: Sequences) -> dict[str, float]:
    length = GSWM_GIVEN + GSWM_SCORED
    (clip, frame), clips = test.indices(slice(None), length), test.clips
    long_enough = frame[:, -1] < clips.lengths[clip[:, 0]]
    if not long_enough.any():
        return {}
    clip, frame = clip[long_enough], frame[long_enough]
    actions = None
    if model.spec.actions and clips.actions is not None:
        actions = torch.from_numpy(clips.actions[clip, frame[:, :-1]]).to(model.device)
    seen = detect_windows(model, clips, clip, frame[:, :GSWM_GIVEN])
    predicted = model.forecast_from(seen, GSWM_SCORED, actions).positions
    assert predicted is not None
    error = GswmError(nan_strategy="disable", **ALONE)
    right = MeanMetric(**ALONE)
    for path, found, own, at in zip(predicted.cpu(), _present(seen[:, -1]), clip, frame, strict=True):
        true, present = _truth(test, (own, at[GSWM_GIVEN - 1 :]))
        error.update(path[:, found], true[:, present[0]], present[:, present[0]])
        right.update(float(found.sum() == present[0].sum()))
    return {"gswm_error": float(error.compute()), "count_right": float(right.compute())}


def _present(seen: Detections) -> Tensor:
    return seen.present[..., 0].cpu() > 0


def _truth(test: Sequences, where: Any, by_visit: bool = True) -> tuple[Tensor, Tensor]:
    """Give positions (T, O, 2) and presence (T, O). An object that leaves and returns is another one on each visit."""
    assert test.clips.positions is not None
    true = torch.from_numpy(test.clips.positions[where])
    if test.clips.present is None:
        return true, torch.ones_like(true[..., 0], dtype=torch.bool)
    present = torch.from_numpy(test.clips.present[where])
    if not by_visit:
        return true, present
    visit = _visits(present)
    visits = torch.arange(1, max(int(visit.max()), 1) + 1).view(-1, 1)
    return true.repeat(1, len(visits), 1), (present.unsqueeze(1) & (visit.unsqueeze(1) == visits)).flatten(1)


def _visits(present: Tensor) -> Tensor:
    """Count how many times (T, O) each object has come so far."""
    return (present.int().diff(dim=0, prepend=torch.zeros_like(present[:1]).int()) > 0).cumsum(0)


def _by_visit(masks: Tensor, present: Tensor) -> Tensor:
    """Relabel masks (T, H, W), so that each visit of an object has a label of its own."""
    labels = torch.arange(1, present.shape[1] + 1) + present.shape[1] * _visits(present)
    labels = torch.cat([torch.zeros_like(labels[:, :1]), labels], dim=1)
    return labels.gather(1, masks.flatten(1).long()).view_as(masks)
