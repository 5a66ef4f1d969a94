"""`stove import`: turn videos into a clips file."""

import logging
from pathlib import Path

import numpy as np

from stove_pl.config.schema import GIVEN, SCORED
from stove_pl.data import Clips, write_clips
from stove_pl.data.clips import PER_OBJECT, PER_STEP
from stove_pl.data.framing import Box, Framing
from stove_pl.data.readers import Source, open_sources
from stove_pl.data.readers.gather import Selection, gather
from stove_pl.errors import StoveError

SIZE = 96  # of the longer side, unless the video is smaller
LISTED = 3  # notes in an error
BLANK = 4  # grey levels; no smaller change counts as one
log = logging.getLogger(__name__)


def import_videos(
    videos: list[Path], out: Path, crop: Box | None, size: int | None, skip: int, selection: Selection
) -> tuple[Clips, str]:
    """Write the clips, and say what was read."""
    found = {video: open_sources(video) for video in videos}
    sources = [source for video in videos for source in found[video]]
    framings = [
        Framing.of(s.size, crop, size or min(SIZE, int(max(crop[2:] if crop else s.size))), skip) for s in sources
    ]
    for source, framing in zip(sources, framings, strict=True):
        if framing.crop != framings[0].crop:
            raise StoveError(
                f"{source.name} is {_sides(source.size)}, but {sources[0].name} is {_sides(sources[0].size)}; "
                "import videos of one size, or give a --crop that fits all"
            )
    clips, notes = gather(sources, framings[0], selection)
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

    write_clips(out, clips, framings[0])
    lines = [f"Read {video}: {_describe(its)}" for video, its in found.items()]
    lines += [f"  {note}" for note in notes]
    return clips, "\n".join([*lines, f"Wrote {out}: {_summary(clips, framings[0])}"])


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


def _summary(clips: Clips, framing: Framing) -> str:
    lengths = " to ".join(map(str, dict.fromkeys([clips.lengths.min(), clips.lengths.max()])))
    known = ", ".join(name for name in clips.arrays if name in (*PER_OBJECT, *PER_STEP))
    return (
        f"{len(clips)} clip{'s' * (len(clips) > 1)} of {lengths} frames, {_sides(framing.size)} "
        f"{'grey' if clips.frames.shape[-1] == 1 else 'RGB'} pixels, "
        f"at scale {framing.scale:.3g}{known and f', with {known}'}"
    )


def _sides(size: tuple[int, int]) -> str:
    return f"{size[0]} x {size[1]}"
