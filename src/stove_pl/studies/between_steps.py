"""Forecasts for a video whose frames do not fall on the model's steps."""

import math
from dataclasses import replace

import numpy as np
import torch

from stove_pl.config.limits import check_count
from stove_pl.data.resampling import interpolated, retimed
from stove_pl.data.retiming import nearest
from stove_pl.models.video_model import Forecast, VideoModel
from stove_pl.state import Detections

MOST_GIVEN = 128  # steps; no prediction starts from more
REACH = 0.25  # steps by which the tracks may be extrapolated before the first given frame
SPARE = 2  # steps that are predicted beyond the last frame, since a spline is poorest at its end


def forecast_between_steps(model: VideoModel, seen: Detections, given: np.ndarray, wanted: np.ndarray) -> Forecast:
    """Continue detections (1, T, O, ...) that were made at the moments `given`, to the moments `wanted`.

    Both are in the model's steps since the last given frame. The tracks are moved onto whole steps, the model predicts
    whole steps, and its path is read off between them.
    """
    earlier = np.arange(-min(max(math.floor(REACH - given[0]), 1), MOST_GIVEN), 1)
    steps = math.ceil(wanted[-1]) + SPARE
    check_count("--steps at the model's rate", steps)
    with model.inference():
        future = model.forecast_from(retimed(seen, given, earlier), steps, None)
    assert future.positions is not None
    last = seen[:, -1].draw(sample=False)
    start, moments = last if future.state is None else future.state, np.append(0, wanted)

    def between(first: torch.Tensor, later: torch.Tensor) -> torch.Tensor:
        whole = torch.cat([first[:, None], later], dim=1)[0].numpy()
        return torch.from_numpy(interpolated(whole, np.arange(steps + 1), moments, None)[None]).float()

    positions, angles = between(start.position, future.positions), None
    if start.angle is not None and future.angles is not None:
        angles = between(start.angle, future.angles.unsqueeze(-1))[..., 0]
    present = None if future.present is None else future.present[:, nearest(np.arange(1, steps + 1), wanted)]

    def draw(time: slice) -> torch.Tensor:
        return model.render_paths(positions[:, time], last, None if angles is None else angles[:, time])

    later = None if angles is None else angles[:, 1:]
    return replace(future, seen=seen, positions=positions[:, 1:], draw=draw, present=present, angles=later)
