"""Tracing the outlines of the shapes that have one colour, in frames that are taken out of time."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import ndimage

from stove_pl.numerics.outlines import Outline, as_complex, as_pairs, traced
from stove_pl.perception.flat_colours import has_colour, unmixed
from stove_pl.perception.shapes.poses import FEWEST, Shape
from stove_pl.perception.shapes.siblings import poses_of

RIM = 1.1  # pixels by which a shape is wider than the centres of the pixels that it fills
CANDIDATES = 6  # frames in which a shape's outline is traced
BOXY = 0.7  # of the rectangle around it, that a polygon must fill to be one
CLOSE = 0.25  # the misfit of a rigid shape's edges, in pixels
CLOSE_IN_A_FILM = 0.6  # likewise, in a film
CORNER = 0.04  # pixels of misfit that each corner must save
MOST_FRAMES = 0.8  # the quantile of the frames' misfits by which a shape is judged
LARGER = 1.15  # times a shape's area, that its colour may cover
MOST_SIBLINGS = 8
CONGRUENT = 0.05  # the share by which the areas and the reaches of two shapes may differ, for them to be alike


@dataclass(frozen=True)
class Tracer:
    """A tracer finds the shapes that have one colour."""

    frames: np.ndarray  # (N, H, W, C) uint8
    background: np.ndarray
    masks: np.ndarray  # (N, H, W): the pixels that have the colour
    colour: np.ndarray
    others: np.ndarray  # the other flat colours

    def is_round(self) -> bool:
        """Tell quickly whether it shows only discs: in some frame, all of its regions are."""
        for index in np.argsort(-self.masks.sum((1, 2)))[: len(self.masks) // 2].tolist():
            labels, count = ndimage.label(self.masks[index], np.ones((3, 3)))
            regions = (labels == 1 + label for label in range(count))
            if count and not any(self._traced(index, own).corners for own in regions if own.sum() >= 2 * FEWEST):
                return True
        return False

    def single(self) -> list[Shape] | None:
        """Trace one shape where the most of it shows, and take the outline with the fewest corners, if it fits."""
        counts = self.masks.sum((1, 2))
        best = np.argsort(-counts)[: min(CANDIDATES, np.count_nonzero(counts))]
        outline = _plainest([self._traced(index, self.masks[index]) for index in best])
        shape = Shape(outline, self.colour, float(np.quantile(counts[counts > 0], 0.75)))
        if shape.pixels > LARGER * outline.polygon.area:
            return None
        if outline.corners:
            shape = _completed(_squared(shape, self.frames, self.background), self.frames, self.background)
        return self._if_rigid([shape])

    def filmed(self) -> list[Shape] | None:
        """Trace one shape in a film. Blur and shadows spoil some frames, so the outline that fits best is taken."""
        counts = self.masks.sum((1, 2))
        usual = np.argsort(counts)[(np.linspace(0.5, 0.85, CANDIDATES) * len(counts)).astype(int)]
        if counts[usual].min() < FEWEST:
            return None
        outlines = [self._traced(index, self.masks[index]) for index in usual]
        shapes = [Shape(own, self.colour, counts[usual].mean()) for own in (*outlines, *map(_boxed, outlines))]
        misfits = [np.quantile(shape.poses(self.frames, self.background).misfits, MOST_FRAMES) for shape in shapes]
        costs = [own + CORNER * len(shape.outline.corners) for own, shape in zip(misfits, shapes, strict=True)]
        best = shapes[np.argmin(costs)]
        return [best] if min(misfits) < CLOSE_IN_A_FILM and best.outline.corners else None

    def several(self) -> list[Shape] | None:
        """Trace several in the frames that show the most of them apart, if they fit."""
        labelled = [ndimage.label(mask, np.ones((3, 3)))[0] for mask in self.masks]
        sizes = [np.bincount(labels.ravel())[1:] for labels in labelled]
        counts = np.array([np.count_nonzero(own >= 2 * FEWEST) for own in sizes])
        if not 1 < (count := np.sort(counts)[-min(2, len(counts))]) <= MOST_SIBLINGS:
            return None
        options = []
        fullest = sorted(np.flatnonzero(counts == count).tolist(), key=lambda index: -sizes[index].sum())
        for index in fullest[:CANDIDATES]:
            largest = np.argsort(-sizes[index])[:count]
            outlines = [self._traced(index, labelled[index] == 1 + label) for label in largest]
            options.append(list(map(Shape, outlines, [self.colour] * count, sizes[index][largest].astype(float))))
        shapes = min(options, key=lambda own: sum(len(shape.outline.corners) for shape in own))
        shapes = [replace(next(other for other in shapes if _are_congruent(shape, other))) for shape in shapes]
        return self._if_rigid(shapes)

    def _traced(self, frame: int, mask: np.ndarray) -> Outline:
        return traced(_coverage(self.frames[frame], mask, self.colour, self.others))[0]

    def _if_rigid(self, shapes: list[Shape]) -> list[Shape] | None:
        """Give the shapes if they account for all of the colour, in all frames."""
        if self.masks.sum((1, 2)).max() > LARGER * sum(shape.outline.polygon.area for shape in shapes):
            return None
        poses = poses_of(shapes, self.frames, self.background)
        fits = (own.visible.any() and np.quantile(own.misfits[own.visible > 0], MOST_FRAMES) < CLOSE for own in poses)
        return shapes if all(fits) else None


def _plainest(outlines: list[Outline]) -> Outline:
    """Give the one with the fewest corners, of those that have lost no part."""
    largest = max(own.polygon.area for own in outlines)
    whole = (own for own in outlines if LARGER * own.polygon.area > largest)
    return min(whole, key=lambda own: (len(own.corners), -own.polygon.area))


def _are_congruent(one: Shape, other: Shape) -> bool:
    sizes = np.log([(own.outline.polygon.area, own.outline.reach) for own in (one, other)])
    return len(one.outline.corners) == len(other.outline.corners) and bool(np.ptp(sizes, axis=0).max() < CONGRUENT)


def _boxed(outline: Outline) -> Outline:
    """Give the rectangle around a polygon that nearly fills it."""
    box = Outline.of(outline.polygon.minimum_rotated_rectangle)
    is_boxy = outline.corners and outline.polygon.area > BOXY * box.polygon.area
    return Outline.of(box.placed(-box.centroid)) if is_boxy else outline


def _squared(shape: Shape, frames: np.ndarray, background: np.ndarray) -> Shape:
    """Take the rectangle around a polygon if that fits the frames as well, since a neighbour may occlude a corner."""
    squared = replace(shape, outline=_boxed(shape.outline))
    own, boxes = (option.poses(frames, background).misfits.mean() for option in (shape, squared))
    return squared if boxes < own + CORNER else shape


def _completed(shape: Shape, frames: np.ndarray, background: np.ndarray) -> Shape:
    """Stretch a polygon across an edge if some frames show it wider there, since a neighbour may occlude a part."""
    poses, outline = shape.poses(frames, background), shape.outline
    masks = zip(has_colour(frames, shape.colour), poses.angles, poses.visible, strict=True)
    upright = [
        as_complex(np.argwhere(mask)[:, ::-1]) / np.exp(1j * angle) for mask, angle, visible in masks if visible > 0.5
    ]
    for side in np.diff(outline.ring) if outline.corners and upright else ():
        along = side / abs(side)
        shown = np.quantile([np.ptp((own / along).imag) for own in upright], 0.95) + RIM
        turned = outline.ring / along
        if shown > (width := np.ptp(turned.imag)) + RIM / 2:
            outline = Outline.of(shapely.Polygon(as_pairs(along * (turned.real + 1j * turned.imag * shown / width))))
    return replace(shape, outline=outline)


def _coverage(frame: np.ndarray, mask: np.ndarray, colour: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Give the share (H, W) of each pixel that a colour covers. One on an edge is a mixture with one other colour."""
    rim = ndimage.binary_dilation(mask, np.ones((3, 3), bool), iterations=2) & ~mask
    coverage = mask.astype(float)
    coverage[rim] = unmixed(frame[rim], colour, others)
    return coverage
