"""Keeping the objects that a user asks for: by pointing at them, or by their number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from stove_pl.errors import StoveError
from stove_pl.perception.footage.averaging import filled
from stove_pl.perception.footage.patch import Patch
from stove_pl.perception.footage.path import Path
from stove_pl.perception.footage.seeds import FAINTEST, LARGEST, bodies

MOST_POINTS = 32


class Point(NamedTuple):
    take: int
    frame: int
    place: np.ndarray  # x and y
    name: str  # as the user gave it


def chosen(paths: Sequence[Path], anchors: np.ndarray, most: int) -> list[Path]:
    """At most `most` at a time. Of a kind with `anchors` (kind, x, y), one for each, and those that pass nearest."""

    def rank(path: Path) -> float:
        places = np.array(path.poses)[:, :2]
        own = anchors[anchors[:, 0] == path.kind, 1:]
        if len(own):
            return float(np.linalg.norm(places[:, None] - own, axis=-1).min())
        return -float(np.ptp(places, axis=0).max() + path.patch.radius) * sum(path.matches)

    kinds = max((path.kind for path in paths), default=0) + 1
    frames = max((path.frames.stop for path in paths), default=0)
    kept, counts = set(), np.zeros((kinds, frames))
    for path in sorted(paths, key=rank):
        during = counts[:, path.first : path.frames.stop]
        allowed = np.sum(anchors[:, 0] == path.kind) or most
        if during.sum(0).max() < most and during[path.kind].max() < allowed:
            during[path.kind] += 1
            kept.add(path)
    return [path for path in paths if path in kept]


def kind_at(point: Point, paths: Sequence[Path], shape: tuple[int, ...]) -> int | None:
    """That of the object that covers the point, if one does."""
    for path in paths:
        if point.frame in path.frames:
            free = np.ones(shape, np.uint8)
            path.patch.claim(free, path.poses[point.frame - path.first])
            if ndimage.minimum_filter(free, 3)[*point.place[::-1].round().astype(int)] == 0:
                return path.kind
    return None


def cut_at(point: Point, frame: np.ndarray, background: np.ndarray) -> tuple[Patch, np.ndarray]:
    """The picture of what differs from the background there, or else rests there; and the background without it."""
    at = tuple(point.place[::-1].round().astype(int))
    colours = ndimage.uniform_filter(frame.astype(float), (3, 3, 1))
    difference = np.linalg.norm(colours - background, axis=-1)
    rests = difference[at] < 2 * FAINTEST
    if rests:
        unlike = np.linalg.norm(colours - colours[at], axis=-1)
        marked = unlike < 0.5 * np.median(unlike)
    else:
        marked = difference > 0.4 * difference[at]
    labels, _ = ndimage.label(marked)
    masks = [mask for mask in bodies(marked & (labels == labels[at])) if mask[at] and mask.mean() < LARGEST]
    if not masks:
        raise StoveError(
            f"no object stands out at --point {point.name}; point at the middle of one, in a frame that shows it"
        )
    if rests:
        background = filled(background, ndimage.binary_dilation(masks[0], iterations=2))
    return Patch.cut(frame, background, masks[0])[0], background
