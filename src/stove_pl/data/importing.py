"""Turning videos and tables into clips, for `stove import` and for training."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from stove_pl.config.limits import LARGEST_SIDE
from stove_pl.config.schema import GIVEN, SCORED, VideoConfig
from stove_pl.data.autocrop import choose_crop
from stove_pl.data.clips import PER_OBJECT, PER_STEP, Clips
from stove_pl.data.clips_file import write_clips
from stove_pl.data.cutting import check_cuts, check_size, framing_of, region_of, selection_of
from stove_pl.data.framing import Framing
from stove_pl.data.readers import Source, open_sources
from stove_pl.data.readers.gather import Gathered, gather
from stove_pl.data.tables import tables_in
from stove_pl.errors import StoveError
from stove_pl.physics.events.paths import FEWEST_POINTS

LISTED = 3  # notes in an error
BLANK = 4  # grey levels; no smaller change counts as one

log = logging.getLogger(__name__)


def import_videos(videos: list[Path], out: Path, cuts: VideoConfig) -> tuple[Clips, str]:
    """Write the clips, and say what was read."""
    clips, recording, lines = read_videos(videos, cuts)
    write_clips(out, clips, recording)
    return clips, "\n".join([*lines, f"Wrote {out}: {summary(clips, recording.framing)}"])


def read_videos(videos: list[Path], cuts: VideoConfig, points: Sequence[float] = ()) -> Gathered:
    """Read videos, with notes on what was read. A crop and a size that are not given are chosen.

    Tables of tracks are read too, and of those only the objects at `points` are kept.
    """
    check_cuts(cuts)
    check_size(cuts, LARGEST_SIDE)
    if all(tables := [tables_in(video.expanduser()) for video in videos]):
        from stove_pl.data.tables.opening import open_tables

        videos = [path for paths in tables for path in paths]
        found = open_tables(videos, cuts, points)
    else:
        found = {video: open_sources(video) for video in videos}
    sources = [source for video in videos for source in found[video]]
    lines = [f"Read {video}: {_describe(its)}" for video, its in found.items()]
    if len({source.framing for source in sources}) > 1 and any(source.recording for source in sources):
        if any(source.is_table for source in sources):
            raise StoveError("clips that were imported from tables cannot be joined; import all the tables together")
        lines.append(
            "They were not all imported alike, so places are in these frames' own pixels, with no calibration."
        )
        sources = [source.unframed() for source in sources]
    framing, reason = _framing(sources, cuts)
    clips, recording, notes = gather(sources, framing, selection_of(cuts))
    assert clips.source_videos is not None
    if (longest := int(np.bincount(clips.source_videos, clips.lengths).max())) < FEWEST_POINTS:
        raise StoveError(
            f"the videos are too short: the longest leaves {longest} frames, "
            f"and {FEWEST_POINTS} are needed; {'; '.join(notes[:LISTED]) or 'give longer ones'}"
        )
    if clips.lengths.max() < GIVEN + SCORED:
        log.warning("Warning: no take has the %d frames in a row that networks need.", GIVEN + SCORED)
    names = {source.video or index: source.name for index, source in enumerate(sources)}
    for video, name in enumerate(names.values()):
        takes = [clips.frames[clip, : clips.lengths[clip]] for clip in np.flatnonzero(clips.source_videos == video)]
        if takes and not sources[0].is_table:
            _check_motion(name, takes, alone=len(sources) == 1 or name in map(str, videos))
    return Gathered(clips, recording, [*lines, *filter(None, [reason]), *(f"  {note}" for note in notes)])


def _framing(sources: list[Source], cuts: VideoConfig) -> tuple[Framing, str]:
    """Choose one framing for all sources, and say why. Clips that were imported keep their scale."""
    first, held = sources[0], sources[0].framing
    if first.is_table:
        return held, ""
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
    if first.is_table:
        return f"a table of {first.known['present'].shape[1]} tracks over {sum(filter(None, counts))} frames"
    frames = "" if None in counts else f"{sum(filter(None, counts))} frames of "
    rate = f", {first.rate:.3g} frames a second" if first.rate else ""
    return f"{len(sources)} clip{'s' * (len(sources) > 1)}, {frames}{_sides(first.size)} pixels{rate}"


def summary(clips: Clips, framing: Framing) -> str:
    """Say in one line what the clips hold."""
    lengths = " to ".join(map(str, dict.fromkeys([clips.lengths.min(), clips.lengths.max()])))
    known = ", ".join(name for name in clips.arrays if name in (*PER_OBJECT, *PER_STEP))
    return (
        f"{len(clips)} clip{'s' * (len(clips) > 1)} of {lengths} frames, {_sides(framing.size)} "
        f"{'grey' if clips.frames.shape[-1] == 1 else 'RGB'} pixels, "
        f"at scale {framing.scale:.3g}{known and f', with {known}'}"
    )


def _sides(size: tuple[int, int]) -> str:
    return f"{size[0]} x {size[1]}"
