"""A new model for some videos: untrained, or with the parts of a stored one."""

import logging
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch

from stove_pl.actions import ActionSpace
from stove_pl.baselines.catalogue import new_model, takes_actions, trains_itself
from stove_pl.config.limits import MOST_BATCH_VALUES
from stove_pl.config.migration import PART_DEFAULTS
from stove_pl.config.schema import Config, flatten
from stove_pl.data import Videos
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.models.catalogue import TRACKERS
from stove_pl.models.inputs import counted
from stove_pl.models.provenance import Provenance
from stove_pl.modules.catalogue import renewed_parts, stage_class, trained_parts
from stove_pl.state import VideoSpec
from stove_pl.training.footage import survey_footage
from stove_pl.training.resizing import resized
from stove_pl.training.surveying import announce, survey_videos

OTHER_KIND = 1.3  # the ratio of two radii beyond which the objects are not the same ones
CONCLUDED = ("conservation.", "spread", "tracker.predicts")  # measured anew at the end of every run
log = logging.getLogger(__name__)


def build_model(config: Config, videos: Videos) -> VideoModel:
    """An untrained model whose weights depend only on `config.seed`, with the background and radius of `videos`."""
    if config.model.tracker.name == "match":
        spec, weights = survey_footage(videos)
        model = _untrained(config, videos, _with_task(spec, config, videos))
        model.load_state_dict(model.state_dict() | weights)
        return model
    counts = getattr(TRACKERS.factories[config.model.tracker.name], "counts", False)
    found = survey_videos(videos, config.data.objects if counts else videos.objects, counts)
    if config.data.path is not None:
        announce(found, config.data.background is None)
    shape_code = config.model.sprite.shape_code if config.model.observation == "sprite" else 0
    model = _untrained(config, videos, _with_task(replace(found.spec, shape_code=shape_code), config, videos))
    model.backdrop.load_state_dict(found.backdrop.state_dict())
    _scale_rewards(model, videos)
    if not model.has_pixels:
        model.check(videos.train.true_states(), fewest=2)
    return model


def warm_start(config: Config, videos: Videos, source: VideoModel) -> VideoModel:
    """A model with the parts of `source`, but with new ones where a stage renews them."""
    if source.config.reward == "rules":
        raise StoveError(f"{config.init} was learned online, and no stage can train its parts; leave out --init")
    new = renewed_parts(config.stages)
    free = {"transition_std", "conserve", "fit_spread", "tracker", *new}
    if not {"tracker", "detector"} & trained_parts(config.stages):  # it can only track as it has learned to
        config = config.model_copy(update={"model": config.model.model_copy(update={"tracker": source.config.tracker})})
    if not trains_itself(source.config) and not trains_itself(config.model):
        free.add("baseline")  # the linear one has all of STOVE's parts
    theirs, ours = (flatten(model.model_dump(exclude=free)) for model in (source.config, config.model))
    for key, defaults in PART_DEFAULTS.items():  # a command that is the same in two releases means the same parts
        if theirs.get(key) != ours.get(key) and {theirs.get(key), ours.get(key)} == set(defaults):
            log.info("Keeping model.%s=%s of %s.", key, theirs[key], config.init)
            config, ours[key] = _with_option(config, key, theirs[key]), theirs[key]
    if differing := [key for key in theirs if key not in ours or theirs[key] != ours[key]]:
        key = differing[0]
        raise StoveError(f"{config.init} has model.{key}={theirs[key]}; use the same to start from it")
    source = _fitted(source, config, videos)
    spec = source.spec
    known, shown = spec.action_space, _action_space(config, videos)
    if "dynamics" not in new and (known.width, known.continuous) != (shown.width, shown.continuous):
        raise StoveError(f"{config.init} knows {counted(known)}, not {counted(shown)}; add the stage 'dynamics'")
    if new or not spec.rewards:
        spec = _with_task(spec, config, videos)
    if "dynamics" not in new:  # it has learned its actions on the scale of their bounds
        spec = replace(spec, action_low=known.low, action_high=known.high)
    model = _untrained(config, videos, spec)
    renewed = (*(f"{part}." for part in new), *CONCLUDED)
    kept = {name: tensor for name, tensor in source.state_dict().items() if not name.startswith(renewed)}
    kept = {
        name: tensor for name, tensor in kept.items() if not name.startswith("tracker.") or name in model.state_dict()
    }
    _scale_rewards(model, videos)
    model.load_state_dict(model.state_dict() | kept)
    return model


