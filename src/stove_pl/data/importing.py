"""`stove import`: turn videos into a clips file."""

import logging
from pathlib import Path

import numpy as np

from stove_pl.config.schema import GIVEN, SCORED
from stove_pl.data import Clips, write_clips
from stove_pl.data.framing import Box, Framing
from stove_pl.data.readers import Source, open_sources
from stove_pl.data.readers.gather import gather
from stove_pl.errors import StoveError

SIZE = 96  # of the longer side, unless the video is smaller
BLANK = 4  # grey levels; no smaller change counts as one
log = logging.getLogger(__name__)


def import_videos(
    videos: list[Path], out: Path, crop: Box | None, size: int | None, skip: int, start: int, length: int | None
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
    clips = gather(sources, framings[0], start, length)
    if clips.lengths.max() < GIVEN + SCORED:
        raise StoveError(
            f"the videos are too short: the longest leaves {clips.lengths.max()} frames, "
            f"and {GIVEN + SCORED} are needed; give longer ones"
        )
    for source, frames, count in zip(sources, clips.frames, clips.lengths, strict=True):
        _check_motion(source, frames[:count], alone=len(sources) == 1 or source.name in map(str, videos))

    write_clips(out, clips, framings[0])
    lines = [f"Read {video}: {_describe(its)}" for video, its in found.items()]
    return clips, "\n".join([*lines, f"Wrote {out}: {_summary(clips, framings[0])}"])


def _check_motion(source: Source, frames: np.ndarray, alone: bool) -> None:
    if any(np.abs(frame - frames[0].astype(np.int16)).max() > BLANK for frame in frames[::-1]):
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
    known = ", ".join(name for name in clips.arrays if name not in ("frames", "lengths", "ended"))
    return (
        f"{len(clips)} clip{'s' * (len(clips) > 1)} of {lengths} frames, {_sides(framing.size)} "
        f"{'grey' if clips.frames.shape[-1] == 1 else 'RGB'} pixels, "
        f"at scale {framing.scale:.3g}{known and f', with {known}'}"
    )


def _sides(size: tuple[int, int]) -> str:
    return f"{size[0]} x {size[1]}"
