"""The stage that opens a run on tables of tracks: it measures them, and the model is then built for them."""

import numpy as np
import torch
from scipy.spatial.distance import pdist

from stove_pl.config.schema import Config
from stove_pl.data import Videos
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.modules.base import Estimator
from stove_pl.numerics.noise import jitter
from stove_pl.state import MOST_COMMON, VideoSpec

RADII = 0.02, 0.25  # in coordinates: the range of a radius that is estimated from a table
LEAST_JITTER = 1e-5  # in coordinates


class TableStatistics(Estimator):
    """It measures a table of tracks. Each of a few objects is a kind of its own, so that their masses may differ."""

    def __init__(self, config: Config, videos: Videos) -> None:
        clips, (height, width, channels) = videos.train, videos.train.frames.shape[2:]
        assert clips.positions is not None and clips.present is not None and videos.recording is not None
        positions = np.where(clips.present[..., None], clips.positions, np.nan)[clips.real_frames()]
        objects, most = int(np.isfinite(positions[..., 0]).sum(1).max()), config.model.tracker.options["most"]
        if objects > most:
            raise StoveError(
                f"the table has {objects} objects at once, and the limit is {most}; keep fewer with --crop"
            )
        self.jitter = max(jitter([positions]), LEAST_JITTER)
        given = np.mean(config.data.radius) / videos.recording.framing.coordinate if config.data.radius else None
        radius = float(np.clip(given or _contact_radius(positions), RADII[0], 1 if given else RADII[1]))
        kinds = positions.shape[1] if positions.shape[1] <= MOST_COMMON else 1
        side = radius * max(height, width)
        self.spec = VideoSpec(height, width, channels, objects, radius, kinds=kinds, template=2 * int(side / 2) + 5)

    def fit(self, model: VideoModel, videos: Videos) -> None:
        model.load_state_dict(model.state_dict() | {"tracker.jitter": torch.tensor(self.jitter)})


def _contact_radius(positions: np.ndarray) -> float:
    """Give half the least distance between two of the objects (T, O, 2), since a table tells no sizes."""
    least = (pdist(places[np.isfinite(places[:, 0])]).min(initial=np.inf) for places in positions)
    return min(least) / 2 if np.isfinite(positions[..., 0]).sum(1).max() > 1 else RADII[0]
