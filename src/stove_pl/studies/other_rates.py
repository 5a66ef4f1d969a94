"""Predicting a video whose frames are not the model's steps of time."""

import math
from dataclasses import replace

import numpy as np
import torch

from stove_pl.config.limits import check_count
from stove_pl.data.retiming import interpolated, nearest, retimed
from stove_pl.models import VideoModel
from stove_pl.models.video_model import Forecast
from stove_pl.state import Detections

MOST_GIVEN = 128  # steps; no prediction starts from more
SPARE = 2  # steps that are predicted beyond the last frame, since a spline is poorest at its end


def forecast_between_steps(model: VideoModel, seen: Detections, given: np.ndarray, wanted: np.ndarray) -> Forecast:
    """Continue detections (1, T, O, ...) that were made at the moments `given`, to the moments `wanted`.

    Both are in the model's steps since the last given frame. The tracks are moved onto whole steps, the model predicts
    whole steps, and its path is read off between them.
    """
    earlier = np.arange(-min(max(math.floor(0.25 - given[0]), 1), MOST_GIVEN), 1)
    steps = math.ceil(wanted[-1]) + SPARE
    check_count("--steps at the model's rate", steps)
    with model.inference():
        future = model.forecast_from(retimed(seen, given, earlier), steps, None)
    assert future.positions is not None
    last = seen[:, -1].draw(sample=False)
    whole = torch.cat([(last if future.state is None else future.state).position[:, None], future.positions], dim=1)
    path = interpolated(whole[0].numpy(), np.arange(steps + 1), np.append(0, wanted), None)
    positions = torch.from_numpy(path[None]).float()
    present = None if future.present is None else future.present[:, nearest(np.arange(1, steps + 1), wanted)]

    def draw(time: slice) -> torch.Tensor:
        return model.render_paths(positions[:, time], last, elapsed=time.start or 0)

    return replace(future, seen=seen, positions=positions[:, 1:], draw=draw, present=present)