def _with_task(spec: VideoSpec, config: Config, videos: Videos) -> VideoSpec:
    """The model gets a reward head if the clips have rewards and a stage trains it."""
    clips = videos.train
    for name in config.stages:
        stage_class(name).check_clips(clips)
    rewards = clips.rewards is not None and "reward" in trained_parts(config.stages)
    endings = rewards and clips.ended is not None and bool(clips.ended.any())
    space = _action_space(config, videos)
    spec = replace(spec, actions=space.width, action_low=space.low, action_high=space.high)
    return replace(spec, rewards=rewards, endings=endings)


def _with_option(config: Config, key: str, value: Any) -> Config:
    name, option = key.split(".")
    part = getattr(config.model, name).model_copy(update={option: value})
    return config.model_copy(update={"model": config.model.model_copy(update={name: part})})


def _fitted(source: VideoModel, config: Config, videos: Videos) -> VideoModel:
    """`source` for the videos' count and resolution, if those are all that they differ in."""
    spec, (height, width, channels) = source.spec, videos.train.frames.shape[2:]
    known = spec.height, spec.width, spec.channels, spec.objects
    shown = height, width, channels, spec.objects if source.counts else videos.objects or spec.objects
    if shown == known:
        return source
    model, radius = (
        resized(source, shown[3], max(height, width)),
        survey_videos(videos, shown[3], source.counts).spec.radius,
    )
    same_frames = (model.spec.height, model.spec.width, model.spec.channels) == shown[:3]
    if not same_frames or not 1 / OTHER_KIND < radius / spec.radius < OTHER_KIND:
        raise StoveError(
            f"{config.init} was trained on (height, width, channels, objects) = {known} with a radius of "
            f"{spec.radius:.2f}, but these videos have {shown} and {radius:.2f}; only the count and the resolution can "
            "change, so start from a model of the same kind of video, or without --init"
        )
    log.info("Using %s for %d objects in %d x %d pixels.", config.init, shown[3], width, height)
    return model


def _action_space(config: Config, videos: Videos) -> ActionSpace:
    return videos.action_space if takes_actions(config.model) else ActionSpace(0)


def _untrained(config: Config, videos: Videos, spec: VideoSpec) -> VideoModel:
    _check_batches(config, spec)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config.seed)
        model = new_model(spec, config.model)
    framing = videos.framing
    model.provenance = Provenance(config, asdict(framing) if framing else None)
    return model


def _check_batches(config: Config, spec: VideoSpec) -> None:
    for stage in map(config.stage, config.stages):
        pixels = spec.height * spec.width * spec.channels if stage_class(stage.name).reads == "frames" else 0
        if stage.batch_size * stage.window * max(pixels, spec.objects**2) > MOST_BATCH_VALUES:
            raise StoveError(
                f"a batch of the stage '{stage.name}' would pass the limit of {MOST_BATCH_VALUES:,} pixel values or "
                f"pairs of objects; lower {stage.name}.batch_size, and accumulate gradients if you need them all"
            )


def _scale_rewards(model: VideoModel, videos: Videos) -> None:
    if model.reward is not None and (rewards := videos.train.rewards) is not None:
        real = np.arange(rewards.shape[1]) < videos.train.lengths[:, None] - 1
        model.reward.calibrate(torch.from_numpy(rewards[real]))
