"""The stage that opens the training of new dynamics: it clusters the kinds, and lets the dynamics take its scales."""

from dataclasses import dataclass

import torch

from stove_pl.config.schema import GIVEN, SCORED
from stove_pl.data import Videos
from stove_pl.data.tracks import sample_tracks
from stove_pl.models import VideoModel
from stove_pl.modules.base import Estimator

WINDOWS = 384


@dataclass(frozen=True)
class Calibration(Estimator):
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
