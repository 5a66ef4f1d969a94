"""How the frames of a source video become a clip's, and how coordinates lead back to its pixels."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from PIL import Image

from stove_pl.config.limits import LARGEST_SIDE, SMALLEST_SIDE
from stove_pl.data.perspective import homography
from stove_pl.errors import StoveError
from stove_pl.models.laws.slant import mapped

Box = tuple[float, float, float, float]  # x, y, width and height, in the source's pixels


@dataclass(frozen=True)
class Framing:
    source: tuple[int, int]  # width and height
    crop: Box  # with `corners`, it is the whole of their rectangle, seen from above
    scale: float  # a clip's pixels for each of the source's, the same on both axes
    skip: int = 1  # every so many frames are kept
    corners: tuple[float, ...] = ()  # of a rectangle whose perspective is taken out: x, y, x, y, ...
    ignored: tuple[float, ...] = ()  # boxes that are painted over, one after the other
    metres: float = 0.0  # the length of one coordinate, if it is known
    frame_rate: float = 0.0  # the source's frames a second, if they are known
    stride: float = 0.0  # the source's frames for each of a clip's, if that is not `skip`, as where repeats are dropped
    slowed: float = 1.0  # the source's seconds for each true one, as in slow motion

    @classmethod
    def of(cls, source: tuple[int, int], crop: Box | None, longer_side: int, skip: int, **others: Any) -> Self:
        """Scale the crop to `longer_side` pixels. Its other side is trimmed to whole pixels, never stretched."""
        x, y, width, height = crop or (0, 0, *source)
        if not others.get("corners") and (x + width > source[0] or y + height > source[1]):
            raise StoveError(f"the crop leaves the frame of {source[0]} x {source[1]} pixels; give X,Y,W,H within it")
        if longer_side > LARGEST_SIDE:
            raise StoveError(f"--size can be at most {LARGEST_SIDE}; objects need only be about 8 pixels wide")
        scale = longer_side / max(width, height)
        columns, rows = (int(side * scale + 1e-6) for side in (width, height))
        if min(columns, rows) < SMALLEST_SIDE:
            raise StoveError(f"frames of {columns} x {rows} are too small; each side needs {SMALLEST_SIDE} pixels")
        return cls(source, (x, y, min(columns / scale, width), min(rows / scale, height)), scale, skip, **others)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self | None:
        """From an array for each field, of which a file of format 1 has the first four."""
        known: dict[str, Any] = {f.name: arrays[f.name].tolist() for f in fields(cls) if f.name in arrays}
        if not {"source", "crop", "scale", "skip"} <= set(known):
            return None
        known |= {name: tuple(value) for name, value in known.items() if isinstance(value, list)}
        return cls(**known)

    @property
    def size(self) -> tuple[int, int]:
        """The width and height of a clip's frames."""
        return round(self.crop[2] * self.scale), round(self.crop[3] * self.scale)

    def apply(self, frame: np.ndarray) -> np.ndarray:
        """Crop and scale a uint8 frame (H, W, C). Nothing outside the crop bleeds into it."""
        (x, y, width, height), size = self.crop, self.size
        left, top = int(x), int(y)
        frame = self._from_above(self._painted(frame))[top : int(np.ceil(y + height)), left : int(np.ceil(x + width))]
        if frame.shape[1::-1] == size and self.scale == 1:
            return frame
        image = _image(frame)
        box = x - left, y - top, min(x - left + width, image.width), min(y - top + height, image.height)
        return np.atleast_3d(np.asarray(image.resize(size, Image.Resampling.BILINEAR, box)))

    def to_pixels(self, positions: np.ndarray) -> np.ndarray:
        """From a clip's coordinates (..., 2) to the source's pixels, counted from its top left corner."""
        corner, sides = np.array(self.crop[:2]), np.array(self.crop[2:])
        flat = corner + sides / 2 + positions * sides.max() / 2
        return mapped(self._slant(), flat) if self.corners else flat

    def from_pixels(self, pixels: np.ndarray) -> np.ndarray:
        corner, sides = np.array(self.crop[:2]), np.array(self.crop[2:])
        flat = mapped(np.linalg.inv(self._slant()), pixels) if self.corners else pixels
        return (flat - corner - sides / 2) * 2 / sides.max()

    def _slant(self) -> np.ndarray:
        """From the rectangle seen from above to the source's pixels."""
        return homography(self.corners) / (*self.crop[2:], 1)

    def _from_above(self, frame: np.ndarray) -> np.ndarray:
        if not self.corners:
            return frame
        size = tuple(int(np.ceil(side)) for side in self.crop[2:])
        slant = self._slant().ravel()[:8].tolist()
        above = _image(frame).transform(
            (size[0], size[1]), Image.Transform.PERSPECTIVE, slant, Image.Resampling.BILINEAR
        )
        return np.atleast_3d(np.asarray(above))

    def _painted(self, frame: np.ndarray) -> np.ndarray:
        frame = frame.copy() if self.ignored else frame
        for x, y, width, height in np.reshape(self.ignored, (-1, 4)).round().astype(int):
            frame[y : y + height, x : x + width] = 0
        return frame


def _image(frame: np.ndarray) -> Image.Image:
    return Image.fromarray(frame[..., 0] if frame.shape[2] == 1 else frame)
