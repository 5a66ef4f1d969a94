"""The background of footage: a temporal median of the pixels that no object covers."""

from collections.abc import Sequence

import cv2
import numpy as np

from stove_pl.perception.footage.proposals import SPARSE
from stove_pl.perception.footage.records import poses
from stove_pl.perception.footage.settings import Settings
from stove_pl.perception.footage.stabilising import Stabilised, Stabiliser, stabilised_in_turn
from stove_pl.perception.footage.template import RIM, Template


def first_background(frames: Sequence[np.ndarray], settings: Settings) -> np.ndarray:
    """Take the median of evenly spaced uint8 frames (H, W, C). An object that mostly rests is still in it."""
    samples = [frames[index] for index in _spread(len(frames), settings)]
    unmoved = median(samples)
    # Before a plain wall, only the objects have edges, and they would be taken for the room.
    residual = np.median([np.median(cv2.absdiff(sample, unmoved)[SPARSE]) for sample in samples])
    is_explained = residual < settings.faintest / 2
    if is_explained and not Stabiliser(unmoved, settings).has_hold:
        return unmoved
    steady = stabilised_in_turn(samples, settings)
    return median([steady[index] for index in range(len(steady))])


def empty_background(
    frames: Stabilised, sightings: np.ndarray, kinds: Sequence[Template], settings: Settings
) -> np.ndarray:
    """Take the median where these sightings leave the frames clear. What they always cover is inpainted."""
    samples, clear = [], []
    for index in _spread(len(frames), settings):
        samples.append(frames[index])
        free = np.ones(samples[-1].shape[:2], np.uint8)
        for sighting in sightings[sightings["frame"] == index]:
            kinds[sighting["kind"]].claim(free, poses(sighting))
        clear.append(cv2.erode(free, np.ones((2 * RIM + 1,) * 2, np.uint8)))
    masked = [
        cv2.bitwise_or(frame, (255 - 255 * own).repeat(frame.shape[2]).reshape(frame.shape))
        for frame, own in zip(samples, clear, strict=True)
    ]
    counts = np.array(clear).sum(0).astype(np.uint8)
    return inpainted(median([own.reshape(samples[0].shape) for own in masked], counts), counts == 0)


def median(frames: Sequence[np.ndarray], counts: np.ndarray | None = None) -> np.ndarray:
    """Take each pixel's median of its lowest `counts` (H, W) values, bit by bit, which is quicker than sorting."""
    half = len(frames) // 2 if counts is None else (counts // 2)[..., None].repeat(frames[0].shape[2], axis=2)
    middle = np.zeros(frames[0].shape, np.uint8)
    for bit in reversed(range(8)):
        trial, below = middle | np.uint8(1 << bit), np.zeros(middle.shape, np.uint8)
        for frame in frames:
            below += (frame < trial).view(np.uint8)
        middle |= (below <= half).view(np.uint8) << bit
    return middle


def inpainted(image: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Fill the holes (H, W) of a uint8 image from their surroundings (Telea, 2004)."""
    return cv2.inpaint(image, holes.astype(np.uint8), RIM, cv2.INPAINT_TELEA).reshape(image.shape)


def _spread(frames: int, settings: Settings) -> list[int]:
    return np.unique(np.linspace(0, frames - 1, settings.samples).round().astype(int)).tolist()
