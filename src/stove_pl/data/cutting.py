"""From the settings that cut a video to its `Framing`, and to the frames that are wanted of it."""

import math
from dataclasses import replace

import numpy as np

from stove_pl.config.schema import VideoConfig
from stove_pl.data.clips import Clips
from stove_pl.data.framing import Box, Framing
from stove_pl.data.perspective import rectangle
from stove_pl.data.readers.gather import Selection
from stove_pl.data.takes import CHECKS
from stove_pl.errors import StoveError

FORMS = {
    "crop": "X,Y,W,H",
    "ignore": "X,Y,W,H",
    "corners": "X1,Y1,X2,Y2,X3,Y3,X4,Y4",
    "sides": "WIDTH,HEIGHT",
    "ruler": "X1,Y1,X2,Y2,METRES",
}
FAR = 10  # times the frame's longer side; a corner may lie beyond the frame, but not so far


def check_cuts(cuts: VideoConfig) -> None:
    for name, form in FORMS.items():
        count, needed = len(getattr(cuts, name)), form.count(",") + 1
        if count % needed or (count > needed and name != "ignore"):
            raise StoveError(f"--{name} has {count} numbers; give it as {form}")
    boxes = np.reshape([*cuts.crop, *cuts.ignore], (-1, 4))
    if (boxes < 0).any() or (boxes[:, 2:] < 1).any():
        raise StoveError("a box of --crop or --ignore is empty or starts outside the frame; give X,Y,W,H within it")
    if cuts.corners and cuts.crop:
        raise StoveError("--corners already crop the video to their rectangle; leave out --crop")
    if cuts.sides and not cuts.corners:
        raise StoveError("--sides are those of the rectangle of --corners; give these too, or a length with --ruler")
    if cuts.sides and cuts.ruler:
        raise StoveError("--sides and --ruler both give the scale; leave out one of them")
    if min([*cuts.sides, *cuts.ruler[4:]], default=1) <= 0 or (cuts.ruler and cuts.ruler[:2] == cuts.ruler[2:4]):
        raise StoveError("a length of --sides or --ruler is not above 0; give metres, between two different points")


def selection_of(cuts: VideoConfig) -> Selection:
    return Selection(cuts.start, cuts.length, CHECKS if "all" in cuts.keep else cuts.keep)


def region_of(cuts: VideoConfig, source: tuple[int, int]) -> Box:
    """All that the user has left of the frame."""
    if max(map(abs, cuts.corners), default=0) > FAR * max(source):
        raise StoveError(f"a corner lies far beyond the frame of {source[0]} x {source[1]}; give them in its pixels")
    if cuts.corners:
        return (0, 0, *rectangle(cuts.corners, source, cuts.sides))
    x, y, width, height = cuts.crop or (0, 0, *source)
    return x, y, width, height


def framing_of(cuts: VideoConfig, source: tuple[int, int], crop: Box, size: int) -> Framing:
    if (np.reshape(cuts.ignore, (-1, 4))[:, :2] >= source).any():
        raise StoveError(f"a box of --ignore lies beyond the frame of {source[0]} x {source[1]}; give it in its pixels")
    framing = Framing.of(source, crop, size, cuts.skip, corners=cuts.corners, ignored=cuts.ignore)
    if cuts.ruler:
        ends = framing.from_pixels(np.reshape(cuts.ruler[:4], (2, 2)))
        return replace(framing, metres=cuts.ruler[4] / math.dist(*ends))
    return replace(framing, metres=max(cuts.sides, default=0.0) / 2)


def with_timing(framing: Framing, clips: Clips, rate: float | None) -> Framing:
    """`rate` is the user's, for a video whose own is missing or is not that at which it was filmed."""
    assert clips.source_frames is not None
    steps = max(int((clips.lengths - 1).sum()), 1)
    spanned = clips.source_frames[np.arange(len(clips)), clips.lengths - 1] - clips.source_frames[:, 0]
    own = 0.0 if clips.source_rates is None else float(np.median(clips.source_rates))
    slowed = rate / own if rate and own else 1.0
    return replace(framing, frame_rate=rate or own, stride=float(spanned.sum() / steps), slowed=slowed)
