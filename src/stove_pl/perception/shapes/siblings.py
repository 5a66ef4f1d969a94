"""Several shapes of one colour. They may touch, so each frame's pixels are shared out among them."""

import math
from collections.abc import Sequence
from functools import lru_cache

import cv2
import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import linear_sum_assignment

from stove_pl.numerics.outlines import Outline
from stove_pl.perception.flat_colours import has_colour, shows_background
from stove_pl.perception.shapes.poses import FEWEST, Poses, Shape, followed

RIM = 1.5  # pixels around a shape in which the background counts for it
RIM_WEIGHT = 0.5  # how much it counts there
ALONE = 0.15  # a region whose area is so near a shape's is taken for that shape or for none
STEP = 1.5  # pixels by which a shape's furthest corner moves from one angle to the next
SHOWN = 0.5  # of its pixels, that a shape must find
INTACT = 0.97  # of its pixels, that must still be free for its match to stand
UNSEEN_DISTANCE = 1e3  # pixels: the cost of linking to a shape that does not show


def tracks_of(shapes: Sequence[Shape], clip: np.ndarray, background: np.ndarray) -> list[Poses]:
    """Follow all shapes through consecutive frames (T, H, W, C)."""
    tracks: dict[Shape, Poses] = {}
    for colour in {tuple(shape.colour) for shape in shapes}:
        siblings = [shape for shape in shapes if tuple(shape.colour) == colour]
        poses = _linked(siblings, poses_of(siblings, clip, background))
        tracks |= dict(zip(siblings, poses, strict=True))
    return [followed(tracks[shape], shape.outline, clip.shape[1:3]) for shape in shapes]


def poses_of(siblings: Sequence[Shape], frames: np.ndarray, background: np.ndarray) -> list[Poses]:
    """Find the shapes of one colour in each of some frames."""
    if len(siblings) == 1:
        return [siblings[0].poses(frames, background)]
    masks = has_colour(frames, siblings[0].colour)
    found = np.array([_shared_out(siblings, *own, background) for own in zip(frames, masks, strict=True)])
    return [shape.poses(frames, background, rough) for shape, rough in zip(siblings, found.swapaxes(0, 1), strict=True)]


def _shared_out(siblings: Sequence[Shape], frame: np.ndarray, mask: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Give each one's place, angle and visible share (S, 3) by matching pursuit: the best match takes its pixels."""
    found, pad = np.zeros((len(siblings), 3), complex), max(len(_stamps(shape.outline)[1][0]) for shape in siblings)
    is_empty = shows_background(frame, background)
    free, empty = (np.pad(own, pad).astype(np.float32) for own in (mask, is_empty))
    best = {index: _best_match(shape, free, empty) for index, shape in enumerate(siblings)}
    while best:
        index = max(best, key=lambda own: best[own][0])
        _, turn, row, column = best[index]
        angles, insides, _ = _stamps(siblings[index].outline)
        side = len(insides[turn])
        covered = free[row : row + side, column : column + side]
        share = float((covered * insides[turn]).sum() / insides[turn].sum())
        if share < INTACT and (again := _best_match(siblings[index], free, empty)) != best[index]:
            best[index] = again  # another has taken some of its pixels since
            continue
        found[index] = complex(column, row) + (side / 2 - pad) * (1 + 1j), angles[turn], share * (share > SHOWN)
        covered *= cv2.dilate(insides[turn], np.ones((3, 3), np.uint8)) == 0
        del best[index]
    return found


def _best_match(shape: Shape, free: np.ndarray, empty: np.ndarray) -> tuple[float, int, int, int]:
    """Give the best score, its angle's index, and its stamp's first row and column."""
    *_, stamps = _stamps(shape.outline)
    side, matches = len(stamps[0]), [(-math.inf, 0, 0, 0)]
    _, _, boxes, centroids = cv2.connectedComponentsWithStats(free.astype(np.uint8))
    for (x, y, width, height, pixels), centroid in zip(boxes[1:].tolist(), centroids[1:], strict=True):
        if pixels < max(SHOWN * shape.pixels, FEWEST):
            continue
        if abs(pixels / shape.pixels - 1) < ALONE:
            (x, y), width, height = centroid.round().astype(int) - 2, 5, 5
        top, left = y - side // 2, x - side // 2
        window = np.s_[top : top + height + side - 1, left : left + width + side - 1]
        layers = np.dstack([free[window], empty[window]])
        patches = sliding_window_view(layers, stamps.shape[1:])[:, :, 0]
        scores = stamps.reshape(len(stamps), -1) @ patches.reshape(-1, stamps[0].size).T
        turn, row, column = map(int, np.unravel_index(scores.argmax(), (len(stamps), *patches.shape[:2])))
        matches.append((float(scores.max()), turn, top + row, left + column))
    return max(matches)


@lru_cache(maxsize=64)
def _stamps(outline: Outline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give some angles (A), the pixels (A, S, S) within, and the scores (A, S, S, 2) of colour and of background."""
    angles = np.arange(0, 2 * math.pi / outline.symmetry, STEP / outline.reach) if outline.corners else np.zeros(1)
    axis = np.arange(-(half := math.ceil(outline.reach + RIM)), half + 1)
    points = (axis + 1j * axis[:, None]) * np.exp(-1j * angles)[:, None, None]
    inner, edge, outer = (
        shapely.contains_xy(outline.polygon.buffer(by), points.real, points.imag) for by in (-0.5, 0.5, 0.5 + RIM)
    )
    inside, rim = (own / own.sum((1, 2), keepdims=True) for own in (inner, outer & ~edge))
    return angles, inner.astype(np.float32), np.stack([inside, RIM_WEIGHT * rim - 2 * inside], -1).astype(np.float32)


def _linked(siblings: Sequence[Shape], poses: list[Poses]) -> list[Poses]:
    """Let congruent shapes keep their identities, by the assignment that moves them least."""
    groups = np.array([[own.outline for own in siblings].index(shape.outline) for shape in siblings])
    if len(set(groups)) == len(siblings):
        return poses
    fields = [np.stack(own, axis=1) for own in zip(*poses, strict=True)]
    expected = fields[0][0].copy()
    for frame in range(1, len(fields[0])):
        distances = np.nan_to_num(np.abs(expected[:, None] - fields[0][frame]), nan=UNSEEN_DISTANCE)
        _, order = linear_sum_assignment(np.where(groups[:, None] == groups, distances, np.inf))
        for field in fields:
            field[frame] = field[frame, order]
        now, before = fields[0][frame], fields[0][frame - 1]
        expected = np.where(np.isnan(now), expected, now + np.nan_to_num(now - before))
    return [Poses(*(field[:, index] for field in fields)) for index in range(len(siblings))]
