"""A data set's statistics, without learning: how many objects there are, and how large."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from torch import Tensor

from stove_pl.errors import StoveError
from stove_pl.perception.background import FEWEST_PIXELS, SCOPE, Backdrop, estimate_backdrop
from stove_pl.state import VideoSpec

MOST_OBJECTS = 32  # that are counted without being told
COMMON = 0.1  # the share of frames in which all objects must be apart, to be counted
ROUND = 0.01  # by so much less compact than the most compact, a blob still counts as one whole object
RAGGED = 0.6  # over its area in pixels: the same for a small blob, which the pixels make less compact
EQUAL = 1.15  # objects count as equal in size up to this ratio of their radii
LEAST_AREA = 0.04  # of a blob, as a share of a frame's largest
SHRUNK = 0.75  # the ratio of the foreground's areas in two frames, below which something has vanished
OFTEN = 0.15  # the share of pairs of frames in which that may happen
LONE = 0.9  # the quantile of the blobs' compactness that stands for a single object, where many overlap
LEAST_COMPACT = 0.5  # the compactness of an object, where a disc has 1


@dataclass(frozen=True)
class Statistics:
    """These are the measurements of a data set, from which a model is built."""

    spec: VideoSpec
    backdrop: Backdrop
    doubts: list[str]  # signs that the videos are outside the model's scope
    rough: bool  # whether the count comes from the objects' area, since they are never all apart


def measure_statistics(
    pairs: Tensor, objects: int | None, radii: tuple[float, ...], background: Tensor | None, occlusion: bool
) -> Statistics:
    """Look at pairs (N, 2, C, H, W) of frames of one clip each, and estimate what is not given. Radii are in pixels.

    With `occlusion`, objects may overlap, come and go, so the count is only a rough one.
    """
    frames = pairs.flatten(0, 1)
    backdrop = estimate_backdrop(frames, background)
    channels, height, width = frames.shape[1:]
    masks = (backdrop.foreground(frames)[:, 0] > 0.5).numpy()
    blobs = blobs_in(masks)
    if not any(map(len, blobs)):
        raise StoveError(f"no object of 3 pixels or more moves in the clips; import them at a larger --size; {SCOPE}")
    if occlusion:
        radii = radii or _lone_radii(blobs)
    rough = False
    if occlusion and radii and not objects:
        covered = np.quantile([frame[:, 0].sum() for frame in blobs], 1 - COMMON) / (math.pi * max(radii) ** 2)
        rough = round(covered) > _separate(blobs)
        objects = min(max(round(covered), _separate(blobs)), MOST_OBJECTS)
    objects = objects or _count(blobs)
    if radii:
        typical = math.sqrt(np.mean(np.square(radii)))
        smallest = min(radii)
        largest = max(radii)
    else:
        area = np.mean([blob[:, 0].sum() for blob in blobs]) / objects
        typical = smallest = largest = max(math.sqrt(area / math.pi), 1)
        if apart := [blob[:, 0] for blob in blobs if len(blob) == objects]:
            extremes = np.quantile([(min(areas), max(areas)) for areas in apart], [0.1, 0.9], axis=0)
            low, high = np.sqrt(extremes.diagonal() / math.pi)
            smallest, largest = (min(low, typical), max(high, typical)) if high > EQUAL * low else (typical, typical)
    pixel = 2 / max(height, width)
    radius, least, most = float(typical * pixel), float(smallest / typical), float(largest / typical)
    spec = VideoSpec(height, width, channels, objects, radius=radius, smallest=least, largest=most)
    return Statistics(spec, backdrop, _doubts(blobs, occlusion), rough)


def blobs_in(masks: np.ndarray) -> list[np.ndarray]:
    """Give, for each frame, the area and the compactness (blobs, 2) of its connected components, without specks."""
    found = []
    for mask in masks:
        around = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
        filled = (around != around[0, 0])[1:-1, 1:-1]  # all but the background that reaches the border
        labels, (y, x) = ndimage.label(filled)[0][filled], filled.nonzero()
        area, sum_x, sum_y, squares = (np.bincount(labels, weights)[1:] for weights in (None, x, y, x**2 + y**2))
        variance = squares / area - (sum_x**2 + sum_y**2) / area**2 + 1 / 6
        found.append(np.stack([area, area / (2 * math.pi * variance)], axis=1))  # a disc's compactness is 1
    least = max(FEWEST_PIXELS, LEAST_AREA * np.median([blobs[:, 0].max(initial=0) for blobs in found]))
    return [blobs[blobs[:, 0] >= least] for blobs in found]


def _lone_radii(blobs: list[np.ndarray]) -> tuple[float, ...]:
    """Measure the most compact blobs, which are single objects. Give one radius, or the lowest and highest."""
    area, compactness = np.concatenate(blobs).T
    lone = compactness >= np.quantile(compactness, LONE) - np.maximum(ROUND, RAGGED / area)
    low, typical, high = np.sqrt(np.quantile(area[lone], [0.1, 0.5, 0.9]) / math.pi).clip(min=1)
    return (low, high) if high > EQUAL * low else (typical,)


def _separate(blobs: list[np.ndarray]) -> int:
    """Count the objects as the highest number of blobs that is common, since those that touch make one blob."""
    return max(int(np.quantile([len(frame) for frame in blobs], 1 - COMMON, method="lower")), 1)


def _count(blobs: list[np.ndarray]) -> int:
    if (count := _separate(blobs)) > MOST_OBJECTS:
        raise StoveError(
            f"about {count} patches change in each frame; if those are objects, set --data.objects; {SCOPE}"
        )
    return count


def _doubts(blobs: list[np.ndarray], occlusion: bool) -> list[str]:
    areas = np.array([frame[:, 0].sum() for frame in blobs]).reshape(-1, 2)
    doubts = []
    if not occlusion and np.mean(areas.min(1) < SHRUNK * areas.max(1)) > OFTEN:
        doubts.append("objects seem to come and go, or to hide each other")
    if np.quantile(np.concatenate(blobs)[:, 1], LONE if occlusion else 0.5) < LEAST_COMPACT:
        doubts.append("what moves is not compact, as when the camera shakes")
    return [f"{doubt.capitalize()}; {SCOPE}." for doubt in doubts]
