"""The template of one kind of object, and finding it in a frame."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from stove_pl.numerics.outlines import Outline, traced_about_middle
from stove_pl.perception.footage import alignment_kernel as kernels
from stove_pl.perception.footage.alignment_kernel import Points
from stove_pl.perception.footage.settings import Settings

RIM = 3  # pixels around the object that are expected to show the background
CORE_POINTS = 80  # that a search compares
MOST_POINTS = 600  # that a refinement compares
MOST_PLACES = 25  # along each axis of a search
MOST_TURNS = 12  # angles to each side in a search
SEARCH_PRIOR = 0.1, 0.1, 0.02  # the gain that the furthest x, y and angle of a search forfeit
HALF_TURN_GAIN = 0.02  # by which the match must rise, for a pose to be turned by half
SOFTNESS = 0.6  # pixels: the deviation of the blur that turns a mask into an opacity
CORE_OPACITY = 0.75  # a template reaches at least this
FAINT = 0.02  # a lower opacity is 0
STIFFNESS = 0.05  # of the prior toward the pose that a refinement starts from


class SearchImage(NamedTuple):
    """A search image is a frame in which templates are sought."""

    frame: np.ndarray  # (H, W, C) uint8
    background: np.ndarray  # (H, W, C) float32
    free: np.ndarray  # (H, W) uint8: 0 where an object has been found

    @classmethod
    def of(cls, frame: np.ndarray, background: np.ndarray) -> Self:
        return cls(frame, background, np.ones(frame.shape[:2], np.uint8))


class Sighting(NamedTuple):
    """A sighting is a pose, with four shares from 0 to 1."""

    pose: np.ndarray
    match: float  # how well the template matches
    under: float  # how far the frame differs from the background under it
    outlined: float  # how far the frame around it differs from its own colours
    visible: float  # how much of it no other object has claimed
    colours: np.ndarray  # (2, C): the means of the frame and of the background under it


@dataclass(frozen=True, eq=False)
class Template:
    """A template is the colour and the opacity of one kind of object, upright."""

    colour: np.ndarray  # (S, S, C); S is odd, and the object's centre is the middle pixel's
    opacity: np.ndarray  # (S, S)
    contrast: float  # the mean squared difference of its pixels from the background
    turns: bool = True  # whether its angle is fitted

    @classmethod
    def cut(cls, frame: np.ndarray, background: np.ndarray, mask: np.ndarray) -> tuple[Self, np.ndarray]:
        """Give the template that a mask (H, W) marks in a frame, and its pose there."""
        pixels = np.argwhere(mask)
        centre = pixels.mean(0).round().astype(int)
        half = math.ceil(np.linalg.norm(pixels - centre, axis=1).max()) + RIM + 1
        window = tuple(slice(at, at + 2 * half + 1) for at in centre)
        colour = np.pad(frame, [(half, half), (half, half), (0, 0)], mode="edge")[window]
        contrast = max(float(np.square(frame[mask] - background[mask].astype(float)).sum(-1).mean()), 1)
        return cls(colour.astype(float), softened(np.pad(mask, half)[window]), contrast), np.array([*centre[::-1], 0.0])

    @cached_property
    def area(self) -> float:
        return float(self.opacity.sum())

    @cached_property
    def mean_colour(self) -> np.ndarray:
        return np.tensordot(self.opacity, self.colour) / self.area

    @cached_property
    def radius(self) -> float:
        """Give the radius of the disc with its area."""
        return math.sqrt(self.area / math.pi)

    @cached_property
    def outline(self) -> Outline:
        """Give the outline about its centre. One that shows no angle is a disc."""
        if not self.turns or self.opacity.max() <= 0.5:
            return Outline(radius=self.radius)
        return traced_about_middle(self.opacity)

    @cached_property
    def thickness(self) -> float:
        """Give the radius of the largest disc within it."""
        return float(ndimage.distance_transform_edt(self.opacity > 0.5).max())

    @cached_property
    def reach(self) -> float:
        """Give the distance from its centre to its furthest point."""
        return float(np.linalg.norm(self._core.offsets, axis=1).max()) + 1

    @cached_property
    def _core(self) -> Points:
        return self._some_points(self.opacity > 0.5, CORE_POINTS)

    @cached_property
    def _points(self) -> Points:
        return self._some_points(ndimage.binary_dilation(self.opacity > 0.5, iterations=RIM), MOST_POINTS)

    def _some_points(self, mask: np.ndarray, most: int) -> Points:
        pixels = np.argwhere(mask)
        rows, columns = np.random.default_rng(0).permutation(pixels)[:most].T
        offsets = np.stack([columns, rows], axis=1) - (len(mask) - 1) / 2
        opacities, colours = self.opacity[rows, columns].astype(float), self.colour[rows, columns].astype(float)
        colours[opacities == 0] = np.resize(colours[opacities > 0.5], colours[opacities == 0].shape)
        return Points(offsets, colours, opacities)

    def refine(self, image: SearchImage, start: np.ndarray) -> Sighting:
        """Align it with the frame by Lucas-Kanade, from the pose `start` on."""
        pose = start.copy()
        stiffness = STIFFNESS * np.array([1, 1, self.reach**2 / 4 if self.turns else 1e12])
        kernels.refine(self._points, self.contrast, *image, pose, stiffness)
        if math.dist(pose[:2], start[:2]) > RIM:  # a start so far off leaves it unsettled, as after a collision
            kernels.refine(self._points, self.contrast, *image, pose, stiffness)
        return self.assess(image, pose)

    def assess(self, image: SearchImage, pose: np.ndarray) -> Sighting:
        """Measure how well it matches at a pose."""
        colours = np.zeros((2, self.colour.shape[2]))
        match, under, outlined, visible = kernels.assess(self._points, self.contrast, *image, pose, colours)
        return Sighting(pose, match, under, outlined, visible, colours)

    def search(self, image: SearchImage, expected: np.ndarray, reach: float, turn: float) -> Sighting:
        """Search a grid of poses within `reach` pixels and `turn` radians, and refine the best."""
        steps = min(math.ceil(reach / max(self.thickness / 2, 1)), MOST_PLACES // 2)
        turns = min(math.ceil(turn * self.reach / max(self.thickness, 2) * 1.5), MOST_TURNS) if self.turns else 0
        axes = (np.arange(-count, count + 1) / max(count, 1) for count in (steps, steps, turns))
        shares = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
        poses = expected + shares * (reach, reach, turn)
        gains = kernels.search(self._core, self.contrast, *image, poses)
        best = self.refine(image, poses[(gains - np.square(shares) @ SEARCH_PRIOR).argmax()])
        if self.turns and turn >= math.pi:  # a small mark may be all that tells its ends apart
            half_turn = math.copysign(math.pi, best.pose[2] - expected[2])
            turned = self.refine(image, best.pose - np.array([0, 0, half_turn]))
            return turned if turned.match > best.match + HALF_TURN_GAIN else best
        return best

    def covers(self, offset: np.ndarray, angle: float) -> bool:
        """Tell whether it covers, or nearly, the place that is so far from its centre."""
        upright = complex(*offset) * np.exp(-1j * angle)
        middle = (len(self.opacity) - 1) / 2
        rows, columns = np.nonzero(self.opacity > 0.5)
        return bool(np.abs(columns - middle + 1j * (rows - middle) - upright).min() < RIM - 1)

    def claim(self, free: np.ndarray, pose: np.ndarray) -> None:
        """Set the pixels of `free` (H, W) that it covers at a pose to 0."""
        kernels.claim(np.ascontiguousarray(self.opacity[..., None], float), pose, free)


def silhouette(difference: np.ndarray, rough: np.ndarray, settings: Settings) -> np.ndarray:
    """Give the one body that stands out near a `rough` mask (H, W), with its holes filled and no strings or rods."""
    strong = difference > settings.outline * np.quantile(difference[rough], 0.75)
    mask = strong & ndimage.binary_dilation(rough, iterations=RIM)
    mask = ndimage.binary_fill_holes(mask | ndimage.binary_closing(mask, iterations=2))
    depth = ndimage.distance_transform_edt(mask)
    radius = settings.outline * depth.max()
    labels, count = ndimage.label(mask & (ndimage.distance_transform_edt(depth <= radius) <= radius + 0.5))
    return labels == np.bincount(labels.ravel())[1:].argmax() + 1 if count else rough


def softened(mask: np.ndarray) -> np.ndarray:
    """Turn a mask into an opacity with a soft edge."""
    opacity = ndimage.gaussian_filter(mask.astype(float), SOFTNESS)
    opacity /= min(opacity.max() / CORE_OPACITY, 1)  # the smallest object has a core too
    return np.where(opacity < FAINT, 0, opacity)


def crop(frame: np.ndarray, pose: np.ndarray, side: int) -> np.ndarray:
    """Cut what lies around a pose from a uint8 frame, turned upright, as (side, side, C)."""
    image = np.empty((side, side, frame.shape[2]), np.uint8)
    kernels.resample(frame, pose, image)
    return image
