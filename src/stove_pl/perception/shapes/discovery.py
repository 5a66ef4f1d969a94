"""Finding the background and the shapes of a video, by their flat colours."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage

from stove_pl.perception.flat_colours import SAME, has_colour
from stove_pl.perception.footage.background import median
from stove_pl.perception.shapes.flattening import colours_of_parts, flattened
from stove_pl.perception.shapes.poses import FEWEST, Poses, Shape
from stove_pl.perception.shapes.siblings import tracks_of
from stove_pl.perception.shapes.tracing import Tracer

EXACT = 2  # grey levels by which neighbours of one flat colour may differ
FLAT_SHARE = 0.7  # of a rendering's pixels, that lie amid their own colour
MOST_COLOURS = 24  # flat ones, in a rendering
STILL = 0.9  # of its pixels, that a colour of the background has in most frames
STRAY = 0.002  # the share of the pixels that neither the background nor a shape may account for
STIFF = 0.9  # the mean resultant length of the angle between two parts, above which they do not bend
GLANCE = 11  # frames by which most videos are quickly ruled out
FRAMES = 12, 64  # the fewest and the most that are looked at
MOST_PIXELS = 2**22  # in all of them
RENDERED_JITTER, FILMED_JITTER = 0.03, 0.3  # the deviation of a position in plain view, in pixels


class Drawing(NamedTuple):
    """A drawing is what a video shows: rigid shapes before a background."""

    background: np.ndarray  # (H, W, C) uint8
    shapes: list[Shape]
    is_filmed: bool = False  # whether frames must be flattened, before the shapes are sought in them

    @property
    def jitter(self) -> float:
        """Give the deviation of a position in plain view, in pixels."""
        return FILMED_JITTER if self.is_filmed else RENDERED_JITTER

    def tracks(self, clip: np.ndarray) -> list[Poses]:
        """Follow the shapes through consecutive frames (T, H, W, C)."""
        if not self.is_filmed:
            return tracks_of(self.shapes, clip, self.background)
        colours = np.array([shape.colour for shape in self.shapes])
        return tracks_of(self.shapes, *flattened(clip, self.background, colours))


def discover_shapes(frames: np.ndarray) -> Drawing | None:
    """Find the rigid shapes in uint8 frames (N, H, W, C) of a rendering, or of a film in which they move as one piece.

    Give None unless such shapes account for all that moves, and one of them is no disc.
    """
    colours = None if _palette(frames[:GLANCE]) is None else _palette(frames)
    rendered = None if colours is None else _in_a_rendering(frames, colours)
    return rendered or _in_a_film(frames)


def _in_a_film(frames: np.ndarray) -> Drawing | None:
    if colours_of_parts(frames[:GLANCE], median(list(frames[:GLANCE]))) is None:
        return None
    background = median(list(frames))
    if (colours := colours_of_parts(frames, background)) is None:
        return None
    drawn, paper = flattened(frames, background, colours)
    shapes = []
    for index, colour in enumerate(colours):
        others = np.vstack([np.delete(colours, index, axis=0), paper[0, 0]])
        if (own := Tracer(drawn, paper, has_colour(drawn, colour), colour, others).filmed()) is None:
            return None
        shapes += own
    return Drawing(background, shapes, True) if _bend(shapes, drawn, paper) else None


def _bend(shapes: list[Shape], frames: np.ndarray, background: np.ndarray) -> bool:
    """Tell whether they turn against each other. If not, they are only the colours of one body."""
    first, *others = (shape.poses(frames, background).angles for shape in shapes)
    order = math.lcm(*(shape.outline.symmetry for shape in shapes))
    return all(abs(np.exp(1j * order * (own - first)).mean()) < STIFF for own in others)


def _in_a_rendering(frames: np.ndarray, colours: np.ndarray) -> Drawing | None:
    masks = [has_colour(frames, colour) for colour in colours]
    moving = [n for n, mask in enumerate(masks) if n and (mask & (mask.mean(0) > 0.5)).sum() < STILL * mask.sum()]
    if not moving:
        return None
    covered = ndimage.binary_dilation(np.any([masks[n] for n in moving], axis=0), np.ones((1, 5, 5), bool))
    counts = (~covered).sum(0).astype(np.uint8)
    background = median(list(np.where(covered[..., None], np.uint8(255), frames)), counts)
    background[counts == 0] = colours[0]
    if ((np.abs(frames - background.astype(np.int16)).max(-1) > 3 * SAME) & ~covered).mean() > STRAY:
        return None
    tracers = [Tracer(frames, background, masks[n], colours[n], np.delete(colours, n, axis=0)) for n in moving]
    if all(tracer.is_round() for tracer in tracers):
        return None
    shapes = []
    for tracer in tracers:
        if (own := tracer.single() or tracer.several()) is None:
            return None
        shapes += own
    return Drawing(background, shapes) if any(shape.outline.corners for shape in shapes) else None


def frames_needed(size: tuple[int, ...]) -> int:
    """Tell how many frames of a height and width to give to `discover_shapes`."""
    return int(np.clip(MOST_PIXELS // np.prod(size), *FRAMES))


def _flat_pixels(frames: np.ndarray) -> np.ndarray | None:
    """Give the pixels (·, C) that lie amid their own colour, or None if they are too few for a rendering."""
    kernel, limit = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)), (EXACT,) * frames.shape[-1]
    spreads = (cv2.morphologyEx(frame, cv2.MORPH_GRADIENT, kernel) for frame in frames)
    is_flat = np.array([cv2.inRange(spread, (0,) * len(limit), limit) for spread in spreads]) > 0
    return frames[is_flat] if is_flat.mean() >= FLAT_SHARE else None


def _palette(frames: np.ndarray) -> np.ndarray | None:
    """Give the flat colours (P, C), the most common first, or None if these are no rendering."""
    if (flat := _flat_pixels(frames)) is None:
        return None
    places = 256 ** np.arange(frames.shape[-1])
    codes, counts = np.unique(flat @ places, return_counts=True)
    colours: list[np.ndarray] = []
    for code in codes[np.argsort(-counts)][: np.count_nonzero(counts >= FEWEST * len(frames))]:
        colour = code // places % 256
        if all(np.abs(colour - other).max() > 2 * SAME for other in colours):
            colours.append(colour)
    return np.array(colours) if 1 < len(colours) <= MOST_COLOURS else None
