"""A new model for some videos, with everything that is estimated from them without gradients."""

import numpy as np
import torch

from stove_pl.config.schema import Config
from stove_pl.data import Clips, Videos
from stove_pl.models import Stove
from stove_pl.models.backdrop import survey
from stove_pl.models.inputs import to_unit
from stove_pl.state import Detections

SURVEY_FRAMES = 512
SAMPLE_WINDOWS, SAMPLE_LENGTH = 512, 16


def build_model(config: Config, videos: Videos) -> Stove:
    """An untrained model whose weights depend only on `config.seed`, with the background and radius of `videos`."""
    frames = to_unit(_sample_windows(videos.train, SURVEY_FRAMES, 1)[:, 0])
    spec, backdrop = survey(frames, videos.objects, videos.actions)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config.seed)
        model = Stove(spec, config.model, config.recipe)
    model.backdrop.load_state_dict(backdrop.state_dict())
    return model


def sample_tracks(model: Stove, videos: Videos) -> Detections:
    """The model's detections in a fixed sample of the training clips. Pass them to `model.dynamics.calibrate`."""
    return model.follow(_sample_windows(videos.train, SAMPLE_WINDOWS, SAMPLE_LENGTH))


def _sample_windows(clips: Clips, count: int, length: int) -> torch.Tensor:
    rng = np.random.default_rng(0)
    starts = (clips.lengths - length + 1).clip(min=0)
    clip = rng.choice(len(clips), count, p=starts / starts.sum())
    return torch.from_numpy(clips.frames[clip[:, None], rng.integers(starts[clip])[:, None] + np.arange(length)])
