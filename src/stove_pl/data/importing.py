"""Turning videos into clips: for `stove import`, for training, and as a trained model's own clips were read."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from stove_pl.config.limits import LARGEST_SIDE
from stove_pl.config.schema import GIVEN, SCORED, VideoConfig
from stove_pl.data.autocrop import choose_crop
from stove_pl.data.clips import PER_OBJECT, PER_STEP, Clips
from stove_pl.data.clips_file import write_clips
from stove_pl.data.cutting import check_cuts, framing_of, region_of, selection_of
from stove_pl.data.framing import Box, Framing
from stove_pl.data.readers import Source, open_sources
from stove_pl.data.readers.gather import Gathered, gather
from stove_pl.data.readers.source import Selection
from stove_pl.data.recording import Recording, Timing, kept_checks
from stove_pl.errors import StoveError
from stove_pl.models import VideoModel

LISTED = 3  # notes in an error
BLANK = 4  # grey levels; no smaller change counts as one
WHOLE = 0.95  # a crop that leaves less of a side has chosen a part of the frame

log = logging.getLogger(__name__)


def import_videos(videos: list[Path], out: Path, cuts: VideoConfig) -> tuple[Clips, str]:
    """Write the clips, and say what was read."""
    clips, recording, lines = read_videos(videos, cuts)
    write_clips(out, clips, recording)
    return clips, "\n".join([*lines, f"Wrote {out}: {summary(clips, recording.framing)}"])


def read_videos(videos: list[Path], cuts: VideoConfig) -> Gathered:
    """Read videos, with notes on what was read. A crop and a size that are not given are chosen."""
    check_cuts(cuts)
    found = {video: open_sources(video) for video in videos}
    sources = [source for video in videos for source in found[video]]
    lines = [f"Read {video}: {_describe(its)}" for video, its in found.items()]
    if len({source.framing for source in sources}) > 1 and any(source.recording for source in sources):
        lines.append(
            "They were not all imported alike, so places are in these frames' own pixels, with no calibration."
        )
        sources = [source.unframed() for source in sources]
    framing, reason = _framing(sources, cuts)
    clips, recording, notes = gather(sources, framing, selection_of(cuts))
    assert clips.source_videos is not None
    if (longest := int(np.bincount(clips.source_videos, clips.lengths).max())) < GIVEN + SCORED:
        raise StoveError(
            f"the videos are too short: the longest leaves {longest} frames, "
            f"and {GIVEN + SCORED} are needed; {'; '.join(notes[:LISTED]) or 'give longer ones'}"
        )
    if clips.lengths.max() < GIVEN + SCORED:
        log.warning("Warning: no take has the %d frames in a row that training needs.", GIVEN + SCORED)
    for video, name in enumerate({source.video or n: source.name for n, source in enumerate(sources)}.values()):
        takes = [clips.frames[clip, : clips.lengths[clip]] for clip in np.flatnonzero(clips.source_videos == video)]
        if takes:
            _check_motion(name, takes, alone=len(sources) == 1 or name in map(str, videos))
    return Gathered(clips, recording, [*lines, *filter(None, [reason]), *(f"  {note}" for note in notes)])


def _framing(sources: list[Source], cuts: VideoConfig) -> tuple[Framing, str]:
    """Choose one framing for all sources, and say why. Clips that were imported keep their scale."""
    first, held = sources[0], sources[0].framing
    region = region_of(cuts, held)
    for source in {source.framing: source for source in sources}.values():
        if region_of(cuts, source.framing) != region:
            raise StoveError(
                f"{source.name} is {_sides(source.size)}, but {first.name} is {_sides(first.size)}; "
                "import videos of one size, or give a --crop that fits all"
            )
        # This refuses cuts that do not fit the source, before any frame is read.
        framing_of(cuts, source.framing, region, cuts.size or min(int(max(region[2:])), LARGEST_SIDE))
    if cuts.size is not None or first.recording is not None:
        size = cuts.size or min(round(held.scale * max(region[2:])), LARGEST_SIDE)
        return framing_of(cuts, held, region, size), ""
    framed = partial(framing_of, cuts, held)
    may_crop = not (cuts.crop or cuts.corners)
    crop, size, reason = choose_crop(sources, selection_of(cuts), region, framed, may_crop)
    return framed(crop, size), reason


def _check_motion(name: str, takes: list[np.ndarray], alone: bool) -> None:
    if any(np.abs(frame - take[0].astype(np.int16)).max() > BLANK for take in takes for frame in take[::-1]):
        return
    if alone:
        raise StoveError(f"{name} is blank or still: nothing changes in it; check --crop, or leave it out")
    log.warning("Nothing changes in %s.", name)


def _describe(sources: list[Source]) -> str:
    first, counts = sources[0], [source.count for source in sources]
    frames = "" if None in counts else f"{sum(filter(None, counts))} frames of "
    rate = f", {first.rate:.3g} frames a second" if first.rate else ""
    return f"{len(sources)} clip{'s' * (len(sources) > 1)}, {frames}{_sides(first.size)} pixels{rate}"


def summary(clips: Clips, framing: Framing) -> str:
    lengths = " to ".join(map(str, dict.fromkeys([clips.lengths.min(), clips.lengths.max()])))
    known = ", ".join(name for name in clips.arrays if name in (*PER_OBJECT, *PER_STEP))
    return (
        f"{len(clips)} clip{'s' * (len(clips) > 1)} of {lengths} frames, {_sides(framing.size)} "
        f"{'grey' if clips.frames.shape[-1] == 1 else 'RGB'} pixels, "
        f"at scale {framing.scale:.3g}{known and f', with {known}'}"
    )


def _sides(size: tuple[int, int]) -> str:
    return f"{size[0]} x {size[1]}"


def read_for(
    model: VideoModel, sources: list[Source], selection: Selection, crop: Box | None = None, one_step: bool = True
) -> Gathered:
    """Read sources as a model's own clips were read. `crop` is the scene's place, where they are framed otherwise."""
    own = Recording.of(model)
    if other := next((source for source in sources if source.framing != sources[0].framing), None):
        raise StoveError(f"{other.name} and {sources[0].name} are not framed alike; give one video at a time")
    framing = _models_framing(own.framing, sources[0], crop)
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


def _models_framing(own: Framing, source: Source, crop: Box | None) -> Framing:
    """Give the model's `own` framing, for a video like its source. Others must have the proportions of its clips."""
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
    """Skip as many pictures as the model's clips do, less those that the source has skipped or never had."""
    skipped = source.recording.timing.skip if source.recording else 1
    slower = min(source.rate * own.slowed / own.frame_rate, 1) if source.rate and own.frame_rate else 1
    return max(round(own.skip * slower / skipped), 1)
