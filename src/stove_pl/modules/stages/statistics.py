"""The stages that open a run: they measure the videos, for which the model is then built."""

import inspect
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from stove_pl.config.limits import MOST_OBJECTS
from stove_pl.config.schema import Config
from stove_pl.data import Videos
from stove_pl.data.cache import Arrays, cached, code_digest
from stove_pl.data.framing import Framing
from stove_pl.data.marks import anchors_in
from stove_pl.data.readers import open_sources
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.models.catalogue import tracker_class
from stove_pl.modules.base import Estimator
from stove_pl.perception.footage.discovery import discover
from stove_pl.perception.footage.inventory import inventory
from stove_pl.perception.footage.settings import DEFAULTS
from stove_pl.perception.footage.tracker import MOST_POINTS
from stove_pl.perception.geometry import to_unit
from stove_pl.perception.statistics import Statistics, measure_statistics
from stove_pl.runtime.files import file_digest
from stove_pl.state import VideoSpec

MOST_PAIRS = 256  # of frames that are measured
MOST_VALUES = 2**24  # in one frame of each pair, which bounds the memory that large frames take
FIRST_FRAMES = 1200  # of the training clips, in which the kinds of objects are sought
NOISE = 0.2  # for `Backdrop`, as a share of the faintest kind's difference from the background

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


class TemplateDiscovery(Estimator):
    """It finds the background and the templates of footage. The model is built afterwards, for its `spec`."""

    def __init__(self, config: Config, videos: Videos) -> None:
        self.spec, self.weights = discover_templates(videos)

    def fit(self, model: VideoModel, videos: Videos) -> None:
        model.load_state_dict(model.state_dict() | self.weights)


def discover_templates(videos: Videos) -> tuple[VideoSpec, dict[str, torch.Tensor]]:
    """Give the spec, and the weights of the model's tracker and backdrop."""
    data, (height, width, channels) = videos.config, videos.train.frames.shape[2:]
    empty = given_background(videos)
    code = code_digest(Path(inspect.getfile(discover)).parent, Path(__file__))
    key = [videos.digest, videos.code, data.points, data.background and file_digest(Path(data.background)), code]
    arrays = cached("footage", key, lambda: _discovered(videos, empty))
    radii, (kinds, _, template, _) = arrays["radii"], arrays["tracker.drawing.templates"].shape
    radius = float(np.median(radii))
    sizes: dict[str, Any] = {"smallest": float(radii.min()) / radius, "largest": float(radii.max()) / radius}
    objects = min(int(arrays["objects"]), data.objects or MOST_OBJECTS)
    sizes |= {"radius": 2 * radius / max(height, width), "kinds": kinds, "template": template}
    spec = VideoSpec(height, width, channels, objects, **sizes)
    return spec, {name: torch.tensor(array) for name, array in arrays.items() if "." in name}


def _discovered(videos: Videos, empty: torch.Tensor | None) -> Arrays:
    clips, (height, width) = videos.train, videos.train.frames.shape[2:4]
    framing = videos.recording.framing if videos.recording else Framing.whole((width, height))
    marks = [(number, *point) for number, point in enumerate(np.reshape(videos.config.points, (-1, 3)))]
    points = anchors_in(clips, framing, marks, "--point")
    count = max([FIRST_FRAMES, *(point.frame + 1 for point in points)])
    takes, frames = (indices[:count] for indices in clips.real_frames())
    background = None if empty is None else np.ascontiguousarray((255 * empty).round().byte().movedim(0, -1).numpy())
    pictures = [clips.frames[take, frame] for take, frame in zip(takes, frames, strict=True)]
    found = inventory(discover(pictures, DEFAULTS, background), takes, points, DEFAULTS)
    side = max(len(kind.opacity) for kind in found.kinds)
    templates = [np.dstack([kind.colour / 255, kind.opacity]) for kind in found.kinds]
    templates = [np.pad(rgba, [((side - len(rgba)) // 2,) * 2] * 2 + [(0, 0)], "edge") for rgba in templates]
    faintest = min(np.sqrt(kind.contrast) for kind in found.kinds) / 255
    anchors = np.pad(found.points, [(0, MOST_POINTS - len(found.points)), (0, 0)], constant_values=-1)
    return {
        "radii": np.array([kind.radius for kind in found.kinds]),
        "objects": np.array(found.objects),
        "tracker.drawing.templates": np.moveaxis(np.array(templates, np.float32), -1, 1),
        "tracker.contrasts": np.array([kind.contrast for kind in found.kinds], np.float32),
        "tracker.turns": np.array([kind.turns for kind in found.kinds]),
        "tracker.jitter": np.array(found.noise, np.float32),
        "tracker.anchors": anchors.astype(np.float32),
        "backdrop.image": np.moveaxis(found.background / np.float32(255), -1, 0),
        "backdrop.noise": np.array(NOISE * faintest, np.float32),
        "backdrop.contrast": np.array(min(faintest, 1), np.float32),
    }
