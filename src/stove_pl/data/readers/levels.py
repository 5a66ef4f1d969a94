"""From a camera's 16-bit values to 8 bits."""

from dataclasses import dataclass
from typing import Self

import numpy as np

NARROW = 1 / 8  # of the range of its bits: a video that uses less is stretched


@dataclass(frozen=True)
class Levels:
    """The values of black and white, which all frames of a video share."""

    black: float = 0
    white: float = 255

    @classmethod
    def of_sensor(cls, low: float, high: float) -> Self:
        """A sensor of 10 or 12 bits fills only the lowest of 16, and a thermal camera only a narrow band."""
        white = max(2 ** int(high).bit_length() - 1, 255)
        return cls(low, high) if white > 255 and 0 < high - low < NARROW * white else cls(0, white)

    def as_bytes(self, values: np.ndarray) -> np.ndarray:
        if values.dtype == np.uint8 and self == Levels():
            return values
        shares = (values.astype(np.float64) - self.black) / (self.white - self.black)
        return (255 * shares).round().clip(0, 255).astype(np.uint8)
