"""The one record of where and when some clips lie in the video that they were cut from.

The reader makes it, clips files and checkpoints store it, and all that reports a position or a time goes through it.
The number and the time of each single frame are among the arrays of `Clips`, so that they are cut with the frames.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from stove_pl.data.framing import Framing
from stove_pl.data.takes import CHECKS
from stove_pl.formats.recordings import upgrade_recording

if TYPE_CHECKING:
    from stove_pl.models import VideoModel

SAME_RATE = 0.002  # rates that differ by a smaller share count as one, as 29.97 and 30 do


@dataclass(frozen=True)
class Timing:
    """It says how a clip's steps relate to the source's frames and to true time.

    Where the rates differ, the source's frames are those at the start of the first video.
    """

    skip: int = 1  # every so many of the source's pictures are kept; a repeated frame is no new picture
    stride: float = 1.0  # the source's frames in one step
    frame_rate: float = 0.0  # the source's frames in a true second, if they are known
    slowed: float = 1.0  # the source's seconds in a true one, as in slow motion
    resampled: bool = False  # whether some frames lie between the steps, since their own rate is another
    keep: tuple[str, ...] = ()  # those of CHECKS that were turned off

    @property
    def step(self) -> float:
        """Give the true seconds of one step, or 0 if they are not known."""
        return self.stride / self.frame_rate if self.frame_rate else 0.0

    def differs_from(self, other: "Timing") -> bool:
        """Tell whether both know their step, and it is not the same."""
        return bool(self.step and other.step and abs(self.step / other.step - 1) > SAME_RATE)


class TakeRange(NamedTuple):
    """It says where a take lies: the index of its video, and that video's numbers of its first and last frames."""

    video: int
    first: int
    last: int


@dataclass(frozen=True)
class Recording:
    """A recording says where (`framing`) and when (`timing`, `takes`) clips lie in their source."""

    framing: Framing
    timing: Timing = field(default_factory=Timing)
    takes: tuple[TakeRange, ...] = ()

    @classmethod
    def of(cls, model: "VideoModel") -> Self:
        """Give the recording of a model's training clips. Clips that were cut from no video are their own source."""
        known = model.provenance
        stored = None if known is None else cls.from_plain(known.recording or {})
        if known is None or stored is None:
            return cls(Framing.whole((model.spec.width, model.spec.height)))
        keep = kept_checks(*stored.timing.keep, *known.config.data.video.keep)
        return replace(stored, timing=replace(stored.timing, keep=keep))

    def as_plain(self) -> dict[str, Any]:
        """Give it as numbers and tuples of numbers, under the `NAMES` that docs/reference/formats.md explains."""
        kept = tuple(check in self.timing.keep for check in CHECKS)
        return asdict(self.framing) | asdict(self.timing) | {"keep": kept, "takes": tuple(map(tuple, self.takes))}

    @classmethod
    def from_plain(cls, stored: Mapping[str, Any]) -> Self | None:
        """Read what any release has stored, as numbers or as arrays. Format 1 has only the `FIRST_NAMES`."""
        if not set(stored) >= FIRST_NAMES:
            return None
        plain = {name: np.asarray(stored[name]).tolist() for name in NAMES if name in stored}
        plain |= {name: tuple(value) for name, value in plain.items() if isinstance(value, list)}
        plain = upgrade_recording(plain)
        plain["keep"] = tuple(check for check, kept in zip(CHECKS, plain.get("keep", ()), strict=False) if kept)
        framing, timing = ({f.name: plain[f.name] for f in fields(part) if f.name in plain} for part in PARTS)
        return cls(Framing(**framing), Timing(**timing), tuple(TakeRange(*take) for take in plain.get("takes", ())))


PARTS = (Framing, Timing)
NAMES = (*(part_field.name for part in PARTS for part_field in fields(part)), "takes")
FIRST_NAMES = {"source", "crop", "scale", "skip"}


def kept_checks(*names: str) -> tuple[str, ...]:
    """Give the checks that `--keep` turns off with these names."""
    return tuple(check for check in CHECKS if check in names or "all" in names)


@dataclass(frozen=True)
class Units:
    """Units are metres and seconds for a calibrated video, and otherwise its source's pixels and frames.

    A table of tracks has its own unit of length.
    """

    length: float  # of one coordinate
    time: float  # of one of the model's steps
    length_name: str
    time_name: str
    framing: Framing

    @classmethod
    def of(cls, recording: Recording, calibrated: bool = True) -> Self:
        framing, timing = recording.framing, recording.timing
        if not (calibrated and framing.metres):
            return cls(framing.coordinate, timing.stride, "unit" if framing.is_table else "px", "frame", framing)
        if not timing.step:
            return cls(framing.metres, timing.stride, "m", "frame", framing)
        return cls(framing.metres, timing.step, "m", "s", framing)

    def place(self, positions: np.ndarray) -> np.ndarray:
        """Convert coordinates (..., 2) to places from the top left of the source, or of a table with corners."""
        if self.length_name != "m":
            return self.framing.to_pixels(positions)
        return self.framing.in_plane(positions) / self.framing.coordinate * self.length
