"""A new model for some videos: untrained, or with the parts of a stored one."""

from dataclasses import replace

import numpy as np
import torch

from stove_pl.config.schema import Config, flatten
from stove_pl.data import Videos
from stove_pl.errors import StoveError
from stove_pl.models import Stove
from stove_pl.models.backdrop import survey
from stove_pl.models.inputs import to_unit
from stove_pl.state import VideoSpec

SURVEY_FRAMES = 512
CONCLUDED = ("conservation", "spread")  # measured anew at the end of every run


def build_model(config: Config, videos: Videos) -> Stove:
    """An untrained model whose weights depend only on `config.seed`, with the background and radius of `videos`."""
    frames = to_unit(torch.from_numpy(videos.train.frames[videos.train.sample(SURVEY_FRAMES, 1)][:, 0]))
    spec, backdrop = survey(frames, videos.objects)
    shape_code = config.model.sprite.shape_code if config.model.observation == "sprite" else 0
    model = _untrained(config, _with_task(replace(spec, shape_code=shape_code), config, videos))
    model.backdrop.load_state_dict(backdrop.state_dict())
    _scale_rewards(model, videos)
    return model


def warm_start(config: Config, videos: Videos, source: Stove) -> Stove:
    """A model with the parts of `source`, but with new ones where a `dynamics` or `reward` stage trains them."""
    spec = source.spec
    new = ["dynamics", "filter", "reward"] if "dynamics" in config.stages else ["reward"] * ("reward" in config.stages)
    theirs, ours = (
        flatten(model.model_dump(exclude={"transition_std", "conserve", "fit_spread", *new}))
        for model in (source.config, config.model)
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
    if "dynamics" not in new and videos.actions != spec.actions:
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
    return replace(spec, actions=videos.actions, rewards=rewards, endings=endings)


def _untrained(config: Config, spec: VideoSpec) -> Stove:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config.seed)
        return Stove(spec, config.model, config.recipe)


def _scale_rewards(model: Stove, videos: Videos) -> None:
    if model.reward is not None and (rewards := videos.train.rewards) is not None:
        real = np.arange(rewards.shape[1]) < videos.train.lengths[:, None] - 1
        model.reward.calibrate(torch.from_numpy(rewards[real]))
