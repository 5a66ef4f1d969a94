"""The camera's part of a recording: how a source's frames become a clip's, and how coordinates lead back to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import cv2
import numpy as np
from PIL import Image

from stove_pl.config.limits import LARGEST_SIDE, SMALLEST_SIDE
from stove_pl.errors import StoveError
from stove_pl.numerics.projective import mapped

Box = tuple[float, float, float, float]  # x, y, width and height
NO_PICTURE = (0, 0)  # the size of a source that is a table of tracks, whose own units stand for its pixels
ROUNDING = 1e-6  # pixels
UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


@dataclass(frozen=True)
class Framing:
    """A clip shows the `crop` of a plane. That is the source's own, or with `corners` a table seen from above."""

    source: tuple[int, int]  # width and height
    crop: Box
    scale: float  # a clip's pixels for each of the plane's, the same on both axes
    corners: tuple[float, ...] = ()  # of the table in the source: x, y, x, y, ...
    table: tuple[float, ...] = ()  # its width and height in the plane
    ignored: tuple[float, ...] = ()  # boxes of the source that are painted over, one after the other
    metres: float = 0.0  # the length of one coordinate, if it is known

    @classmethod
    def whole(cls, size: tuple[int, int]) -> Self:
        """Give the framing that leaves frames of this width and height as they are."""
        return cls(size, (0, 0, *size), 1)

    @classmethod
    def of(cls, source: tuple[int, int], crop: Box | None, longer_side: int, **others: Any) -> Self:
        """Scale the crop to `longer_side` pixels. Its other side is trimmed to whole pixels, never stretched."""
        x, y, width, height = crop or (0, 0, *source)
        if not others.get("corners") and (x + width > source[0] or y + height > source[1]):
            raise StoveError(f"the crop leaves the frame of {source[0]} x {source[1]} pixels; give X,Y,W,H within it")
        scale = longer_side / max(width, height)
        columns, rows = (int(side * scale + ROUNDING) for side in (width, height))
        if min(columns, rows) < SMALLEST_SIDE:
            raise StoveError(f"frames of {columns} x {rows} are too small; each side needs {SMALLEST_SIDE} pixels")
        return cls(source, (x, y, min(columns / scale, width), min(rows / scale, height)), scale, **others)

    @property
    def size(self) -> tuple[int, int]:
        """Give the width and height of a clip's frames."""
        return round(self.crop[2] * self.scale), round(self.crop[3] * self.scale)

    @property
    def is_table(self) -> bool:
        """Tell whether its source is a table of tracks, so that its frames are only sketches."""
        return self.source == NO_PICTURE

    @property
    def coordinate(self) -> float:
        """Give the length of one coordinate, in the plane's pixels."""
        return max(self.crop[2:]) / 2

    def to_pixels(self, positions: np.ndarray) -> np.ndarray:
        """Map a clip's coordinates (..., 2) to the source's pixels, counted from its top left corner."""
        return mapped(self._slant(), self.in_plane(positions))

    def from_pixels(self, pixels: np.ndarray) -> np.ndarray:
        """Map the source's pixels (..., 2) to a clip's coordinates."""
        return (mapped(np.linalg.inv(self._slant()), pixels) - self._middle()) / self.coordinate

    def in_plane(self, positions: np.ndarray) -> np.ndarray:
        """Map a clip's coordinates (..., 2) to the plane's pixels."""
        return self._middle() + positions * self.coordinate

    def in_frames(self, pixels: np.ndarray) -> np.ndarray:
        """Map the source's pixels (..., 2) to those of a clip's frames."""
        return mapped(self._from_source(), pixels)

    def shows(self, other: "Framing") -> bool:
        """Tell whether its frames hold all that those of `other` show, to within one of their pixels."""
        edge = np.array(other.crop[2:]) / max(other.crop[2:])
        corners = other.to_pixels((2 * UNIT_SQUARE - 1) * edge)
        corners = self.in_frames(corners if self.corners else corners.clip(0, self.source))
        return bool((corners >= -1).all() and (corners <= np.add(self.size, 1)).all())

    def after(self, held: "Framing") -> "Framing":
        """Compose this framing of the frames that `held` cuts with `held`, into a framing of the source of `held`."""
        to_source = held._to_source(held.scale)
        corners, table, origin = held.corners, held.table, held.crop[:2]
        if self.corners:
            corners = tuple(mapped(to_source, np.reshape(self.corners, (4, 2))).ravel().tolist())
            table, origin = tuple(side / held.scale for side in self.table), (0, 0)
        x, y, width, height = (np.array(self.crop) / held.scale + (*origin, 0, 0)).tolist()
        ignored = [edge for box in np.reshape(self.ignored, (-1, 4)) for edge in _mapped_box(to_source, box)]
        crop, scale = (x, y, width, height), self.scale * held.scale
        return Framing(held.source, crop, scale, corners, table, (*held.ignored, *ignored), self.metres)

    def apply(self, frame: np.ndarray, held: "Framing | None" = None) -> np.ndarray:
        """Cut a clip's frame from a uint8 frame (H, W, C) of the source, or from one that `held` has cut from it.

        Nothing outside the crop bleeds into it.
        """
        held = held or self.whole(self.source)
        if self == held:
            return frame
        frame, origin = self._painted(frame, held), held.crop[:2]
        if (self.corners, self.table) != (held.corners, held.table):
            frame, origin = self._rectified(frame, held), self.crop[:2]
        x, y, width, height = ((np.array(self.crop) - (*origin, 0, 0)) * held.scale).clip(min=0).tolist()
        left, top = int(x + ROUNDING), int(y + ROUNDING)
        frame = frame[top : int(np.ceil(y + height - ROUNDING)), left : int(np.ceil(x + width - ROUNDING))]
        if frame.shape[1::-1] == self.size and np.isclose(self.scale, held.scale):
            return frame
        if max(self.size) > LARGEST_SIDE:  # no model reads such frames, and this is many times quicker
            zoom, (columns, rows) = self.scale / held.scale, self.size
            return np.atleast_3d(cv2.resize(frame, None, None, zoom, zoom, cv2.INTER_AREA))[:rows, :columns]
        image = _image(frame)
        box = max(x - left, 0), max(y - top, 0), min(x - left + width, image.width), min(y - top + height, image.height)
        return np.atleast_3d(np.asarray(image.resize(self.size, Image.Resampling.BILINEAR, box)))

    def _middle(self) -> np.ndarray:
        return np.array(self.crop[:2]) + np.array(self.crop[2:]) / 2

    def _slant(self) -> np.ndarray:
        """Give the homography (3, 3) from the plane to the source's pixels."""
        return homography(self.corners) / (*self.table, 1) if self.corners else np.eye(3)

    def _to_source(self, scale: float) -> np.ndarray:
        """Give the homography (3, 3) to the source's pixels from those of the crop at this scale."""
        x, y = self.crop[:2]
        return self._slant() @ np.array([[1 / scale, 0, x], [0, 1 / scale, y], [0, 0, 1]])

    def _from_source(self) -> np.ndarray:
        return np.linalg.inv(self._to_source(self.scale))

    def _rectified(self, frame: np.ndarray, held: "Framing") -> np.ndarray:
        """Give the crop, at the scale of the frame that it is taken from."""
        width, height = (int(np.ceil(side * held.scale)) for side in self.crop[2:])
        back = held._from_source() @ self._to_source(held.scale)
        warp = (back / back[2, 2]).ravel()[:8].tolist()
        above = _image(frame).transform((width, height), Image.Transform.PERSPECTIVE, warp, Image.Resampling.BILINEAR)
        return np.atleast_3d(np.asarray(above))

    def _painted(self, frame: np.ndarray, held: "Framing") -> np.ndarray:
        """Paint over those of the ignored boxes that `held` has not painted already."""
        boxes, done = (set(map(tuple, np.reshape(framing.ignored, (-1, 4)).tolist())) for framing in (self, held))
        frame = frame.copy() if boxes - done else frame
        for box in boxes - done:
            x, y, width, height = _mapped_box(held._from_source(), np.array(box))
            left, top, right, bottom = np.round([x, y, x + width, y + height]).astype(int).clip(min=0)
            frame[top:bottom, left:right] = 0
        return frame


