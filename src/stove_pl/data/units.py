"""The units in which lengths and times are given to users."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stove_pl.data.framing import Framing
from stove_pl.models import VideoModel


@dataclass(frozen=True)
class Units:
    """Metres and seconds for a calibrated video, and otherwise its source's pixels and frames."""

    length: float  # of one coordinate
    time: float  # of one of the model's steps
    length_name: str
    time_name: str
    framing: Framing

    @classmethod
    def of(cls, model: VideoModel, calibrated: bool = True) -> Self:
        stored, size = model.provenance and model.provenance.framing, (model.spec.width, model.spec.height)
        return cls.under(Framing(**stored) if stored else Framing(size, (0, 0, *size), 1), calibrated)

    @classmethod
    def under(cls, framing: Framing, calibrated: bool = True) -> Self:
        frames = framing.stride or framing.skip
        if not (calibrated and framing.metres):
            return cls(max(framing.crop[2:]) / 2, frames, "px", "frame", framing)
        if not framing.frame_rate:
            return cls(framing.metres, frames, "m", "frame", framing)
        return cls(framing.metres, frames / framing.frame_rate, "m", "s", framing)

    def place(self, positions: np.ndarray) -> np.ndarray:
        """From coordinates (..., 2). They are counted from the top left of the source, or of a table with corners."""
        if self.length_name == "px":
            return self.framing.to_pixels(positions)
        corner, sides = np.array(self.framing.crop[:2]), np.array(self.framing.crop[2:])
        return (positions + (2 * corner + sides) / sides.max()) * self.length
