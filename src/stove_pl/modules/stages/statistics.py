"""The stage that opens a run on plain discs: it measures the videos, for which the model is then built."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from stove_pl.config.schema import Config
from stove_pl.data import Videos
from stove_pl.data.readers import open_sources
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.models.catalogue import tracker_class
from stove_pl.modules.base import Estimator
from stove_pl.perception.geometry import to_unit
from stove_pl.perception.statistics import Statistics, measure_statistics

MOST_PAIRS = 256  # of frames that are measured
MOST_VALUES = 2**24  # in one frame of each pair, which bounds the memory that large frames take

log = logging.getLogger(__name__)


class DatasetStatistics(Estimator):
    """It measures the background, the count and the sizes. The model is built afterwards, for its `spec`."""

    def __init__(self, config: Config, videos: Videos) -> None:
        counts = tracker_class(config.model).counts
        self.found = statistics_of(videos, config.data.objects if counts else videos.objects, counts)
        if config.data.path is not None:
            announce(self.found, config.data.background is None)
        shape_code = config.model.sprite.shape_code if config.model.observation == "sprite" else 0
        self.spec = replace(self.found.spec, shape_code=shape_code)

    def fit(self, model: VideoModel, videos: Videos) -> None:
        model.backdrop.load_state_dict(self.found.backdrop.state_dict())


def statistics_of(videos: Videos, objects: int | None, occlusion: bool = False) -> Statistics:
    clips, data = videos.train, videos.config
    if max(data.radius, default=0) > (half := max(clips.frames.shape[2:4]) / 2):
        raise StoveError(f"data.radius can be at most half the frame, {half:g} pixels; give it in the clips' pixels")
    clip, frame = clips.sample(min(MOST_PAIRS, max(MOST_VALUES // clips.frames[0, 0].size, 32)), 1)
    frame = np.hstack([frame, np.random.default_rng(1).integers(clips.lengths[clip])])
    pairs = to_unit(torch.from_numpy(clips.frames[clip, frame]))
    return measure_statistics(pairs, objects, data.radius, given_background(videos), occlusion)


def given_background(videos: Videos) -> torch.Tensor | None:
    """Read a picture of the empty scene, the size of the clips or of their source."""
    if (path := videos.config.background) is None:
        return None
    picture = next(open_sources(Path(path))[0].frames())
    framing = videos.recording.framing if videos.recording else None
    height, width, channels = videos.train.frames.shape[2:]
    if framing is not None and picture.shape[1::-1] == framing.source:
        picture = framing.apply(picture)
    if picture.shape[:2] != (height, width):
        raise StoveError(f"the background {path} must have the size of the source video, or {width} x {height} pixels")
    image = to_unit(torch.tensor(picture))
    return image.mean(0, keepdim=True) if channels == 1 else image.expand(3, -1, -1)


def announce(found: Statistics, estimated: bool) -> None:
    spec, backdrop = found.spec, found.backdrop
    radii = dict.fromkeys(f"{share * spec.radius / spec.pixel:.1f}" for share in (spec.smallest, spec.largest))
    log.info(
        f"Found {'about ' * found.rough}{spec.objects} objects of radius {' to '.join(radii)} pixels, "
        f"on {'a still' if estimated else 'the given'} background "
        f"of brightness {backdrop.image.mean():.2f} with noise {backdrop.noise:.3f}. "
        "To override: --data.objects, --data.radius, --data.background."
    )
    for doubt in found.doubts:
        log.warning("Warning: %s", doubt)
