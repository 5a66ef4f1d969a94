"""A first pass through a video, for the part of the frame in which things move and a resolution that keeps them."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from stove_pl.config.limits import LARGEST_SIDE
from stove_pl.data.framing import Box, Framing
from stove_pl.data.readers import Source
from stove_pl.data.readers.source import Selection
from stove_pl.perception.flat_scenes import SMALL_FRAME, is_flat

SOURCES = 8  # videos that are looked at
SAMPLES = 32  # frames of each of them, at least
RADIUS = 6.0  # pixels, of an object that is well resolved
LEAST_RADIUS = 3.5  # pixels, of one that is just kept
DRAWN_SIDE = 96  # pixels; the least longer side for a rendering
CAMERA_SIDE = 320  # pixels; the least longer side for a camera's video
MOST_BLOBS = 32  # in a frame
STRING = 3  # pixels that a string is wide, at most
MARGIN = 0.2  # around what moves, as a share of its longer side
FAINTEST = 24  # grey levels, by which the foreground differs from the background at least
WOBBLE = 5  # pixels that an edge may shake over
WEAK = 0.15  # of the strongest blobs' strength; a weaker blob is no object
SPARSE = np.s_[::8, ::8]  # the pixels by which a frame's exposure is measured
DARK = 8.0  # grey levels that are added there, so that black pixels give no wild ratios
CHANGED = 0.25  # of a frame's largest novelty, by which a pixel of an object differs from the background


def choose_crop(
    sources: list[Source], selection: Selection, region: Box, framed: Callable[[Box, int], Framing], may_crop: bool
) -> tuple[Box, int, str]:
    """Choose a crop within `region` and its longer side, and say what they were chosen by."""
    longer = int(max(region[2:]))
    if longer <= SMALL_FRAME:
        return region, min(longer, DRAWN_SIDE), ""
    framing = framed(region, min(longer, LARGEST_SIDE))
    frames = [frame for source in sources[:SOURCES] for frame in _samples(source, selection, framing)]
    if not frames:
        return region, DRAWN_SIDE, ""
    frames = [frame.repeat(3 // frame.shape[2], axis=2) for frame in frames[:: max(len(frames) // SAMPLES // 2, 1)]]
    background = np.median(frames, axis=0).astype(np.float32)
    least = DRAWN_SIDE if is_flat(background / 255) else CAMERA_SIDE
    if not len(blobs := _blobs(frames, background) / framing.scale):
        return region, min(longer, least), ""

    radius, larger = np.quantile(blobs[:, 4], [0.3, 0.7]).tolist()  # a crop loses what rests, so it is the last resort
    scale = min(RADIUS / radius, 1)
    low, high = (blobs[:, :2].min(0), blobs[:, 2:4].max(0))
    margin, crop = MARGIN * (high - low).max() + 4 * radius, region
    low = (low - margin).clip(min=0).astype(int)
    high = np.minimum(high + margin, region[2:]).astype(int)
    if may_crop and longer > LARGEST_SIDE and larger * LARGEST_SIDE / longer < LEAST_RADIUS:
        crop = (int(low[0]), int(low[1]), int(high[0] - low[0]), int(high[1] - low[1]))
    size = int(min(max(scale * max(crop[2:]), least), max(crop[2:]), LARGEST_SIDE))
    part = "all of the frame" if crop == region else f"the part where they move, --crop {','.join(map(str, crop))},"
    return crop, size, f"Things about {2 * radius:.0f} pixels wide move; using {part} at --size {size}."


def _samples(source: Source, selection: Selection, framing: Framing) -> list[np.ndarray]:
    """Take evenly spaced frames, although the length may not be known."""
    kept = []
    stride = max(selection.count(source) // (2 * SAMPLES - 1), 1)
    for index, (_, frame) in enumerate(selection.frames(source, "finding the scene")):
        if index % stride == 0:
            kept.append(framing.apply(frame.pixels))
        if len(kept) == 2 * SAMPLES:
            kept, stride = kept[::2], 2 * stride
    return kept


def _blobs(frames: list[np.ndarray], background: np.ndarray) -> np.ndarray:
    """Give the left, top, right, bottom and thickness of each strong blob of foreground, (N, 5).

    An edge that shakes shows no colour that is new to its surroundings, and an arm is thick at the frame's border.
    """
    low, high = (bound(background, (WOBBLE, WOBBLE, 1)) for bound in (ndimage.minimum_filter, ndimage.maximum_filter))
    found = []
    for frame in frames:
        gain = np.median((background[SPARSE] + DARK) / (frame[SPARSE] + DARK), axis=(0, 1))
        frame = frame * gain.astype(np.float32)
        difference, novelty = (_largest(np.abs(frame - known)) for known in (background, frame.clip(low, high)))
        labels, count = ndimage.label(difference > max(FAINTEST, CHANGED * novelty.max()))
        strengths = np.bincount(labels.ravel(), novelty.ravel(), count + 1)
        boxes = ndimage.find_objects(labels)
        thick = ndimage.minimum_filter(labels, STRING + 1)
        strengths[np.concatenate([[0], thick[0], thick[-1], thick[:, 0], thick[:, -1]])] = 0
        for blob in np.argsort(-strengths)[: min(np.count_nonzero(strengths), MOST_BLOBS)]:
            rows, columns = boxes[blob - 1]
            mask = ndimage.binary_fill_holes(ndimage.binary_closing(np.pad(labels[rows, columns] == blob, 2)))
            thickness = max(ndimage.distance_transform_edt(mask).max(), 1)
            found.append((columns.start, rows.start, columns.stop, rows.stop, thickness, strengths[blob]))
    blobs = np.reshape(found, (-1, 6))
    strongest = np.sort(blobs[:, 5])[-max(len(frames) // 4, 1) :]
    return blobs[blobs[:, 5] >= WEAK * strongest[:1].sum(), :5]


def _largest(channels: np.ndarray) -> np.ndarray:
    return np.maximum.reduce(np.moveaxis(channels, -1, 0).copy())
