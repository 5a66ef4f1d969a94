"""Turning videos into clips, for `stove import` and for training on a video as it is."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from stove_pl.config.schema import GIVEN, SCORED, VideoConfig
from stove_pl.data.clips import PER_OBJECT, PER_STEP, Clips
from stove_pl.data.clips_file import write_clips
from stove_pl.data.cutting import check_cuts, framing_of, region_of, selection_of, with_timing
from stove_pl.data.framing import Framing
from stove_pl.data.readers import Source, open_sources
from stove_pl.data.readers.gather import gather
from stove_pl.data.scouting import scout
from stove_pl.errors import StoveError

SIZE = 96  # of the longer side, unless the video is smaller
LISTED = 3  # notes in an error
BLANK = 4  # grey levels; no smaller change counts as one
log = logging.getLogger(__name__)


def import_videos(videos: list[Path], out: Path, cuts: VideoConfig) -> tuple[Clips, str]:
    """Write the clips, and say what was read."""
    clips, framing, lines = read_videos(videos, cuts, scouting=False)
    write_clips(out, clips, framing)
    return clips, "\n".join([*lines, f"Wrote {out}: {summary(clips, framing)}"])


def read_videos(videos: list[Path], cuts: VideoConfig, scouting: bool) -> tuple[Clips, Framing, list[str]]:
    """With lines that say what was read. With `scouting`, a crop and a size that are not given are chosen."""
    check_cuts(cuts)
    found = {video: open_sources(video) for video in videos}
    selection = selection_of(cuts)
    sources = [source for video in videos for source in found[video]]
    regions = [region_of(cuts, source.size) for source in sources]
    framings = [
        framing_of(cuts, source.size, region, cuts.size or min(SIZE, int(max(region[2:]))))
        for source, region in zip(sources, regions, strict=True)
    ]
    for source, framing in zip(sources, framings, strict=True):
        if framing.crop != framings[0].crop:
            raise StoveError(
                f"{source.name} is {_sides(source.size)}, but {sources[0].name} is {_sides(sources[0].size)}; "
                "import videos of one size, or give a --crop that fits all"
            )
    framing = framings[0]
    lines = [f"Read {video}: {_describe(its)}" for video, its in found.items()]
    if scouting and cuts.size is None:
        framed = partial(framing_of, cuts, sources[0].size)
        crop, size, reason = scout(sources, selection, regions[0], framed, may_crop=not (cuts.crop or cuts.corners))
        framing, lines = framed(crop, size), [*lines, reason] if reason else lines
    clips, notes = gather(sources, framing, selection)
    assert clips.source_videos is not None
    if (longest := int(np.bincount(clips.source_videos, clips.lengths).max())) < GIVEN + SCORED:
        raise StoveError(
            f"the videos are too short: the longest leaves {longest} frames, "
            f"and {GIVEN + SCORED} are needed; {'; '.join(notes[:LISTED]) or 'give longer ones'}"
        )
    if clips.lengths.max() < GIVEN + SCORED:
        log.warning("Warning: no take has the %d frames in a row that training needs.", GIVEN + SCORED)
    for video, source in enumerate(sources):
        takes = [clips.frames[clip, : clips.lengths[clip]] for clip in np.flatnonzero(clips.source_videos == video)]
        _check_motion(source, takes, alone=len(sources) == 1 or source.name in map(str, videos))
    return clips, with_timing(framing, clips, cuts.rate), [*lines, *(f"  {note}" for note in notes)]


def _check_motion(source: Source, takes: list[np.ndarray], alone: bool) -> None:
    if any(np.abs(frame - take[0].astype(np.int16)).max() > BLANK for take in takes for frame in take[::-1]):
        return
    if alone:
        raise StoveError(f"{source.name} is blank or still: nothing changes in it; check --crop, or leave it out")
    log.warning("Nothing changes in %s.", source.name)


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
