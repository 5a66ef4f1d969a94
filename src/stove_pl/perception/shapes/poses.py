"""The pose of a shape of one flat colour, in each of some frames: by a search, and then by aligning its edges."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
import shapely

from stove_pl.numerics.outlines import Outline, as_complex, as_pairs
from stove_pl.perception.flat_colours import SAME, has_colour, shows_background

FEWEST = 4  # pixels of its colour that show a shape
WHOLE = 0.85  # of its pixels; with fewer in view, their centroid is too far from its own
PROFILE = np.linspace(-2, 2, 9)  # pixels across an edge, from within
PROBES = 64  # points along the outline
INNER_POINTS = 120  # points within it
ROUNDS = 4  # of Gauss-Newton
DAMPING = 0.05  # on the diagonal of its normal matrix
OUTLIER = 0.3  # pixels by which an edge may be off before it counts less
TRUSTED = 0.4  # of a shape must show, for its pose to be taken
MOST_ROWS = 32_000  # of frames that are stacked for OpenCV
OUTSIDE = 0.3  # the most coverage at the outer end of a profile
OVERSHOOT = 0.6  # the most by which a coverage may differ from one half


class Poses(NamedTuple):
    """These are the poses of one shape in N frames."""

    places: np.ndarray  # (N) complex, in pixels from the top left corner; NaN where none of it shows
    angles: np.ndarray  # (N)
    visible: np.ndarray  # (N): the share of it that shows
    misfits: np.ndarray  # (N): of its edges, in pixels


@dataclass(frozen=True, eq=False)
class Shape:
    """A shape is a rigid body of one flat colour."""

    outline: Outline
    colour: np.ndarray  # (C), from 0 to 255
    pixels: float  # how many have just that colour, when all of it shows

    @property
    def radius(self) -> float:
        """Give the radius of a disc with its area."""
        return math.sqrt(self.outline.polygon.area / math.pi)

    def poses(self, frames: np.ndarray, background: np.ndarray, rough: np.ndarray | None = None) -> Poses:
        """Find it in uint8 frames (N, H, W, C), before a background (H, W, C).

        Unless its colour is its own, it needs its `rough` place, angle and visible share (N, 3).
        """
        rough = self._rough(frames, background) if rough is None else rough
        at_once, visible = max(MOST_ROWS // max(frames.shape[1], PROBES), 1), rough[:, 2].real
        parts = [
            self._aligned(frames[part].astype(np.float32), background, rough[part, 0], rough[part, 1].real)
            for part in (slice(first, first + at_once) for first in range(0, len(frames), at_once))
        ]
        places, angles, misfits = map(np.concatenate, zip(*parts, strict=True))
        return Poses(np.where(visible > 0, places, np.nan), angles, visible, misfits)

    def _rough(self, frames: np.ndarray, background: np.ndarray) -> np.ndarray:
        rows = []
        for frame in frames:
            count = np.count_nonzero(mask := has_colour(frame, self.colour))
            visible = (count >= FEWEST) * count / self.pixels
            rows.append((*self._searched(frame, mask, visible, background), visible))
        return np.array(rows, complex)

    @cached_property
    def _inner(self) -> np.ndarray:
        """Give points within it, of which half lie near the outline."""
        polygon, spacing = self.outline.polygon, math.sqrt(2 * self.outline.polygon.area / INNER_POINTS)
        axis = np.arange(-self.outline.reach, self.outline.reach, spacing)
        grid, (probes, normals) = (axis + 1j * axis[:, None]).ravel(), self._probes
        return np.append(grid[shapely.contains_xy(polygon, grid.real, grid.imag)], probes - normals)

    @cached_property
    def _probes(self) -> tuple[np.ndarray, np.ndarray]:
        """Give points along the outline, but not at its corners, and their outward normals."""
        ring = self.outline.ring
        way = np.append(0, np.abs(np.diff(ring)).cumsum())
        at = (np.arange(PROBES) + 0.5) * way[-1] / PROBES
        edge = way.searchsorted(at) - 1
        along = np.diff(ring)[edge] / np.diff(way)[edge]
        to_corner = np.minimum(at - way[edge], way[edge + 1] - at)
        kept = to_corner >= min(1.0, np.median(to_corner))
        return (ring[edge] + along * (at - way[edge]))[kept], -1j * along[kept]

    def _searched(self, frame: np.ndarray, mask: np.ndarray, visible: float, background: np.ndarray) -> tuple:
        """Give the pose that covers the most of its colour and the least of the background. Others may occlude it."""
        rows, columns = mask.nonzero()
        place, outline = complex(columns.mean() + 0.5, rows.mean() + 0.5) if len(rows) else 0j, self.outline
        if not len(rows) or (visible > WHOLE and not outline.corners):
            return place, 0.0
        scores = np.pad(mask.astype(np.int8) - shows_background(frame, background), 1)
        angles = np.arange(0, 2 * math.pi / outline.symmetry, 1 / outline.reach) if outline.corners else np.zeros(1)
        for reach, count in [(0.0, 1)] if visible > WHOLE else [(0.75 * outline.reach, 9), (outline.reach / 6, 5)]:
            axis = np.linspace(-reach, reach, count)
            places = place + (axis + 1j * axis[:, None]).ravel()
            points = places[:, None, None] + np.exp(1j * angles)[:, None] * self._inner + (1 + 1j)
            x = points.real.astype(int).clip(0, scores.shape[1] - 1)
            y = points.imag.astype(int).clip(0, len(scores) - 1)
            best, turn = np.unravel_index(scores[y, x].sum(-1).argmax(), points.shape[:2])
            place = complex(places[best])
        return place, angles[turn]

    def _aligned(self, frames: np.ndarray, background: np.ndarray, places: np.ndarray, angles: np.ndarray) -> tuple:
        """Move the outline onto the edges that face the background, as RAPiD does (Harris and Stennett, 1990)."""
        probes, normals = self._probes
        reach, turns = self.outline.reach, bool(self.outline.corners)
        for _ in range(ROUNDS):
            arms, across = (np.exp(1j * angles)[:, None] * own for own in (probes, normals))
            offsets, is_clear = self._edges(frames, background, places[:, None] + arms, across)
            levers = turns * (arms.conj() * across).imag / reach
            jacobian = np.concatenate([as_pairs(across), levers[..., None]], axis=-1)
            weighted = (is_clear / np.maximum(np.abs(offsets) / OUTLIER, 1))[..., None] * jacobian
            normal_matrix = weighted.swapaxes(1, 2) @ jacobian + DAMPING * np.eye(3)
            change = np.linalg.solve(normal_matrix, weighted.swapaxes(1, 2) @ offsets[..., None])[..., 0]
            places, angles = places + as_complex(change[:, :2]), angles + change[:, 2] / reach
        return places, angles, np.abs(is_clear * offsets).sum(1) / is_clear.sum(1).clip(min=1)

    def _edges(
        self, frames: np.ndarray, background: np.ndarray, points: np.ndarray, normals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Measure how far out its edge lies from points (N, P), by the coverage across it, and if that is in view."""
        count, height, width, channels = frames.shape
        at = points[..., None] + PROFILE * normals[..., None] - (0.5 + 0.5j)
        is_within = ((at.real >= 0) & (at.real <= width - 1) & (at.imag >= 0) & (at.imag <= height - 1)).all(-1)

        def sampled(image: np.ndarray, rows: np.ndarray) -> np.ndarray:
            x, y = (own.reshape(count, -1).astype(np.float32) for own in (at.real, rows))
            return cv2.remap(image, x, y, cv2.INTER_LINEAR).reshape(*at.shape, channels)

        behind = sampled(background.astype(np.float32), at.imag)
        stacked_rows = at.imag + height * np.arange(count)[:, None, None]
        shown = sampled(frames.reshape(-1, width, channels), stacked_rows) - behind
        contrast = self.colour.astype(np.float32) - behind
        coverage = (shown * contrast).sum(-1) / (np.square(contrast).sum(-1) + 1e-6)
        is_third_colour = np.abs(shown - coverage[..., None] * contrast).max((2, 3)) > SAME
        is_even = np.abs(behind - behind[:, :, :1]).max((2, 3)) < SAME
        width_covered = (coverage[..., 1:] + coverage[..., :-1]).sum(-1) * (PROFILE[1] - PROFILE[0]) / 2
        is_edge = (coverage[..., -1] < OUTSIDE) & (np.abs(coverage - 0.5).max(-1) < OVERSHOOT)
        return width_covered + PROFILE[0], is_within & is_even & ~is_third_colour & is_edge


def followed(poses: Poses, outline: Outline, shape: tuple[int, ...]) -> Poses:
    """Make a track of a shape's poses. Its angle goes on smoothly, and where it is occluded, it goes straight."""
    time, period = np.arange(len(poses.places)), 2 * math.pi / outline.symmetry
    if not len(sure := np.flatnonzero(poses.visible > min(TRUSTED, poses.visible.max() / 2))):
        return poses
    angles, spin = poses.angles[sure], 0.0
    for index, gap in enumerate(np.diff(sure), 1):
        angles[index] -= period * round((angles[index] - angles[index - 1] - gap * spin) / period)
        spin = (spin + (angles[index] - angles[index - 1]) / gap) / 2
    places = np.interp(time, sure, poses.places[sure])
    pixels = as_pairs(places)
    is_at_border = ((pixels < outline.reach) | (pixels > np.subtract(shape[::-1], outline.reach))).any(1)
    is_gone = is_at_border & (poses.visible == 0)
    return poses._replace(places=np.where(is_gone, np.nan * (1 + 1j), places), angles=np.interp(time, sure, angles))