def _mapped_box(homography: np.ndarray, box: np.ndarray) -> list[float]:
    """Give the upright box around the image of another one."""
    corners = mapped(homography, box[:2] + UNIT_SQUARE * box[2:])
    return [*corners.min(0).tolist(), *np.ptp(corners, axis=0).tolist()]


def _image(frame: np.ndarray) -> Image.Image:
    return Image.fromarray(frame[..., 0] if frame.shape[2] == 1 else frame)


def homography(corners: Sequence[float]) -> np.ndarray:
    """Give the matrix (3, 3) that takes the unit square to four corners, given as x, y, x, y, ..."""
    rows = []
    for (u, v), (x, y) in zip(UNIT_SQUARE, np.reshape(corners, (4, 2)), strict=True):
        rows += [[u, v, 1, 0, 0, 0, -u * x, -v * x], [0, 0, 0, u, v, 1, -u * y, -v * y]]
    return np.append(np.linalg.solve(rows, np.array(corners, float)), 1).reshape(3, 3)


def rectangle(corners: Sequence[float], source: tuple[int, int], sides: Sequence[float]) -> tuple[float, float]:
    """Give the rectangle's width and height seen from above, with the area that it has in the source's pixels.

    Unless its `sides` are known, the lens is taken to be a phone's, whose focal length is the frame's longer side.
    """
    points = np.reshape(corners, (4, 2))
    edges = np.roll(points, -1, axis=0) - points
    turns = edges[:, 0] * np.roll(edges[:, 1], -1) - edges[:, 1] * np.roll(edges[:, 0], -1)
    if (turns <= 0).any():
        raise StoveError("the corners do not go clockwise around a table; start at its top left, then the top right")
    if not sides:
        camera = np.array([[max(source), 0, source[0] / 2], [0, max(source), source[1] / 2], [0, 0, 1]])
        sides = np.linalg.norm(np.linalg.solve(camera, homography(corners))[:, :2], axis=0).tolist()
    scale = np.sqrt(turns.sum() / 4 / np.prod(sides))
    return float(scale * sides[0]), float(scale * sides[1])
