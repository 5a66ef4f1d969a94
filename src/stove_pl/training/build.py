"""A model's start, untrained or with the parts of a stored one, and its conclusion after training."""

import logging
from dataclasses import replace

import numpy as np
import torch

from stove_pl.actions import ActionSpace
from stove_pl.baselines.catalogue import new_model, takes_actions, trains_itself
from stove_pl.config.limits import MOST_BATCH_VALUES
from stove_pl.config.schema import Config, flatten
from stove_pl.data import Videos
from stove_pl.data.for_models import frames_for
from stove_pl.data.recording import Recording
from stove_pl.errors import StoveError
from stove_pl.models import Tracker, VideoModel
from stove_pl.models.catalogue import tracker_class
from stove_pl.models.inputs import counted
from stove_pl.models.provenance import Provenance
from stove_pl.modules.catalogue import all_stages, renewed_parts, stage_class, trained_parts
from stove_pl.modules.stages.calibration import FinalCalibration
from stove_pl.modules.stages.shape_discovery import ShapeDiscovery
from stove_pl.modules.stages.statistics import DatasetStatistics, statistics_of
from stove_pl.modules.stages.table_statistics import TableStatistics
from stove_pl.modules.stages.template_discovery import TemplateDiscovery
from stove_pl.state import VideoSpec
from stove_pl.training.resizing import resized

OTHER_KIND = 1.3  # the ratio of two radii beyond which the objects are not the same ones
CONCLUDED = ("conservation.", "spread", "tracker.predicts")  # measured anew at the end of every run

log = logging.getLogger(__name__)


def build_model(config: Config, videos: Videos) -> VideoModel:
    """Build an untrained model whose weights depend only on `config.seed`, for the statistics of `videos`."""
    tracker = tracker_class(config.model)
    if tracker.has_pixels == videos.are_tables:
        raise StoveError(
            "a table of tracks needs the tracker 'table', and no other data suits that one; "
            "train the preset 'video', with its own parts"
        )
    first_stage = _first_stage(tracker)(config, videos)
    model = untrained_model(config, videos, with_task(first_stage.spec, config, videos))
    first_stage.fit(model, videos)
    scale_rewards(model, videos)
    if not model.has_pixels:
        model.check(videos.train.given_to(model), fewest=2)
    return model


def _first_stage(
    tracker: type[Tracker],
) -> type[DatasetStatistics | ShapeDiscovery | TemplateDiscovery | TableStatistics]:
    if tracker.for_footage:
        return ShapeDiscovery if tracker.for_shapes else TemplateDiscovery
    return DatasetStatistics if tracker.has_pixels else TableStatistics


def with_task(spec: VideoSpec, config: Config, videos: Videos) -> VideoSpec:
    """Add a reward head, if the clips have rewards and a stage trains it."""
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
    model.reader = frames_for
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


def warm_start(config: Config, videos: Videos, source: VideoModel) -> VideoModel:
    """Build a model with the parts of `source`, but with new ones where a stage renews them."""
    if source.is_learned_online:
        raise StoveError(f"{config.init} was learned online, and no stage can train its parts; leave out --init")
    new = renewed_parts(config.stages)
    free = {"transition_std", "conserve", "fit_spread", "tracker", *new}
    if not {"tracker", "detector"} & trained_parts(config.stages):  # it can only track as it has learned to
        config = config.with_model(tracker=source.config.tracker)
    if not trains_itself(source.config) and not trains_itself(config.model):
        free.add("baseline")  # the linear one has all of STOVE's parts
    theirs, ours = (flatten(model.model_dump(exclude=free)) for model in (source.config, config.model))
    if differing := [key for key in theirs if key not in ours or theirs[key] != ours[key]]:
        key = differing[0]
        raise StoveError(
            f"{config.init} has model.{key}={theirs[key]}; pass --model.{key}={theirs[key]} to start from it"
        )
    source = _fitted(source, config, videos)
    spec = source.spec
    known, shown = spec.action_space, action_space_of(config, videos)
    if "dynamics" not in new and (known.width, known.continuous) != (shown.width, shown.continuous):
        raise StoveError(f"{config.init} knows {counted(known)}, not {counted(shown)}; add the stage 'dynamics'")
    learned, filmed = Recording.of(source).timing, videos.recording and videos.recording.timing
    if "dynamics" not in new and filmed and filmed.differs_from(learned):
        raise StoveError(
            f"{config.init} steps at {1 / learned.step:.4g} frames a second, and these videos at "
            f"{1 / filmed.step:.4g}; add the stage 'dynamics'"
        )
    if new or not spec.rewards:
        spec = with_task(spec, config, videos)
    if "dynamics" not in new:  # it has learned its actions on the scale of their bounds
        spec = replace(spec, action_low=known.low, action_high=known.high)
    model = untrained_model(config, videos, spec)
    renewed = (*(f"{part}." for part in new), *CONCLUDED)
    own = model.state_dict()  # another tracker has other parts
    kept = {name: value for name, value in source.state_dict().items() if name in own and not name.startswith(renewed)}
    scale_rewards(model, videos)
    model.load_state_dict(model.state_dict() | kept)
    return model


def _fitted(source: VideoModel, config: Config, videos: Videos) -> VideoModel:
    """Resize `source` to the videos' count and resolution, if those are all that they differ in."""
    spec, (height, width, channels) = source.spec, videos.train.frames.shape[2:]
    known = spec.height, spec.width, spec.channels, spec.objects
    shown = height, width, channels, spec.objects if source.counts else videos.objects or spec.objects
    if shown == known:
        return source
    model = resized(source, shown[3], max(height, width))
    radius = statistics_of(videos, shown[3], source.counts).spec.radius
    same_frames = (model.spec.height, model.spec.width, model.spec.channels) == shown[:3]
    if not same_frames or not 1 / OTHER_KIND < radius / spec.radius < OTHER_KIND:
        raise StoveError(
            f"{config.init} was trained on (height, width, channels, objects) = {known} with a radius of "
            f"{spec.radius:.2f}, but these videos have {shown} and {radius:.2f}; only the count and the resolution can "
            "change, so start from a model of the same kind of video, or without --init"
        )
    log.info("Using %s for %d objects in %d x %d pixels.", config.init, shown[3], width, height)
    return model


def conclude(model: VideoModel, videos: Videos) -> None:
    """Let a trained model note its objects' range, its needless parts, the resting action, any law, its spread.

    `stove train` ends with this. After a `Trainer` of your own, call it once, before saving the model.
    """
    stages = model.provenance.config.stages if model.provenance else ()
    last = all_stages().get(stages[-1]) if stages else None
    FinalCalibration(cached=last is not None and last.reads == "tracks").fit(model, videos)
