"""How the frames of a source video become a clip's, and how coordinates lead back to its pixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from PIL import Image

from stove_pl.config.limits import LARGEST_SIDE, SMALLEST_SIDE
from stove_pl.errors import StoveError

Box = tuple[float, float, float, float]  # x, y, width and height, in the source's pixels


@dataclass(frozen=True)
class Framing:
    source: tuple[int, int]  # width and height
    crop: Box
    scale: float  # a clip's pixels for each of the source's, the same on both axes
    skip: int = 1  # every so many frames are kept

    @classmethod
    def of(cls, source: tuple[int, int], crop: Box | None, longer_side: int, skip: int) -> Self:
        """Scale the crop to `longer_side` pixels. Its other side is trimmed to whole pixels, never stretched."""
        x, y, width, height = crop or (0, 0, *source)
        if x + width > source[0] or y + height > source[1]:
            raise StoveError(f"the crop leaves the frame of {source[0]} x {source[1]} pixels; give X,Y,W,H within it")
        if longer_side > LARGEST_SIDE:
            raise StoveError(f"--size can be at most {LARGEST_SIDE}; objects need only be about 8 pixels wide")
        scale = longer_side / max(width, height)
        columns, rows = (int(side * scale + 1e-6) for side in (width, height))
        if min(columns, rows) < SMALLEST_SIDE:
            raise StoveError(f"frames of {columns} x {rows} are too small; each side needs {SMALLEST_SIDE} pixels")
        return cls(source, (x, y, min(columns / scale, width), min(rows / scale, height)), scale, skip)

    @classmethod
    def from_arrays(cls, source: np.ndarray, crop: np.ndarray, scale: np.ndarray, skip: np.ndarray) -> Self:
        (width, height), (x, y, across, down) = map(int, source), map(float, crop)
        return cls((width, height), (x, y, across, down), float(scale), int(skip))

    @property
    def size(self) -> tuple[int, int]:
        """The width and height of a clip's frames."""
        return round(self.crop[2] * self.scale), round(self.crop[3] * self.scale)

    def apply(self, frame: np.ndarray) -> np.ndarray:
        """Crop and scale a uint8 frame (H, W, C). Nothing outside the crop bleeds into it."""
        (x, y, width, height), size = self.crop, self.size
        left, top = int(x), int(y)
        frame = frame[top : int(np.ceil(y + height)), left : int(np.ceil(x + width))]
        if frame.shape[1::-1] == size and self.scale == 1:
            return frame
        image = Image.fromarray(frame[..., 0] if frame.shape[2] == 1 else frame)
        box = x - left, y - top, min(x - left + width, image.width), min(y - top + height, image.height)
        return np.atleast_3d(np.asarray(image.resize(size, Image.Resampling.BILINEAR, box)))

    def to_pixels(self, positions: np.ndarray) -> np.ndarray:
        """From a clip's coordinates (..., 2) to the source's pixels, counted from its top left corner."""
        corner, sides = np.array(self.crop[:2]), np.array(self.crop[2:])
        return corner + sides / 2 + positions * sides.max() / 2

    def from_pixels(self, pixels: np.ndarray) -> np.ndarray:
        return (pixels - self.to_pixels(np.zeros(2))) * 2 / max(self.crop[2:])
