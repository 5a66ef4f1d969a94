"""An untrained model for some videos."""

from dataclasses import replace

import numpy as np
import torch

from stove_pl.actions import ActionSpace
from stove_pl.baselines.catalogue import new_model, takes_actions
from stove_pl.config.limits import MOST_BATCH_VALUES
from stove_pl.config.schema import Config
from stove_pl.data import Videos
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.models.catalogue import tracker_class
from stove_pl.models.provenance import Provenance
from stove_pl.modules.catalogue import stage_class, trained_parts
from stove_pl.modules.stages.survey import VideoSurvey
from stove_pl.modules.stages.templates import FootageSurvey
from stove_pl.state import VideoSpec


def build_model(config: Config, videos: Videos) -> VideoModel:
    """An untrained model whose weights depend only on `config.seed`, with the background and radius of `videos`."""
    survey = (FootageSurvey if tracker_class(config.model).for_footage else VideoSurvey)(config, videos)
    model = untrained_model(config, videos, with_task(survey.spec, config, videos))
    survey.fit(model, videos)
    scale_rewards(model, videos)
    if not model.has_pixels:
        model.check(videos.train.true_states(), fewest=2)
    return model


def with_task(spec: VideoSpec, config: Config, videos: Videos) -> VideoSpec:
    """The model gets a reward head if the clips have rewards and a stage trains it."""
    clips = videos.train
    for name in config.stages:
        stage_class(name).check_clips(clips)
    rewards = clips.rewards is not None and "reward" in trained_parts(config.stages)
    endings = rewards and clips.ended is not None and bool(clips.ended.any())
    space = action_space_of(config, videos)
    spec = replace(spec, actions=space.width, action_low=space.low, action_high=space.high)
    return replace(spec, rewards=rewards, endings=endings)


def action_space_of(config: Config, videos: Videos) -> ActionSpace:
    return videos.action_space if takes_actions(config.model) else ActionSpace(0)


def untrained_model(config: Config, videos: Videos, spec: VideoSpec) -> VideoModel:
    _check_batches(config, spec)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config.seed)
        model = new_model(spec, config.model)
    recording = videos.recording.as_plain() if videos.recording else None
    model.provenance = Provenance(config, recording, videos.digest if videos.config.path else None)
    return model


def _check_batches(config: Config, spec: VideoSpec) -> None:
    for stage in config.sections():
        pixels = spec.height * spec.width * spec.channels if stage_class(stage.name).reads == "frames" else 0
        if stage.batch_size * stage.window * max(pixels, spec.objects**2) > MOST_BATCH_VALUES:
            raise StoveError(
                f"a batch of the stage '{stage.name}' would pass the limit of {MOST_BATCH_VALUES:,} pixel values or "
                f"pairs of objects; lower {stage.name}.batch_size, and accumulate gradients if you need them all"
            )


def scale_rewards(model: VideoModel, videos: Videos) -> None:
    if model.reward is not None and (rewards := videos.train.rewards) is not None:
        real = np.arange(rewards.shape[1]) < videos.train.lengths[:, None] - 1
        model.reward.calibrate(torch.from_numpy(rewards[real]))
