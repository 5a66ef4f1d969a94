"""A video with its predicted future, as a movie, a table or arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import torch

from stove_pl.data.framing import Framing
from stove_pl.data.spool import Spool
from stove_pl.models.video_model import Forecast
from stove_pl.report.animation import captioned
from stove_pl.report.streams import RATE, write_gif, write_mp4
from stove_pl.runtime.files import atomic_write

PREDICTION_FORMAT = 1
SUFFIXES = (".gif", ".mp4", ".npz", ".csv")
DRAWN_AT_ONCE = 64


@dataclass(frozen=True)
class Continuation:
    framing: Framing
    first_frame: int  # in the source
    rate: float | None  # of the source, in frames a second
    given: np.ndarray  # (T, H, W, C) uint8
    steps: int
    future: Forecast  # of one sequence
    has_pixels: bool  # if not, the future's frames are only a sketch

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
            given = (captioned(frame, f"given, frame {n + 1}") for n, frame in enumerate(result.given))
            drawn = (captioned(frame, f"predicted, step {n + 1}") for n, frame in enumerate(result.drawn()))
            rate = result.rate / result.framing.skip if result.rate else RATE
            (write_gif if suffix == ".gif" else write_mp4)(file, chain(given, drawn), rate)


def _write_csv(file: BinaryIO, result: Continuation) -> None:
    file.write(b"frame,object,x,y,kind\n")
    seen, predicted = result.future.seen, result.future.positions
    assert seen is not None and predicted is not None
    positions = torch.cat([seen.position.mean, predicted], dim=1)[0].numpy()
    for step, objects in enumerate(result.framing.to_pixels(positions)):
        frame, kind = (
            result.first_frame + step * result.framing.skip,
            "tracked" if step < len(result.given) else "predicted",
        )
        file.writelines(f"{frame},{index},{x:.3f},{y:.3f},{kind}\n".encode() for index, (x, y) in enumerate(objects))


def _write_npz(file: BinaryIO, result: Continuation) -> None:
    future, spool = result.future, Spool()
    known = {
        "tracks": None if future.seen is None else future.seen.position.mean,
        "positions": future.positions,
        "rewards": future.rewards,
    }
    arrays: dict[str, Any] = {name: tensor.numpy() for name, tensor in known.items() if tensor is not None}
    if result.has_pixels:
        for frame in result.drawn():
            spool.append(frame)
        arrays["frames"] = spool.mapped((1, result.steps, *result.given.shape[1:]))
    np.savez_compressed(file, format=PREDICTION_FORMAT, **arrays)
