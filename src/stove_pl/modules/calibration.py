"""What new dynamics measure before they are trained."""

import torch

from stove_pl.config.schema import GIVEN, SCORED
from stove_pl.data import Videos
from stove_pl.data.tracks import sample_tracks
from stove_pl.models import VideoModel

WINDOWS = 384


def calibrate(model: VideoModel, videos: Videos) -> None:
    """Let new dynamics measure the scales of the model's detections. Call it once, before they are trained."""
    calibrate_dynamics(model, videos, cached=False)


@torch.no_grad()
def calibrate_dynamics(model: VideoModel, videos: Videos, cached: bool) -> None:
    if parts := model.dynamics_parts():
        tracks, _ = sample_tracks(model, videos, WINDOWS, GIVEN + SCORED, cached)
        for dynamics in parts:
            dynamics.calibrate(tracks)
