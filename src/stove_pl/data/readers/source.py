"""One video, wherever it comes from: what its header says, and a stream of its frames."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from stove_pl.data.framing import Framing
from stove_pl.data.recording import Recording
from stove_pl.errors import StoveError
from stove_pl.runtime.frames import frame_by_frame

MOST_PIXELS = 8192**2  # of one frame
LONGEST_SOURCE = 5_000_000  # frames
NARROW = 1 / 8  # of the range of its bits: a video that uses less is stretched


class Frame(NamedTuple):
    pixels: np.ndarray  # uint8 (H, W, 1) or (H, W, 3)
    number: int  # in the source, from 0
    time: float = math.nan  # in seconds since the source's first frame, if it tells


@dataclass(frozen=True)
class Source:
    """A source is one video that has been opened. Each call of `stream` reads its frames from the start."""

    name: str
    size: tuple[int, int]  # width and height, as it is shown
    count: int | None  # of frames, if the header tells
    stream: Callable[[], Iterator[Frame]]
    rate: float | None = None  # frames a second
    known: dict[str, np.ndarray] = field(default_factory=dict)  # this clip's part of the other arrays of `Clips`
    is_clip: bool = False  # whether it is one take already, as in a clips file
    # Of a clip that was imported, whose frames' numbers and times are those of the video that it came from:
    recording: Recording | None = None
    clock_times: np.ndarray | None = None  # (T), in true seconds
    video: tuple[str, int] | None = None  # its file and the video's index there, which the takes of one video share

    def __post_init__(self) -> None:
        check_limits(self.name, self.size, self.count or 0)

    @property
    def framing(self) -> Framing:
        """Tell how its frames were cut from the first source, which may be itself."""
        return self.recording.framing if self.recording else Framing.whole(self.size)

    @property
    def is_table(self) -> bool:
        """Tell whether its frames only sketch the tracks that it knows."""
        return self.framing.is_table

    def unframed(self) -> Self:
        """Forget that its frames were cut from others, but keep their times."""
        return replace(self, recording=self.recording and replace(self.recording, framing=Framing.whole(self.size)))

    def frames(self) -> Iterator[np.ndarray]:
        return (frame.pixels for frame in self.stream())


def check_limits(name: str, size: tuple[int, int], frames: int) -> None:
    """Refuse a source whose frames are too large or too many."""
    if size[0] * size[1] > MOST_PIXELS:
        raise StoveError(
            f"{name} has frames of {size[0]} x {size[1]}, beyond the limit of 8192 x 8192 pixels; shrink it first"
        )
    if frames > LONGEST_SOURCE:
        raise StoveError(f"{name} has more than the limit of {LONGEST_SOURCE:,} frames; cut it first")


@dataclass(frozen=True)
class Selection:
    """A selection says which frames of a source are wanted, and how they are to be timed."""

    start: int = 0  # the source's number of the first
    length: int | None = None  # at most so many, after skipping
    skip: int = 1  # every so many pictures are kept
    keep: tuple[str, ...] = ()  # of CHECKS: what is not to be looked for
    rate: float | None = None  # the pictures that the camera took in a second, if the user says so

    def frames(self, source: Source, label: str) -> Iterator[tuple[int, Frame]]:
        """Give the frames with their indices in the source. Those that will be skipped are still among them."""
        wanted = ((index, frame) for index, frame in enumerate(source.stream()) if frame.number >= self.start)
        return frame_by_frame(islice(wanted, self._most), label, self.count(source) or None)

    def count(self, source: Source) -> int:
        """Count the `frames`, as far as the header tells."""
        return len(range(source.count or 0)[self.start :][: self._most])

    @property
    def _most(self) -> int | None:
        return None if self.length is None else min((self.length - 1) * self.skip + 1, sys.maxsize)


@dataclass(frozen=True)
class Levels:
    """These are the values of black and white, which all frames of a video share."""

    black: float = 0
    white: float = 255

    @classmethod
    def of_sensor(cls, low: float, high: float) -> Self:
        """Choose a sensor's levels. 10 or 12 bits fill only the lowest of 16, and a thermal camera a narrow band."""
        white = max(2 ** int(high).bit_length() - 1, 255)
        return cls(low, high) if white > 255 and 0 < high - low < NARROW * white else cls(0, white)

    def as_bytes(self, values: np.ndarray) -> np.ndarray:
        if values.dtype == np.uint8 and self == Levels():
            return values
        shares = (values.astype(np.float64) - self.black) / (self.white - self.black)
        return (255 * shares).round().clip(0, 255).astype(np.uint8)
