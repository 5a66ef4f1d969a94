"""A video with its predicted future, as a movie, a table or arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stove_pl.data.framing import Framing
from stove_pl.data.readers import open_sources
from stove_pl.data.spool import Spool, open_npz
from stove_pl.models.video_model import Forecast
from stove_pl.report.animation import captioned, has_caption
from stove_pl.report.streams import RATE, write_gif, write_mp4
from stove_pl.runtime.files import atomic_write
from stove_pl.state import Detections

PREDICTION_FORMAT = 1
SUFFIXES = (".gif", ".mp4", ".npz", ".csv")
DRAWN_AT_ONCE = 64
COLUMNS, FIRST_WORDS = b"frame,object,x,y,kind", "given, frame"


@dataclass(frozen=True)
class Continuation:
    framing: Framing
    numbers: list[np.ndarray]  # for each take, the source's numbers of its given frames
    rate: float | None  # of the source, in frames a second
    given: np.ndarray  # (T, H, W, C) uint8
    tracks: Detections | None  # (1, T, O, ...)
    steps: int
    future: Forecast  # of one sequence
    has_pixels: bool  # if not, the future's frames are only a sketch

    @property
    def stride(self) -> float:
        """How many of the source's frames one step spans. Where repeats were dropped, that is no whole number."""
        return float(np.concatenate([np.diff(numbers) for numbers in self.numbers]).mean())

    def frame_numbers(self) -> np.ndarray:
        """The source's, of the given frames and then of the predicted ones."""
        predicted = self.numbers[-1][-1] + self.stride * np.arange(1, self.steps + 1)
        return np.concatenate([*self.numbers, np.floor(predicted + 0.5).astype(int)])

    def presence(self) -> dict[str, np.ndarray]:
        """Which objects are there in the given frames and in the predicted ones, (1, ·, O), if the count varies."""
        if self.tracks is None or self.tracks.present is None or self.future.present is None:
            return {}
        return {"tracks_present": self.tracks.present[..., 0].numpy() > 0, "present": self.future.present.numpy()}

    def drawn(self) -> Iterator[np.ndarray]:
        for step in range(1, self.steps + 1, DRAWN_AT_ONCE):
            yield from (255 * self.future.draw(slice(step, step + DRAWN_AT_ONCE))[0]).round().byte().numpy()


def write_continuation(out: Path, result: Continuation) -> None:
    suffix = out.suffix.lower()
    with atomic_write(out) as file:
        if suffix == ".csv":
            _write_csv(file, result)
        elif suffix == ".npz":
            _write_npz(file, result)
        else:
            numbered = zip(result.given, result.frame_numbers(), strict=False)
            given = (captioned(frame, f"{FIRST_WORDS} {number}") for frame, number in numbered)
            drawn = (captioned(frame, f"predicted, step {n + 1}") for n, frame in enumerate(result.drawn()))
            rate = result.rate / result.stride if result.rate else RATE
            (write_gif if suffix == ".gif" else write_mp4)(file, chain(given, drawn), rate)


def is_continuation(path: Path) -> bool:
    """Whether `write_continuation` wrote this file, in any release."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        with path.open("rb") as file:
            return file.read(len(COLUMNS)) == COLUMNS
    if suffix == ".npz":
        with open_npz(path) as (_, names):
            return "format" in names and "lengths" not in names and ("tracks" in names or "positions" not in names)
    return has_caption(next(open_sources(path)[0].frames()), FIRST_WORDS)


def _write_csv(file: BinaryIO, result: Continuation) -> None:
    file.write(COLUMNS + b"\n")
    seen, predicted = result.tracks, result.future.positions
    assert seen is not None and predicted is not None
    numbers, parts = iter(result.frame_numbers()), {"tracked": seen.position.mean, "predicted": predicted}
    presence = result.presence()
    for (kind, positions), present in zip(parts.items(), presence.values() or (None, None), strict=True):
        for step, objects in enumerate(result.framing.to_pixels(positions[0].numpy())):
            frame = next(numbers)
            for index, (x, y) in enumerate(objects):
                if present is None or present[0, step, index]:
                    file.write(f"{frame},{index},{x:.3f},{y:.3f},{kind}\n".encode())


def _write_npz(file: BinaryIO, result: Continuation) -> None:
    future, spool = result.future, Spool()
    known = {
        "tracks": None if result.tracks is None else result.tracks.position.mean,
        "positions": future.positions,
        "rewards": future.rewards,
    }
    arrays: dict[str, Any] = {name: tensor.numpy() for name, tensor in known.items() if tensor is not None}
    if result.has_pixels:
        for frame in result.drawn():
            spool.append(frame)
        arrays["frames"] = spool.mapped((1, result.steps, *result.given.shape[1:]))
    arrays |= {"source_frames": result.frame_numbers()[None], **result.presence()}
    np.savez_compressed(file, format=PREDICTION_FORMAT, **arrays)
