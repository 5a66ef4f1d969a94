"""Settling `model.tracker=auto` by looking at the videos."""

import logging

import torch

from stove_pl.config.schema import Config, Part
from stove_pl.data import Videos
from stove_pl.errors import StoveError
from stove_pl.models.catalogue import TRACKERS
from stove_pl.modules.stages.survey import survey_videos
from stove_pl.modules.stages.templates import survey_footage
from stove_pl.perception.footage.discovery import NothingRigid
from stove_pl.perception.geometry import to_unit
from stove_pl.perception.plainness import FLAT, SMALL_FRAME, is_flat, shows_discs
from stove_pl.training.checkpoint import load
from stove_pl.training.crowds import check_crowd

FRAMES = 48
log = logging.getLogger(__name__)


def with_chosen_tracker(config: Config, videos: Videos) -> Config:
    """`fit` for plain discs, and `match` for all else that it finds objects in. The latter has no stage `layers`."""
    tracker, stages = config.model.tracker, config.stages
    if tracker.name != "auto":
        check_crowd(config, videos, tracker.name)
        return config
    if _needs_match(config, videos):
        tracker = TRACKERS.complete(Part.model_validate({"name": "match", "most": tracker.options["most"]}))
        stages = tuple(stage for stage in stages if stage != "layers")
    else:
        check_crowd(config, videos, "fit")
        tracker = Part(name="fit", **tracker.options)
    return config.model_copy(update={"stages": stages}).with_model(tracker=tracker)


def _needs_match(config: Config, videos: Videos) -> bool:
    if config.init is not None:
        return load(config.init).is_footage
    if config.data.points:
        return True
    if config.data.radius or _are_plain_discs(videos):
        return False
    check_crowd(config, videos, "match")
    try:
        survey_footage(videos)
    except NothingRigid as error:
        log.warning("Warning: %s. Trying with discs instead.", error)
        return False
    return True


def _are_plain_discs(videos: Videos) -> bool:
    """As a renderer draws them: in small frames, or on one steady colour."""
    clips, recording = videos.train, videos.recording
    try:
        backdrop = survey_videos(videos, videos.config.objects, hiding=True).backdrop
    except StoveError:
        return False
    background = backdrop.image.movedim(0, -1).numpy()
    is_small = max(background.shape[:2] if recording is None else recording.framing.source) <= SMALL_FRAME
    is_drawn = is_flat(background) and float(backdrop.noise) < FLAT  # a camera's dark cloth is flat too, but flickers
    if not (is_small or is_drawn):
        return False
    frames = to_unit(torch.from_numpy(clips.frames[clips.sample(FRAMES, 1)][:, 0]))
    return shows_discs(frames.movedim(1, -1).numpy(), backdrop.foreground(frames)[:, 0].numpy(), background)
