"""The stage that opens a run on footage: it finds the background and the templates."""

import inspect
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
from stove_pl.models import VideoModel
from stove_pl.modules.base import Estimator
from stove_pl.modules.stages.statistics import given_background
from stove_pl.perception.footage.discovery import discover
from stove_pl.perception.footage.inventory import inventory
from stove_pl.perception.footage.settings import DEFAULTS
from stove_pl.perception.footage.tracker import MOST_POINTS
from stove_pl.runtime.files import file_digest
from stove_pl.state import VideoSpec

FIRST_FRAMES = 1200  # of the training clips, in which the kinds of objects are sought
NOISE = 0.2  # for `Backdrop`, as a share of the faintest kind's difference from the background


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
