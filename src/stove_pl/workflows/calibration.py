"""What a model measures in its own detections of the training clips, without gradients."""

import math

import numpy as np
import torch
from torch import Tensor

from stove_pl.config.schema import GIVEN, PREDICTED, SCORED
from stove_pl.data import Clips, Videos
from stove_pl.metrics import Coverage
from stove_pl.models import Stove
from stove_pl.state import Detections

WINDOWS = 384
SPREAD_RANGE, HALVINGS = 64.0, 7  # the search for the factor on sampled deviations


@torch.no_grad()
def calibrate(model: Stove, videos: Videos) -> None:
    """Let new dynamics measure the scales of the model's detections. Call it once, before they are trained."""
    model.dynamics.calibrate(_sample(model, videos.train, WINDOWS, GIVEN + SCORED)[0])


@torch.no_grad()
def conclude(model: Stove, videos: Videos) -> None:
    """Let a trained model note where it sees objects, which action rests, what is conserved and how sure it may be."""
    tracks, actions = _sample(model, videos.train, WINDOWS, GIVEN + SCORED)
    position = tracks.position.mean
    model.bounds.copy_(torch.stack(position.flatten(0, 2).aminmax(dim=0)))
    if actions is not None:
        moved = position.diff(dim=1).norm(dim=-1).sum(-1)
        means = torch.stack([moved[actions == action].mean() for action in range(model.spec.actions)])
        model.rest.copy_(means.nan_to_num(torch.inf).argmin())
    elif model.config.conserve:
        length = min(int(np.median(videos.train.lengths)), GIVEN + PREDICTED)
        long, _ = _sample(model, videos.train, WINDOWS // 4, length)
        model.conservation.test(long.position.mean, model.dynamics.masses(long[:, 0].draw(sample=False)))
    if model.config.fit_spread:
        _fit_spread(model, tracks[: WINDOWS // 2], None if actions is None else actions[: WINDOWS // 2])


def _fit_spread(model: Stove, tracks: Detections, actions: Tensor | None) -> None:
    """Scale the sampled deviations until the futures cover the next ten detections as often as they should."""
    scale, step = 0.0, math.log(SPREAD_RANGE)
    for _ in range(HALVINGS):
        model.spread.fill_(math.exp(scale))
        samples = model.sample_futures(tracks[:, :GIVEN], actions, SCORED, Coverage.SAMPLES, seed=0)
        covered = Coverage.covers(samples, tracks.position.mean[:, GIVEN:]).mean()
        scale += (step := step / 2) if covered < Coverage.NOMINAL else -(step := step / 2)
    model.spread.fill_(math.exp(scale))


def _sample(model: Stove, clips: Clips, count: int, length: int) -> tuple[Detections, Tensor | None]:
    clip, frame = clips.sample(count, length)
    parts = [
        model.follow(torch.from_numpy(clips.frames[clip[at : at + 16], frame[at : at + 16]]))
        for at in range(0, count, 16)
    ]
    actions = None if clips.actions is None else torch.from_numpy(clips.actions[clip, frame[:, :-1]]).to(model.device)
    return Detections.join(parts, torch.cat), actions
