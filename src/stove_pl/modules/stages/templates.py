"""The stage that opens a run on footage: it finds the background and each kind's template, and caches them."""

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
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.modules.base import Estimator
from stove_pl.modules.stages.statistics import given_background
from stove_pl.perception.footage.choosing import MOST_POINTS, Click
from stove_pl.perception.footage.discovery import FootageModel, discover
from stove_pl.runtime.files import file_digest
from stove_pl.state import VideoSpec
from stove_pl.tracks import MEDIAN_FOURTH_DIFFERENCE

LEAST_JITTER = 0.02  # pixels
NOISE = 0.2  # for `Backdrop`, as a share of the faintest kind's difference from the background


class TemplateDiscovery(Estimator):
    """It is made before the model, which is built for its `spec`."""

    def __init__(self, config: Config, videos: Videos) -> None:
        self.spec, self.weights = discover_templates(videos)

    def fit(self, model: VideoModel, videos: Videos) -> None:
        model.load_state_dict(model.state_dict() | self.weights)


def discover_templates(videos: Videos) -> tuple[VideoSpec, dict[str, torch.Tensor]]:
    """The spec, and the weights of the model's tracker and backdrop."""
    data, (height, width, channels) = videos.config, videos.train.frames.shape[2:]
    empty = given_background(videos)
    code = code_digest(Path(inspect.getfile(discover)).parent, Path(__file__))
    key = [videos.digest, videos.code, data.points, data.background and file_digest(Path(data.background)), code]
    arrays = cached("footage", key, lambda: _discovered(videos, empty))
    radii, (kinds, _, template, _) = arrays["radii"], arrays["tracker.drawing.templates"].shape
    radius = float(np.median(radii))
    sizes: dict[str, Any] = {"smallest": float(radii.min()) / radius, "largest": float(radii.max()) / radius}
    objects = min(int(arrays["objects"]), data.objects or MOST_OBJECTS)
    spec = VideoSpec(
        height, width, channels, objects, 2 * radius / max(height, width), **sizes, kinds=kinds, template=template
    )
    return spec, {name: torch.tensor(array) for name, array in arrays.items() if "." in name}


def _discovered(videos: Videos, empty: torch.Tensor | None) -> Arrays:
    clips = videos.train
    takes = [frames[:length] for frames, length in zip(clips.frames, clips.lengths, strict=True)]
    background = None if empty is None else np.ascontiguousarray(255 * empty.movedim(0, -1).numpy())
    found = discover(takes, _points(videos), background)
    side = max(len(kind.opacity) for kind in found.kinds)
    templates = [np.dstack([kind.colour / 255, kind.opacity]) for kind in found.kinds]
    templates = [
        np.pad(template, [((side - len(template)) // 2,) * 2] * 2 + [(0, 0)], "edge") for template in templates
    ]
    faintest = min(np.sqrt(kind.contrast) for kind in found.kinds) / 255
    anchors = np.pad(found.anchors, [(0, MOST_POINTS - len(found.anchors)), (0, 0)], constant_values=-1)
    at_once = [np.bincount([frame for track in own for frame in track.frames]).max() for own in found.tracks if own]
    return {
        "radii": np.array([kind.radius for kind in found.kinds]),
        "objects": np.array(max(at_once)),
        "tracker.drawing.templates": np.moveaxis(np.array(templates, np.float32), -1, 1),
        "tracker.contrasts": np.array([kind.contrast for kind in found.kinds], np.float32),
        "tracker.turns": np.array([kind.turns for kind in found.kinds]),
        "tracker.jitter": np.array(_jitter(found), np.float32),
        "tracker.anchors": anchors.astype(np.float32),
        "backdrop.image": np.moveaxis(found.background / 255, -1, 0),
        "backdrop.noise": np.array(NOISE * faintest, np.float32),
        "backdrop.contrast": np.array(min(faintest, 1), np.float32),
    }


def _jitter(found: FootageModel) -> float:
    """The deviation of a position, in pixels."""
    tracks = [track for its in found.tracks for track in its]
    fourth = np.concatenate([np.diff(np.array(track.poses)[:, :2], 4, axis=0) for track in tracks])
    if not len(fourth):
        return LEAST_JITTER
    return max(float(np.median(np.abs(fourth))) / MEDIAN_FOURTH_DIFFERENCE, LEAST_JITTER)


def _points(videos: Videos) -> list[Click]:
    """From the source's pixels and frame numbers to the clips'."""
    clips, (height, width) = videos.train, videos.train.frames.shape[2:4]
    framing = videos.recording.framing if videos.recording else Framing.whole((width, height))
    points = []
    numbers = np.indices(clips.frames.shape[:2])[1] if clips.source_frames is None else clips.source_frames
    real = np.argwhere(np.arange(numbers.shape[1]) < clips.lengths[:, None])
    for x, y, number in np.reshape(videos.config.points, (-1, 3)):
        name = f"{x:g},{y:g},{number:g}"
        place = (framing.from_pixels(np.array([x, y])) * max(height, width) + (width, height)) / 2
        if not ((place >= 0) & (place < (width, height))).all():
            raise StoveError(f"--point {name} lies outside the part of the frame that is used; check it, and --crop")
        if number > (last := numbers[*real.T].max()):
            raise StoveError(f"--point {name} is too late; training ends with frame {last}, so give an earlier one")
        take, frame = real[np.abs(numbers[*real.T] - number).argmin()]
        points.append(Click(int(take), int(frame), (place - 0.5).clip(0, (width - 1, height - 1)), name))
    return points
