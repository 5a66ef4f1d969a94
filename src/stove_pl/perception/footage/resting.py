"""Objects that never move, found in the background by their likeness to those that do."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from stove_pl.perception.footage.averaging import filled
from stove_pl.perception.footage.template import SearchImage, Template

MOST, ANGLES = 64, 12
ROUND = 0.85  # the ratio of thickness to radius
TWIN = 0.93  # the match of one that looks just like a moving one
SAME_SIZE = 1.3  # the ratio of two radii


def take_out_resting(
    kinds: Sequence[Template], background: np.ndarray, grounds: Sequence[np.ndarray]
) -> tuple[list[Template], np.ndarray]:
    """Give the new kinds, and the background without objects. `grounds` (N, C) are the colours that each moved on.

    Where round objects of one size differ in colour, as on a pool table, any colour will do. Otherwise it takes a twin.
    """
    new: list[Template] = []
    for kind, ground in zip(kinds, grounds, strict=True):
        is_round = kind.thickness > ROUND * kind.radius
        any_colour = is_round and sum(1 / SAME_SIZE < other.radius / kind.radius < SAME_SIZE for other in kinds) > 1
        angles = [0.0] if is_round or not kind.turns else np.arange(ANGLES) * math.pi / ANGLES
        for pose in (pose for angle in angles for pose in _poses(kind, angle, background, ground)):
            free = np.ones(background.shape[:2], np.uint8)
            kind.claim(free, pose)
            emptied = filled(background, ndimage.binary_dilation(free == 0, iterations=2))
            frame = background.round().astype(np.uint8)
            if kind.search(SearchImage.of(frame, emptied), pose, 2, np.pi).match > TWIN:
                background = emptied
            elif any_colour:
                new.append(replace(Template.cut(frame, emptied, ndimage.binary_erosion(free == 0))[0], turns=False))
                background = emptied
    return new, background


def _poses(kind: Template, angle: float, background: np.ndarray, grounds: np.ndarray) -> list[np.ndarray]:
    """Find by cross-correlation where the kind's shape, at this angle, stands out from an even ring of known ground."""
    inside = np.pad(ndimage.rotate(kind.opacity, -math.degrees(angle), reshape=False, order=1) > 0.5, 2)
    away = ndimage.distance_transform_edt(~inside)
    squares = np.square(background).sum(-1, keepdims=True)

    def mean(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
        return signal.fftconvolve(image, (mask / mask.sum())[::-1, ::-1, None], "same", axes=(0, 1))

    ring = (away > 1.5) & (away <= 4)
    ground = mean(background, ring)
    ground_square = np.square(ground).sum(-1)
    uneven = mean(squares, ring)[..., 0] - ground_square

    def standing_out(mask: np.ndarray) -> np.ndarray:
        return mean(squares, mask)[..., 0] - 2 * (mean(background, mask) * ground).sum(-1) + ground_square

    whole = standing_out(inside)
    outer = standing_out(inside & (ndimage.distance_transform_edt(inside) < 0.5 * kind.thickness + 0.5))
    stands_out = (whole > 0.15 * kind.contrast) & (uneven < 0.2 * whole) & (outer > 0.3 * whole)
    score = np.where(stands_out, whole - 3 * uneven, 0)
    places = np.argwhere((score > 0) & (score == ndimage.maximum_filter(score, 2 * round(kind.radius) + 1)))
    strange = np.square(ground[*places.T][:, None] - grounds).sum(-1).min(1, initial=np.inf)
    return [np.array([column, row, angle]) for row, column in places[strange < 0.1 * kind.contrast][:MOST]]
