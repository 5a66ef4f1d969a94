"""The stage that opens a run on rigid shapes of plain colours. It finds them, and the model is then built for them."""

import inspect
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from stove_pl.config.schema import Config
from stove_pl.data import Videos
from stove_pl.data.cache import Arrays, cached, code_digest
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.modules.base import Estimator
from stove_pl.modules.stages.template_discovery import NOISE
from stove_pl.numerics.outlines import Outline
from stove_pl.perception.shapes.discovery import discover_shapes, frames_needed
from stove_pl.perception.shapes.tracker import weights_of
from stove_pl.state import VideoSpec


class ShapeDiscovery(Estimator):
    """It finds the background and the shapes. The model is built afterwards, for its `spec`."""

    def __init__(self, config: Config, videos: Videos) -> None:
        if not (arrays := found_shapes(videos)):
            raise StoveError(
                "the tracker 'shapes' needs rigid shapes of plain colours, which are not all of "
                "them discs; pass --model.tracker=auto"
            )
        (height, width, channels), radii = videos.train.frames.shape[2:], arrays["radii"]
        radius, (kinds, _, side, _) = float(np.median(radii)), arrays["tracker.drawing.templates"].shape
        smallest, largest = float(radii.min()) / radius, float(radii.max()) / radius
        spec = VideoSpec(height, width, channels, kinds, 2 * radius / max(height, width), kinds=kinds, template=side)
        self.spec = replace(spec, smallest=smallest, largest=largest)
        self.weights = {name: torch.tensor(array) for name, array in arrays.items() if "." in name}

    def fit(self, model: VideoModel, videos: Videos) -> None:
        model.load_state_dict(model.state_dict() | self.weights)


def found_shapes(videos: Videos) -> Arrays:
    """Give the shapes' radii and the weights of the tracker and the backdrop, or nothing if there are none."""
    code = code_digest(Path(inspect.getfile(discover_shapes)).parent, Outline, Path(__file__))
    arrays = cached("shapes", [videos.digest, videos.code, code], lambda: _discovered(videos))
    return arrays if len(arrays["radii"]) else {}


def _discovered(videos: Videos) -> Arrays:
    clips = videos.train
    if (found := discover_shapes(clips.frames[clips.sample(frames_needed(clips.frames.shape[2:4]), 1)][:, 0])) is None:
        return {"radii": np.zeros(0)}
    background, shapes, is_filmed = found
    side = 2 * math.ceil(max(shape.outline.reach for shape in shapes)) + 3
    usual = np.median(background, axis=(0, 1))
    faintest = min(float(np.linalg.norm(shape.colour - usual)) for shape in shapes) / 255
    return {
        "radii": np.array([shape.radius for shape in shapes]),
        **{f"tracker.{name}": array for name, array in weights_of(shapes, side).items()},
        "tracker.is_filmed": np.array(is_filmed),
        "backdrop.image": np.moveaxis(background / np.float32(255), -1, 0),
        "backdrop.noise": np.array(NOISE * faintest, np.float32),
        "backdrop.contrast": np.array(min(faintest, 1), np.float32),
    }
