"""`--init`: a model for some videos that starts with the parts of a stored one."""

import logging
from dataclasses import replace

from stove_pl.baselines.catalogue import trains_itself
from stove_pl.config.schema import Config, flatten
from stove_pl.data import Videos
from stove_pl.data.recording import Recording
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel
from stove_pl.models.inputs import counted
from stove_pl.modules.catalogue import renewed_parts, trained_parts
from stove_pl.modules.stages.survey import survey_videos
from stove_pl.training.build import action_space_of, scale_rewards, untrained_model, with_task
from stove_pl.training.resizing import resized

log = logging.getLogger(__name__)
OTHER_KIND = 1.3  # the ratio of two radii beyond which the objects are not the same ones
CONCLUDED = ("conservation.", "spread", "tracker.predicts")  # measured anew at the end of every run


def warm_start(config: Config, videos: Videos, source: VideoModel) -> VideoModel:
    """A model with the parts of `source`, but with new ones where a stage renews them."""
    if source.has_rules:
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
    """`source` for the videos' count and resolution, if those are all that they differ in."""
    spec, (height, width, channels) = source.spec, videos.train.frames.shape[2:]
    known = spec.height, spec.width, spec.channels, spec.objects
    shown = height, width, channels, spec.objects if source.counts else videos.objects or spec.objects
    if shown == known:
        return source
    model = resized(source, shown[3], max(height, width))
    radius = survey_videos(videos, shown[3], source.counts).spec.radius
    same_frames = (model.spec.height, model.spec.width, model.spec.channels) == shown[:3]
    if not same_frames or not 1 / OTHER_KIND < radius / spec.radius < OTHER_KIND:
        raise StoveError(
            f"{config.init} was trained on (height, width, channels, objects) = {known} with a radius of "
            f"{spec.radius:.2f}, but these videos have {shown} and {radius:.2f}; only the count and the resolution can "
            "change, so start from a model of the same kind of video, or without --init"
        )
    log.info("Using %s for %d objects in %d x %d pixels.", config.init, shown[3], width, height)
    return model
