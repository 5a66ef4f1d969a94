"""The units in which lengths and times are given to users."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stove_pl.data.framing import Framing
from stove_pl.data.recording import Recording


@dataclass(frozen=True)
class Units:
    """Metres and seconds for a calibrated video, and otherwise its source's pixels and frames."""

    length: float  # of one coordinate
    time: float  # of one of the model's steps
    length_name: str
    time_name: str
    framing: Framing

    @classmethod
    def of(cls, recording: Recording, calibrated: bool = True) -> Self:
        framing, timing = recording.framing, recording.timing
        if not (calibrated and framing.metres):
            return cls(framing.coordinate, timing.stride, "px", "frame", framing)
        if not timing.step:
            return cls(framing.metres, timing.stride, "m", "frame", framing)
        return cls(framing.metres, timing.step, "m", "s", framing)

    def place(self, positions: np.ndarray) -> np.ndarray:
        """From coordinates (..., 2). They are counted from the top left of the source, or of a table with corners."""
        if self.length_name == "px":
            return self.framing.to_pixels(positions)
        return self.framing.in_plane(positions) / self.framing.coordinate * self.length
