"""Keeping the objects that a user asks for: by pointing at them, or by their number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from stove_pl.errors import StoveError
from stove_pl.perception.footage.averaging import filled
from stove_pl.perception.footage.following import Track
from stove_pl.perception.footage.proposals import FAINTEST, LARGEST, bodies
from stove_pl.perception.footage.template import Template

MOST_POINTS = 32


class Click(NamedTuple):
    take: int
    frame: int
    place: np.ndarray  # x and y
    name: str  # as the user gave it


def chosen(tracks: Sequence[Track], anchors: np.ndarray, most: int) -> list[Track]:
    """Keep at most `most` at a time. A kind with `anchors` (kind, x, y) keeps the nearest track for each."""

    def rank(track: Track) -> float:
        places = np.array(track.poses)[:, :2]
        own = anchors[anchors[:, 0] == track.kind, 1:]
        if len(own):
            return float(np.linalg.norm(places[:, None] - own, axis=-1).min())
        return -float(np.ptp(places, axis=0).max() + track.template.radius) * sum(track.matches)

    kinds = max((track.kind for track in tracks), default=0) + 1
    frames = max((track.frames.stop for track in tracks), default=0)
    kept, counts = set(), np.zeros((kinds, frames))
    for track in sorted(tracks, key=rank):
        during = counts[:, track.first : track.frames.stop]
        allowed = np.sum(anchors[:, 0] == track.kind) or most
        if during.sum(0).max() < most and during[track.kind].max() < allowed:
            during[track.kind] += 1
            kept.add(track)
    return [track for track in tracks if track in kept]


def kind_at(point: Click, tracks: Sequence[Track], shape: tuple[int, ...]) -> int | None:
    """Give the kind of the object that covers the point, if one does."""
    for track in tracks:
        if point.frame in track.frames:
            free = np.ones(shape, np.uint8)
            track.template.claim(free, track.poses[point.frame - track.first])
            if ndimage.minimum_filter(free, 3)[*point.place[::-1].round().astype(int)] == 0:
                return track.kind
    return None


def cut_at(point: Click, frame: np.ndarray, background: np.ndarray) -> tuple[Template, np.ndarray]:
    """Cut a template of what stands out at the point, or else rests there. Also gives the background without it."""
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
    return Template.cut(frame, background, masks[0])[0], background
