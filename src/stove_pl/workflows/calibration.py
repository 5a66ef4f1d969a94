"""What a model measures in its own detections of the training clips, without gradients."""

from collections import deque

import numpy as np
import torch
from torch import Tensor

from stove_pl.baselines.supervised import Supervised
from stove_pl.config.schema import GIVEN, PREDICTED, SCORED
from stove_pl.data import Clips, Videos
from stove_pl.metrics import Coverage
from stove_pl.models import Dynamics, Stove, VideoModel
from stove_pl.models.conservation import kinetic_energy
from stove_pl.models.objectives import rollout_error
from stove_pl.state import Detections

WINDOWS, DRIFT_STEPS = 384, 400
SPREAD_RANGE, HALVINGS = 64.0, 7  # the search for the factor on sampled deviations


@torch.no_grad()
def calibrate(model: VideoModel, videos: Videos) -> None:
    """Let new dynamics measure the scales of the model's detections. Call it once, before they are trained."""
    if isinstance(model, Stove | Supervised):
        tracks, _ = _sample(model, videos.train, WINDOWS, GIVEN + SCORED)
        for dynamics in (part for part in model.children() if isinstance(part, Dynamics)):
            dynamics.calibrate(tracks)


@torch.no_grad()
def conclude(model: VideoModel, videos: Videos) -> None:
    """Let a trained model note its objects' range, its needless parts, the resting action, any law, its spread."""
    if not model.has_objects:
        return
    tracks, actions = _sample(model, videos.train, WINDOWS, GIVEN + SCORED)
    position, bound = tracks.position.mean, videos.config.linear_bound
    extremes = torch.stack(position.flatten(0, 2).aminmax(dim=0))
    model.bounds.copy_(extremes if bound is None else extremes.new_tensor([[-bound], [bound]]))
    if not isinstance(model, Stove) or model.config.baseline is not None:
        return
    model.dynamics.simplify(lambda: float(rollout_error(model, tracks, actions, GIVEN, SCORED)["distance"]))
    if actions is not None:
        moved = position.diff(dim=1).norm(dim=-1).sum(-1)
        means = torch.stack([moved[actions == action].mean() for action in range(model.spec.actions)])
        model.rest.copy_(means.nan_to_num(torch.inf).argmin())
    elif model.config.conserve:
        _study_energy(model, videos.train)
    if model.config.fit_spread:
        _fit_spread(model, tracks[: WINDOWS // 2], None if actions is None else actions[: WINDOWS // 2])


def _study_energy(model: Stove, clips: Clips) -> None:
    """Test for conservation. Where the energy is that steady, its trend is precise enough to fit the dynamics to."""
    tracks, _ = _sample(model, clips, WINDOWS // 2, min(int(np.median(clips.lengths)), GIVEN + PREDICTED))
    start = model.believe(tracks[:, :GIVEN], None)
    mass = model.dynamics.masses(start)
    if (trend := model.conservation.test(tracks.position.mean, mass)) is None:
        return

    def excess() -> float:
        (end,) = deque(model.imagine(start, DRIFT_STEPS, None), maxlen=1)
        growth = (kinetic_energy(end.velocity, mass) / kinetic_energy(start.velocity, mass)).log()
        return float(growth.mean()) / DRIFT_STEPS - trend

    model.dynamics.balance(excess)


def _fit_spread(model: Stove, tracks: Detections, actions: Tensor | None) -> None:
    """Scale the sampled deviations until the futures cover the next detections as often as they should.

    The position's factor alone decides the first frame. The velocity's is then fitted to the later ones.
    """
    # The samples are to describe the objects, so the detections' own noise is added for the comparison. Fourth
    # differences cancel smooth motion and have 70 times its variance; the median passes over collisions.
    noise = tracks.position.mean.diff(n=4, dim=1).abs().median() / (0.6745 * 70**0.5)
    generator, future = torch.Generator().manual_seed(0), tracks.position.mean[:, GIVEN:]
    model.spread.fill_(1)
    for factor, frames in zip(model.spread, (slice(1), slice(1, SCORED)), strict=True):
        for halving in range(1, HALVINGS + 1):
            samples = model.sample_futures(tracks[:, :GIVEN], actions, frames.stop, Coverage.SAMPLES, seed=0)
            samples += noise * torch.randn(samples.shape, generator=generator).to(samples)
            covered = Coverage.covers(samples[:, :, frames], future[:, frames]).mean()
            factor *= SPREAD_RANGE ** ((Coverage.NOMINAL - covered).sign() / 2**halving)


def _sample(model: VideoModel, clips: Clips, count: int, length: int) -> tuple[Detections, Tensor | None]:
    count = min(count, max(2 * int(clips.lengths.sum()) // length, 16))  # more would only repeat themselves
    clip, frame = clips.sample(count, length)
    given = clips.frames if model.has_pixels else clips.true_states()
    parts = [
        model.follow(torch.from_numpy(given[clip[at : at + 16], frame[at : at + 16]])) for at in range(0, count, 16)
    ]
    actions = None if clips.actions is None else torch.from_numpy(clips.actions[clip, frame[:, :-1]]).to(model.device)
    return Detections.join(parts, torch.cat), actions
