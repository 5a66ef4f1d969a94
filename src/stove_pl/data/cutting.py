"""From the settings that cut a video to its `Framing`, and to the frames that are wanted of it.

Places are always in the pixels of the first source. For clips that were imported, they add to the stored framing.
"""

import math
from dataclasses import replace

import numpy as np

from stove_pl.config.limits import METRES, RATES
from stove_pl.config.schema import VideoConfig
from stove_pl.data.framing import Box, Framing, rectangle
from stove_pl.data.readers.source import Selection
from stove_pl.data.recording import kept_checks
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
    """Refuse settings that are malformed or contradict each other, whatever the video."""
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
    if not all(METRES[0] <= length <= METRES[1] for length in (*cuts.sides, *cuts.ruler[4:])):
        raise StoveError(f"a length of --sides or --ruler is out of range; give metres, from {_range(METRES)}")
    if cuts.ruler and math.dist(cuts.ruler[:2], cuts.ruler[2:4]) < 1:
        raise StoveError("the ends of --ruler are less than a pixel apart; give two different points")
    if cuts.rate is not None and not RATES[0] <= cuts.rate <= RATES[1]:
        raise StoveError(f"--rate {cuts.rate:g} is out of range; give frames a second, from {_range(RATES)}")


def check_size(cuts: VideoConfig, largest: int) -> None:
    if (cuts.size or 0) > largest:
        raise StoveError(f"--size can be at most {largest}; objects need only be about 8 pixels wide")


def selection_of(cuts: VideoConfig) -> Selection:
    return Selection(cuts.start, cuts.length, cuts.skip, kept_checks(*cuts.keep), cuts.rate)


def region_of(cuts: VideoConfig, held: Framing) -> Box:
    """Give all that the user has left of the frames, which `held` has cut from their source."""
    source = held.source
    if max(map(abs, cuts.corners), default=0) > FAR * max(source):
        raise StoveError(f"a corner lies far beyond the frame of {source[0]} x {source[1]}; give them in its pixels")
    if cuts.corners:
        return (0, 0, *rectangle(cuts.corners, source, cuts.sides))
    if cuts.crop and held.corners:
        raise StoveError("these clips were cropped to a table by --corners; leave out --crop, or use their video")
    x, y, width, height = cuts.crop or held.crop
    return x, y, width, height


def framing_of(cuts: VideoConfig, held: Framing, crop: Box, size: int) -> Framing:
    """Frame a video as `cuts` says. What that does not give stays as `held` has it."""
    source = held.source
    if (np.reshape(cuts.ignore, (-1, 4))[:, :2] >= source).any():
        raise StoveError(f"a box of --ignore lies beyond the frame of {source[0]} x {source[1]}; give it in its pixels")
    corners, table = (cuts.corners, crop[2:]) if cuts.corners else (held.corners, held.table)
    framing = Framing.of(source, crop, size, corners=corners, table=table, ignored=held.ignored + cuts.ignore)
    if not held.shows(framing):
        raise StoveError(
            f"these clips do not show all of that --{'corners' if cuts.corners else 'crop'}; give it in the pixels of "
            f"their video of {source[0]} x {source[1]}, within the part that was imported, or use the video itself"
        )
    return replace(framing, metres=_metres(cuts, held, framing))


def _metres(cuts: VideoConfig, held: Framing, framing: Framing) -> float:
    """Give the length of one coordinate. A length from before a new perspective says nothing of the new plane."""
    if cuts.ruler:
        ends, (width, height) = np.reshape(cuts.ruler[:4], (2, 2)), held.source
        if (ends < 0).any() or (ends > (width, height)).any():
            raise StoveError(f"an end of --ruler lies outside the frame of {width} x {height}; give it in its pixels")
        return cuts.ruler[4] / math.dist(*framing.from_pixels(ends))
    if cuts.sides:
        return max(cuts.sides) / 2
    same_plane = (framing.corners, framing.table) == (held.corners, held.table)
    return held.metres * framing.coordinate / held.coordinate if same_plane else 0.0


def _range(limits: tuple[float, float]) -> str:
    return f"{limits[0]:g} to {limits[1]:g}"
