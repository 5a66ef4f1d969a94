"""A first look at some frames, without learning: the background, how many objects there are, and how large."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from torch import Tensor

from stove_pl.errors import StoveError
from stove_pl.perception.background import Backdrop
from stove_pl.state import VideoSpec

SCOPE = "the camera must be fixed, and compact objects must move in front of a still background"
FAINTEST = 0.02  # the least that an object can stand out by
MOST_OBJECTS = 32  # that are counted without being told
COMMON = 0.1  # the share of frames in which all objects must be apart, to be counted
ROUND = 0.01  # by so much less compact than the most compact, a blob still counts as one whole object
RAGGED = 0.6  # over its area in pixels: the same for a small blob, which the pixels make less compact
EQUAL = 1.15  # objects count as equal in size up to this ratio of their radii


@dataclass(frozen=True)
class Survey:
    spec: VideoSpec
    backdrop: Backdrop
    doubts: list[str]  # signs that the videos are outside the model's scope
    rough: bool  # whether the count comes from the objects' area, since they are never all apart


def survey(
    pairs: Tensor, objects: int | None, radii: tuple[float, ...], background: Tensor | None, hiding: bool
) -> Survey:
    """Look at pairs (N, 2, C, H, W) of frames of one clip each, and estimate what is not given. Radii are in pixels.

    With `hiding`, objects may overlap, come and go, so the count is only a rough one.
    """
    frames = pairs.flatten(0, 1)
    backdrop = estimate_backdrop(frames, background)
    channels, height, width = frames.shape[1:]
    masks = (backdrop.foreground(frames)[:, 0] > 0.5).numpy()
    blobs = blobs_in(masks)
    if not any(map(len, blobs)):
        raise StoveError(f"no object of 3 pixels or more moves in the clips; import them at a larger --size; {SCOPE}")
    if hiding:
        radii = radii or _lone_radii(blobs)
    rough = False
    if hiding and radii and not objects:
        covered = np.quantile([frame[:, 0].sum() for frame in blobs], 1 - COMMON) / (math.pi * max(radii) ** 2)
        rough = round(covered) > _separate(blobs)
        objects = min(max(round(covered), _separate(blobs)), MOST_OBJECTS)
    objects = objects or _count(blobs)
    if radii:
        typical = math.sqrt(np.mean(np.square(radii)))
        smallest = min(radii)
        largest = max(radii)
    else:
        typical = smallest = largest = max(
            math.sqrt(np.mean([blob[:, 0].sum() for blob in blobs]) / objects / math.pi), 1
        )
        if apart := [blob[:, 0] for blob in blobs if len(blob) == objects]:
            low, high = np.sqrt(
                np.quantile([(min(areas), max(areas)) for areas in apart], [0.1, 0.9], axis=0).diagonal() / math.pi
            )
            smallest, largest = (min(low, typical), max(high, typical)) if high > EQUAL * low else (typical, typical)
    pixel = 2 / max(height, width)
    sizes = {"radius": typical * pixel, "smallest": smallest / typical, "largest": largest / typical}
    spec = VideoSpec(height, width, channels, objects, **{name: float(size) for name, size in sizes.items()})  # type: ignore[arg-type]
    return Survey(spec, backdrop, _doubts(blobs, hiding), rough)


def estimate_backdrop(frames: Tensor, image: Tensor | None) -> Backdrop:
    """The median is the background if each pixel shows it most of the time."""
    backdrop = Backdrop(frames.shape[2], frames.shape[3], frames.shape[1])
    backdrop.image.copy_(frames.median(dim=0).values if image is None else image)
    difference = backdrop.difference(frames)[:, 0]
    noise = 2.5 * float(difference.median())
    peak = float(difference.amax((1, 2)).median())
    if peak < FAINTEST:
        raise StoveError("nothing moves in most of the training frames; use videos that show moving objects")
    threshold = max(0.2 * min(peak, 1), 2 * noise)
    if noise > 0.3 * peak or (difference > threshold).float().mean() > 0.45:
        raise StoveError(f"the clips have no still background: most pixels change; {SCOPE}")
    peaks = []
    for picture in difference[:: max(len(difference) // 128, 1)].numpy():
        labels, count = ndimage.label(picture > threshold)
        areas = np.bincount(labels.ravel())[1:]
        peaks += [
            np.quantile(picture[labels == n + 1], 0.9) for n in range(count) if areas[n] >= max(3, 0.1 * areas.max())
        ]
    backdrop.noise.fill_(noise)
    backdrop.contrast.fill_(max(min(float(np.quantile(peaks or [peak], 0.1)), 1), 2 * noise))
    return backdrop


def blobs_in(masks: np.ndarray) -> list[np.ndarray]:
    """For each frame, the area and the compactness (blobs, 2) of its patches of foreground, without the specks."""
    found, (y, x) = [], np.indices(masks.shape[1:]).reshape(2, -1)
    for mask in masks:
        labels = ndimage.label(ndimage.binary_fill_holes(mask))[0].ravel()
        area, sum_x, sum_y, squares = (np.bincount(labels, weights)[1:] for weights in (None, x, y, x**2 + y**2))
        variance = squares / area - (sum_x**2 + sum_y**2) / area**2 + 1 / 6
        found.append(np.stack([area, area / (2 * math.pi * variance)], axis=1))  # a disc's compactness is 1
    least = max(3, 0.04 * np.median([blobs[:, 0].max(initial=0) for blobs in found]))
    return [blobs[blobs[:, 0] >= least] for blobs in found]


def _lone_radii(blobs: list[np.ndarray]) -> tuple[float, ...]:
    """From the most compact blobs, which are single objects in plain view: one radius, or the lowest and highest."""
    area, compactness = np.concatenate(blobs).T
    lone = compactness >= np.quantile(compactness, 0.9) - np.maximum(ROUND, RAGGED / area)
    low, typical, high = np.sqrt(np.quantile(area[lone], [0.1, 0.5, 0.9]) / math.pi).clip(min=1)
    return (low, high) if high > EQUAL * low else (typical,)


def _separate(blobs: list[np.ndarray]) -> int:
    """Objects that touch make one blob, so this is the highest number of blobs that is common."""
    return max(int(np.quantile([len(frame) for frame in blobs], 1 - COMMON, method="lower")), 1)


def _count(blobs: list[np.ndarray]) -> int:
    if (count := _separate(blobs)) > MOST_OBJECTS:
        raise StoveError(
            f"about {count} patches change in each frame; if those are objects, set --data.objects; {SCOPE}"
        )
    return count


def _doubts(blobs: list[np.ndarray], hiding: bool) -> list[str]:
    areas = np.array([frame[:, 0].sum() for frame in blobs]).reshape(-1, 2)
    doubts = []
    if not hiding and np.mean(areas.min(1) < 0.75 * areas.max(1)) > 0.15:
        doubts.append("objects seem to come and go, or to hide each other")
    if np.quantile(np.concatenate(blobs)[:, 1], 0.9 if hiding else 0.5) < 0.5:
        doubts.append("what moves is not compact, as when the camera shakes")
    return [f"{doubt.capitalize()}; {SCOPE}." for doubt in doubts]
