"""Reading a video as a trained model's own clips were read: the same place, scale, checks and step of time."""

from dataclasses import replace

import numpy as np

from stove_pl.config.schema import VideoConfig
from stove_pl.data.cutting import framing_of, region_of
from stove_pl.data.framing import Box, Framing
from stove_pl.data.readers import Source
from stove_pl.data.readers.gather import Gathered, gather
from stove_pl.data.readers.source import Selection
from stove_pl.data.recording import Recording, Timing, kept_checks
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel

WHOLE = 0.95  # a crop that leaves less of a side has chosen a part of the frame


def read_for(
    model: VideoModel, sources: list[Source], selection: Selection, crop: Box | None = None, one_step: bool = True
) -> Gathered:
    """`crop` is the scene's place, in videos that are framed otherwise than the model's. `one_step` is `gather`'s."""
    own = Recording.of(model)
    if other := next((source for source in sources if source.framing != sources[0].framing), None):
        raise StoveError(f"{other.name} and {sources[0].name} are not framed alike; give one video at a time")
    framing = _framing(own.framing, sources[0], crop)
    is_cut = sources[0].recording is None and sources[0].size == framing.size != own.framing.source
    skip = 1 if is_cut else _skip(own.timing, sources[0])
    selection = replace(selection, skip=skip, keep=kept_checks(*selection.keep, *own.timing.keep))
    gathered = gather(sources, framing, selection, own.timing, one_step)
    frames = gathered.clips.frames
    if frames.shape[-1] > model.spec.channels:
        raise StoveError(
            f"{sources[0].name} is in colour, but the model has only seen grey; convert it, or train on such videos"
        )
    if frames.shape[-1] < model.spec.channels:
        gathered = gathered._replace(clips=replace(gathered.clips, frames=frames.repeat(3, axis=-1)))
    return gathered


def _framing(own: Framing, source: Source, crop: Box | None) -> Framing:
    """The model's `own` framing, for a video like its source. Others must have the proportions of its clips."""
    held, size = source.framing, own.size
    if crop is None and held.source == own.source and held.shows(own):
        return own
    if crop is None and source.size == size:
        return replace(held, metres=held.metres or own.metres)
    if crop is None and source.size == own.source:
        return own.after(held)
    cuts = VideoConfig(crop=crop or ())
    framing = framing_of(cuts, held, region_of(cuts, held), max(size))
    is_part = bool(own.corners) or min(np.divide(own.crop[2:], own.source)) < WHOLE
    if framing.size != size or (is_part and crop is None):
        raise StoveError(
            f"{source.name} is {source.size[0]} x {source.size[1]}, but the model knows videos of {own.source[0]} x "
            f"{own.source[1]}; give the scene's place with --crop X,Y,W,H, in the proportions {size[0]}:{size[1]}"
        )
    return replace(framing, metres=framing.metres or own.metres)


def _skip(own: Timing, source: Source) -> int:
    """As many pictures as the model's clips skip, less those that the source has skipped or never had."""
    skipped = source.recording.timing.skip if source.recording else 1
    slower = min(source.rate * own.slowed / own.frame_rate, 1) if source.rate and own.frame_rate else 1
    return max(round(own.skip * slower / skipped), 1)
