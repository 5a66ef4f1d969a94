"""A new model for some videos, with everything that is estimated from them without gradients."""

from dataclasses import replace

import numpy as np
import torch

from stove_pl.config.schema import Config, flatten
from stove_pl.data import Clips, Videos
from stove_pl.errors import StoveError
from stove_pl.models import Stove
from stove_pl.models.backdrop import survey
from stove_pl.models.inputs import to_unit
from stove_pl.state import Detections, VideoSpec

SURVEY_FRAMES = 512
SAMPLE_WINDOWS, SAMPLE_LENGTH = 512, 16


def build_model(config: Config, videos: Videos) -> Stove:
    """An untrained model whose weights depend only on `config.seed`, with the background and radius of `videos`."""
    frames = to_unit(_sample_windows(videos.train, SURVEY_FRAMES, 1)[:, 0])
    spec, backdrop = survey(frames, videos.objects, videos.actions)
    model = _untrained(config, spec)
    model.backdrop.load_state_dict(backdrop.state_dict())
    return model


def warm_start(config: Config, videos: Videos, source: Stove) -> Stove:
    """A model with the image parts of `source`, and its dynamics too unless a `dynamics` stage trains new ones."""
    spec, new = source.spec, ("dynamics", "filter") if "dynamics" in config.stages else ()
    theirs, ours = (
        flatten(model.model_dump(exclude={"transition_std", *new})) for model in (source.config, config.model)
    )
    if key := next((key for key in theirs if theirs[key] != ours.get(key)), None):
        raise StoveError(
            f"{config.init} has model.{key}={theirs[key]}, not {ours.get(key)}; use the same to start from it"
        )
    shown = (*videos.train.frames.shape[2:], videos.objects)
    if shown != (known := (spec.height, spec.width, spec.channels, spec.objects)):
        raise StoveError(
            f"{config.init} was trained on (height, width, channels, objects) = {known}, but these videos have "
            f"{shown}; start from a model of the same kind of video, or without --init"
        )
    if not new and videos.actions != spec.actions:
        raise StoveError(f"{config.init} knows {spec.actions} actions, not {videos.actions}; add the stage 'dynamics'")
    model = _untrained(config, replace(spec, actions=videos.actions))
    kept = {name: tensor for name, tensor in source.state_dict().items() if name.partition(".")[0] not in new}
    model.load_state_dict(model.state_dict() | kept)
    return model


def _untrained(config: Config, spec: VideoSpec) -> Stove:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config.seed)
        return Stove(spec, config.model, config.recipe)


@torch.no_grad()
def calibrate(model: Stove, videos: Videos) -> None:
    """Let new dynamics measure the scales of the model's detections. Call it once, before they are trained."""
    model.dynamics.calibrate(_sample_tracks(model, videos))


def detection_bounds(model: Stove, videos: Videos) -> torch.Tensor:
    """The lowest and the highest x and y (2, 2) at which the model sees objects in training."""
    return torch.stack(_sample_tracks(model, videos).position.mean.flatten(0, 2).aminmax(dim=0)).cpu()


def _sample_tracks(model: Stove, videos: Videos) -> Detections:
    return model.follow(_sample_windows(videos.train, SAMPLE_WINDOWS, SAMPLE_LENGTH))


def _sample_windows(clips: Clips, count: int, length: int) -> torch.Tensor:
    rng = np.random.default_rng(0)
    starts = (clips.lengths - length + 1).clip(min=0)
    clip = rng.choice(len(clips), count, p=starts / starts.sum())
    return torch.from_numpy(clips.frames[clip[:, None], rng.integers(starts[clip])[:, None] + np.arange(length)])
