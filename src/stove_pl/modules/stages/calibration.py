"""The stages that calibrate a model on its own tracks: before its dynamics is trained, and at the end of a run."""

from collections import deque
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor

from stove_pl.config.schema import GIVEN, PREDICTED, SCORED
from stove_pl.data import Videos
from stove_pl.data.detections import sample_tracks
from stove_pl.evaluation.metrics import Coverage
from stove_pl.models import Stove, Tracker, VideoModel
from stove_pl.models.objectives import rollout_error
from stove_pl.models.stove import simulates
from stove_pl.modules.base import Estimator
from stove_pl.numerics.noise import MEDIAN_FOURTH_DIFFERENCE
from stove_pl.physics.conservation import kinetic_energy
from stove_pl.physics.identification.identify import MOST_FRAMES
from stove_pl.state import Detections
from stove_pl.tracks import sure

WINDOWS = 384  # of tracks, in which a model is measured
DRIFT_STEPS = 400  # of the rollouts in which the drift of the energy is measured
RIGID_WINDOWS = 16  # their solver is slower
SPREAD_RANGE = 64.0  # the factor on sampled deviations is sought between this and its inverse
HALVINGS = 7  # of that search


def sample_for_laws(model: VideoModel, videos: Videos) -> Videos:
    """Keep as many clips as identification reads. Where each has objects of its own, a rare kind might go missing."""
    return videos if model.counts else videos.thinned(MOST_FRAMES)


def needed_clips(model: VideoModel, videos: Videos) -> Videos:
    """Keep only that sample if the laws reach the noise, which saves tracking the others."""
    is_settled = simulates(model) and model.dynamics.named_laws().findings.reaches_noise
    return sample_for_laws(model, videos) if is_settled else videos


@dataclass(frozen=True)
class Calibration(Estimator):
    """It clusters the kinds, and lets new dynamics measure their scales."""

    cached: bool = False  # whether to read the cached tracks, which is for a run that needs those anyway
    kinds: bool = True  # whether perception is finished, so that its tracks can be clustered

    @torch.no_grad()
    def fit(self, model: VideoModel, videos: Videos) -> None:
        if parts := model.dynamics_parts():
            tracks, _ = sample_tracks(model, videos, WINDOWS, GIVEN + SCORED, self.cached)
            if self.kinds and model.clusters is not None:
                model.clusters.fit(tracks)
            for dynamics in parts:
                dynamics.calibrate(model.with_kinds(tracks))


def calibrate(model: VideoModel, videos: Videos) -> None:
    """Let new dynamics measure the scales of the model's detections. Call it once, before they are trained."""
    Calibration().fit(model, videos)


@dataclass(frozen=True)
class FinalCalibration(Estimator):
    """It closes every run, on the model's own tracks in the training clips."""

    cached: bool

    def fit(self, model: VideoModel, videos: Videos) -> None:
        if model.has_objects:
            with model.inference():
                self._measure(model, needed_clips(model, videos))
        if model.renders_states:
            cast(Tracker, model.tracker).conclude()

    def _measure(self, model: VideoModel, videos: Videos) -> None:
        tracks, actions = sample_tracks(model, videos, WINDOWS, GIVEN + SCORED, self.cached)
        position, bound = tracks.position.mean, videos.config.linear_bound
        if not sure(tracks, position.shape[1]).any():
            return
        extremes = torch.stack(position[sure(tracks)].aminmax(dim=0))
        model.bounds.copy_(extremes if bound is None else extremes.new_tensor([[-bound], [bound]]))
        if model.clusters is not None and not model.clusters.count:  # its detector was trained with its dynamics
            model.clusters.fit(tracks)
        if not simulates(model) or position.shape[1] < GIVEN + SCORED:
            return
        if model.dynamics.named_laws().rigid:
            tracks, conserve = tracks[:RIGID_WINDOWS], False
        else:
            model.dynamics.simplify(lambda: float(rollout_error(model, tracks, actions, GIVEN, SCORED)["distance"]))
            conserve = model.config.conserve
        if actions is None:
            if conserve:
                _study_energy(model, videos, self.cached)
        elif not model.spec.action_space.continuous:  # of those, the one nearest to zero counts as rest
            moved = (position.diff(dim=1).norm(dim=-1) * sure(tracks, 2)).sum(-1)
            means = torch.stack([moved[actions == action].mean() for action in range(model.spec.actions)])
            model.rest.copy_(means.nan_to_num(torch.inf).argmin())
        if model.config.fit_spread:
            _fit_spread(model, tracks[: WINDOWS // 2], None if actions is None else actions[: WINDOWS // 2])


def _study_energy(model: Stove, videos: Videos, cached: bool) -> None:
    """Test for conservation. Where the energy is that steady, its trend is precise enough to fit the dynamics to."""
    length = min(int(np.median(videos.train.lengths)), GIVEN + PREDICTED)
    tracks, _ = sample_tracks(model, videos, WINDOWS // 2, length, cached)
    start = model.filtered_state(tracks[:, :GIVEN], None)
    mass = model.dynamics.masses(start)
    if (trend := model.conservation.test(tracks.position.mean, mass)) is None:
        return

    def excess() -> float:
        (end,) = deque(model.unroll(start, DRIFT_STEPS, None), maxlen=1)
        growth = (kinetic_energy(end.velocity, mass) / kinetic_energy(start.velocity, mass)).log()
        return float(growth.mean()) / DRIFT_STEPS - trend

    model.dynamics.balance(excess)


def _fit_spread(model: Stove, tracks: Detections, actions: Tensor | None) -> None:
    """Scale the sampled deviations until the futures cover the next detections as often as they should.

    The position's factor alone decides the first frame. The velocity's is then fitted to the later ones.
    """
    # The samples are to describe the objects, so the detections' own noise is added for the comparison.
    noise = tracks.position.mean.diff(n=4, dim=1)[sure(tracks, 5)].abs().median() / MEDIAN_FOURTH_DIFFERENCE
    generator = torch.Generator().manual_seed(0)
    future = tracks.position.mean[:, GIVEN:]
    state = model.initial_state(tracks[:, :GIVEN], actions)
    counted = sure(tracks)[:, GIVEN:] & sure(tracks, 2)[:, GIVEN - 2, None]
    later = None if actions is None else actions[:, GIVEN - 1 :]

    def too_narrow(frames: slice) -> Tensor:
        """Give 1 if the samples cover too little of these frames, and -1 if too much."""
        samples = model.sample_futures(state, later, frames.stop, Coverage.SAMPLES, seed=0)
        samples += noise * torch.randn(samples.shape, generator=generator).to(samples)
        covered = Coverage.inside(samples[:, :, frames], future[:, frames])[counted[:, frames]].mean()
        return (Coverage.NOMINAL - covered).nan_to_num().sign()

    model.spread.fill_(1)
    for factor, frames in zip(model.spread, (slice(1), slice(1, SCORED)), strict=True):
        # A bisection of the factor's logarithm, which starts in the middle of its range.
        for halving in range(1, HALVINGS + 1):
            stride = 1 / 2**halving
            factor *= SPREAD_RANGE ** (too_narrow(frames) * stride)
