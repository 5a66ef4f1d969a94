"""A continuation as a CSV file, with a row for each object in each frame. docs/own-video.md lists the columns."""

import math
from typing import BinaryIO

import numpy as np

from stove_pl.data.units import Units
from stove_pl.report.continuation import Continuation

FIRST_COLUMNS = "frame,object,x,y,kind"


def write_csv(file: BinaryIO, result: Continuation) -> None:
    columns, numbers = _later_columns(result), result.frame_numbers()
    file.write(f"{FIRST_COLUMNS},{','.join(columns)}\n".encode())
    pixels = result.recording.framing.to_pixels(result.shown)
    later = np.stack(list(columns.values()), axis=-1)
    for step, index in np.argwhere(result.present):
        x, y = pixels[step, index]
        kind = "tracked" if step < len(numbers) - result.steps else "predicted"
        others = ",".join(f"{value:.6g}" if math.isfinite(value) else "" for value in later[step, index])
        file.write(f"{numbers[step]},{index},{x:.3f},{y:.3f},{kind},{others}\n".encode())


def _later_columns(result: Continuation) -> dict[str, np.ndarray]:
    """Each (T + steps, O)."""
    assert result.tracks is not None
    framing, seconds = result.recording.framing, result.seconds()
    velocity = result.rates_of_change(framing.to_pixels(result.positions), result.frames_elapsed())
    visible = np.full(result.present.shape, np.nan)
    visible[: -result.steps] = 1 if result.tracks.visible is None else result.tracks.visible[0, ..., 0].numpy()
    columns = {
        "time": np.broadcast_to(seconds[:, None], visible.shape),
        "vx": velocity[..., 0],
        "vy": velocity[..., 1],
        "angle": result.angles,
        "visible": visible,
        "deviation": result.deviations * framing.coordinate,
    }
    if framing.metres:
        place = Units.of(result.recording).place(result.positions)
        speed = result.rates_of_change(place, seconds)
        columns |= {"x_m": place[..., 0], "y_m": place[..., 1], "vx_m_s": speed[..., 0], "vy_m_s": speed[..., 1]}
    return columns
