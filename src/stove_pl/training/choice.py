"""Settling what a config leaves open by looking at the videos, and refusing a crowd that the tracker cannot follow."""

import logging
from contextlib import suppress

import numpy as np
import torch

from stove_pl.config.limits import MOST_MATCHED
from stove_pl.config.schema import Config, Part
from stove_pl.data import Videos
from stove_pl.errors import StoveError
from stove_pl.models.catalogue import DYNAMICS, TRACKERS
from stove_pl.modules.stages.shape_discovery import found_shapes
from stove_pl.modules.stages.statistics import statistics_of
from stove_pl.modules.stages.template_discovery import discover_templates
from stove_pl.perception.background import estimate_backdrop
from stove_pl.perception.flat_scenes import FLAT, SMALL_FRAME, is_flat, shows_discs
from stove_pl.perception.footage.discovery import NothingMoves
from stove_pl.perception.geometry import to_unit
from stove_pl.perception.statistics import blobs_in
from stove_pl.training.checkpoint import load

FRAMES = 48
CROWD_FRAMES = 24  # that are looked at
LEAST_AREA = 10  # pixels; noise makes smaller blobs
COMPACT = 0.85  # of a single object's blob, where a disc has 1 and two that touch about 0.7
ALIKE = 1.3  # the ratio of two areas that count as equal
MANY, SOME = 8, 0.1  # in a frame of a crowd, so many blobs are single and of one size, and this share of all
SERVES = {
    "fit": "plain discs",
    "shapes": "rigid shapes of plain colours",
    "match": "any objects, which it follows by their templates",
    "table": "a table of tracks",
}

log = logging.getLogger(__name__)


def for_one_event(config: Config, videos: Videos) -> Config:
    """Let one short event keep all its frames, and be fitted by named laws, since it is too little for networks."""
    data, dynamics = config.data, DYNAMICS.factory(config.model.dynamics)
    is_open = config.model.tracker.name == "auto" and config.init is None and data.hold_out is None and not data.extra
    is_lawful = config.dynamics.laws and getattr(dynamics, "takes_laws", False)
    if not (is_open and is_lawful and {*config.stages} <= {"layers", "dynamics", "laws"} and videos.is_one_event):
        return config
    log.info("This is one short event, so no frame is held out, and the model is its named laws, with no network.")
    stages = tuple(dict.fromkeys("laws" if stage == "dynamics" else stage for stage in config.stages))
    return config.model_copy(update={"stages": stages, "data": data.model_copy(update={"hold_out": False})})


def with_chosen_tracker(config: Config, videos: Videos) -> Config:
    """Choose a tracker by the videos, and say which. Only `fit` has the stage `layers`."""
    tracker, stages = config.model.tracker, config.stages
    if tracker.name != "auto":
        check_crowd(config, videos, tracker.name)
        return config
    if (name := _tracker_for(config, videos)) == "fit":
        check_crowd(config, videos, "fit")
        tracker = Part(name="fit", **tracker.options)
    else:
        tracker = TRACKERS.complete(Part.model_validate({"name": name, "most": tracker.options["most"]}))
        stages = tuple(stage for stage in stages if stage != "layers")
    log.info("The tracker is '%s', for %s.", name, SERVES[name])
    return config.model_copy(update={"stages": stages}).with_model(tracker=tracker)


def _tracker_for(config: Config, videos: Videos) -> str:
    data = config.data
    if videos.are_tables:
        return "table"
    if config.init is not None:
        source = load(config.init)
        if source.config.tracker.name == "shapes":
            return "shapes"
        return "match" if source.is_footage else "fit"
    if data.points:
        return "match"
    if not (data.radius or data.background or data.objects) and found_shapes(videos):
        return "shapes"
    if data.radius or (data.hold_out is not False and _are_plain_discs(videos)):
        return "fit"
    check_crowd(config, videos, "match")
    try:
        discover_templates(videos)
    except NothingMoves as error:
        log.warning("Warning: %s. Trying with discs instead.", error)
        return "fit"
    return "match"


def _are_plain_discs(videos: Videos) -> bool:
    """Tell whether they are discs as a renderer draws them: in small frames, or on one steady colour."""
    clips, recording = videos.train, videos.recording
    try:
        backdrop = statistics_of(videos, videos.config.objects, occlusion=True).backdrop
    except StoveError:
        return False
    background = backdrop.image.movedim(0, -1).numpy()
    is_small = max(background.shape[:2] if recording is None else recording.framing.source) <= SMALL_FRAME
    is_drawn = is_flat(background) and float(backdrop.noise) < FLAT  # a camera's dark cloth is flat too, but flickers
    if not (is_small or is_drawn):
        return False
    frames = to_unit(torch.from_numpy(clips.frames[clips.sample(FRAMES, 1)][:, 0]))
    return shows_discs(frames.movedim(1, -1).numpy(), backdrop.foreground(frames)[:, 0].numpy(), background)


def crowd(videos: Videos) -> int:
    """Estimate how many objects of one size a frame shows, touching or not. Give 0 if few blobs are alike."""
    clips = videos.train
    frames = to_unit(torch.from_numpy(clips.frames[clips.sample(CROWD_FRAMES, 1)][:, 0]))
    with suppress(StoveError):  # whoever needs a background will say what is wrong with it
        masks = (estimate_backdrop(frames, None).foreground(frames)[:, 0] > 0.5).numpy()
        areas, compactness = np.concatenate(blobs_in(masks)).T
        lone = areas[compactness > COMPACT]
        if len(lone) and (usual := np.median(lone)) >= LEAST_AREA:
            alike = np.count_nonzero((lone < ALIKE * usual) & (usual < ALIKE * lone))
            is_crowd = alike > max(MANY * CROWD_FRAMES, SOME * len(areas))
            return round((areas / usual).round().sum() / CROWD_FRAMES) if is_crowd else 0
    return 0


def check_crowd(config: Config, videos: Videos, tracker: str) -> None:
    """Refuse too large a crowd, unless the user gives a count, or points at some objects to follow."""
    data, most = config.data, config.model.tracker.options.get("most", 0)
    if data.path is None or videos.are_tables or data.objects or data.points or tracker not in ("fit", "match"):
        return
    limit = min(most, MOST_MATCHED) if tracker == "match" else most
    if (count := crowd(videos)) > limit:
        raise StoveError(
            f"a frame shows about {count} objects, and the tracker '{tracker}' follows at most {limit}; "
            "--crop to a part with fewer, or --point at those that matter"
        )
