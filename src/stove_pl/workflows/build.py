"""A new model for some videos: untrained, or with the parts of a stored one."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from stove_pl.baselines.catalogue import new_model, trains_itself
from stove_pl.baselines.supervised import Supervised
from stove_pl.config.schema import Config, flatten
from stove_pl.data import Videos
from stove_pl.errors import StoveError
from stove_pl.models import Stove, VideoModel
from stove_pl.models.inputs import to_unit
from stove_pl.models.survey import Survey, survey
from stove_pl.sources import open_sources
from stove_pl.state import VideoSpec

SURVEY_PAIRS, SURVEY_VALUES = 256, 2**24  # the latter bounds the memory that large frames take
CONCLUDED = ("conservation", "spread")  # measured anew at the end of every run
log = logging.getLogger(__name__)


def build_model(config: Config, videos: Videos) -> VideoModel:
    """An untrained model whose weights depend only on `config.seed`, with the background and radius of `videos`."""
    data, clips = config.data, videos.train
    clip, frame = clips.sample(min(SURVEY_PAIRS, max(SURVEY_VALUES // clips.frames[0, 0].size, 32)), 1)
    frame = np.hstack([frame, np.random.default_rng(1).integers(clips.lengths[clip])])
    background = None if data.background is None else _background(data.background, videos)
    found = survey(to_unit(torch.from_numpy(clips.frames[clip, frame])), videos.objects, data.radius, background)
    if data.path is not None:
        _announce(found, background is None)
    shape_code = config.model.sprite.shape_code if config.model.observation == "sprite" else 0
    model = _untrained(config, _with_task(replace(found.spec, shape_code=shape_code), config, videos))
    model.backdrop.load_state_dict(found.backdrop.state_dict())
    _scale_rewards(model, videos)
    if isinstance(model, Supervised):
        model.check(clips.true_states(), fewest=2)
    return model


def _background(path: str, videos: Videos) -> torch.Tensor:
    """A picture of the empty scene, the size of the clips or of their source."""
    picture, framing = next(open_sources(Path(path))[0].frames()), videos.framing
    height, width, channels = videos.train.frames.shape[2:]
    if framing is not None and picture.shape[1::-1] == framing.source:
        picture = framing.apply(picture)
    if picture.shape[:2] != (height, width):
        raise StoveError(f"the background {path} must have the size of the source video, or {width} x {height} pixels")
    image = to_unit(torch.tensor(picture))
    return image.mean(0, keepdim=True) if channels == 1 else image.expand(3, -1, -1)


def _announce(found: Survey, estimated: bool) -> None:
    spec, backdrop = found.spec, found.backdrop
    radii = dict.fromkeys(f"{share * spec.radius / spec.pixel:.1f}" for share in (spec.smallest, spec.largest))
    log.info(
        f"Found {spec.objects} objects of radius {' to '.join(radii)} pixels, "
        f"on {'a still' if estimated else 'the given'} background "
        f"of brightness {backdrop.image.mean():.2f} with noise {backdrop.noise:.3f}. "
        "To override: --data.objects, --data.radius, --data.background."
    )
    for doubt in found.doubts:
        log.warning("Warning: %s", doubt)


def warm_start(config: Config, videos: Videos, source: VideoModel) -> VideoModel:
    """A model with the parts of `source`, but with new ones where a `dynamics` or `reward` stage trains them."""
    spec = source.spec
    new = ["reward"] * ("reward" in config.stages)
    if "dynamics" in config.stages:
        new = ["dynamics", "proposal", "filter", "reward"]
    free = {"transition_std", "conserve", "fit_spread", *new}
    if not trains_itself(source.config) and not trains_itself(config.model):
        free.add("baseline")  # the linear one has all of STOVE's parts
    theirs, ours = (flatten(model.model_dump(exclude=free)) for model in (source.config, config.model))
    if key := next((key for key in theirs if key not in ours or theirs[key] != ours[key]), None):
        raise StoveError(f"{config.init} has model.{key}={theirs[key]}; use the same to start from it")
    shown = (*videos.train.frames.shape[2:], videos.objects or spec.objects)
    if shown != (known := (spec.height, spec.width, spec.channels, spec.objects)):
        raise StoveError(
            f"{config.init} was trained on (height, width, channels, objects) = {known}, but these videos have "
            f"{shown}; start from a model of the same kind of video, or without --init"
        )
    if "dynamics" not in new and _actions(config, videos) != spec.actions:
        raise StoveError(f"{config.init} knows {spec.actions} actions, not {videos.actions}; add the stage 'dynamics'")
    model = _untrained(config, _with_task(spec, config, videos) if new or not spec.rewards else spec)
    kept = {
        name: tensor for name, tensor in source.state_dict().items() if name.partition(".")[0] not in (*new, *CONCLUDED)
    }
    _scale_rewards(model, videos)
    model.load_state_dict(model.state_dict() | kept)
    return model


def _with_task(spec: VideoSpec, config: Config, videos: Videos) -> VideoSpec:
    """The model gets a reward head if the clips have rewards and a stage trains it."""
    clips = videos.train
    if "reward" in config.stages and clips.rewards is None:
        raise StoveError("these clips have no rewards; leave out the stage 'reward'")
    rewards = clips.rewards is not None and bool({"reward", "joint"} & set(config.stages))
    endings = rewards and clips.ended is not None and bool(clips.ended.any())
    return replace(spec, actions=_actions(config, videos), rewards=rewards, endings=endings)


def _actions(config: Config, videos: Videos) -> int:
    """The baselines that learn from pixels on their own take none."""
    blind = trains_itself(config.model) and config.model.baseline and config.model.baseline.name != "supervised"
    return 0 if blind else videos.actions


def _untrained(config: Config, spec: VideoSpec) -> VideoModel:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config.seed)
        return new_model(spec, config.model)


def _scale_rewards(model: VideoModel, videos: Videos) -> None:
    if isinstance(model, Stove) and model.reward is not None and (rewards := videos.train.rewards) is not None:
        real = np.arange(rewards.shape[1]) < videos.train.lengths[:, None] - 1
        model.reward.calibrate(torch.from_numpy(rewards[real]))
