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
    pixels = result.framing.to_pixels(result.shown)
    later = np.stack(list(columns.values()), axis=-1)
    for step, index in np.argwhere(result.present):
        x, y = pixels[step, index]
        kind = "tracked" if step < len(numbers) - result.steps else "predicted"
        others = ",".join(f"{value:.6g}" if math.isfinite(value) else "" for value in later[step, index])
        file.write(f"{numbers[step]},{index},{x:.3f},{y:.3f},{kind},{others}\n".encode())


def _later_columns(result: Continuation) -> dict[str, np.ndarray]:
    """Each (T + steps, O)."""
    assert result.tracks is not None
    framing = result.framing
    position = result.positions
    half_step = result.velocities / 2
    seconds = result.seconds()
    velocity = (framing.to_pixels(position + half_step) - framing.to_pixels(position - half_step)) / result.stride
    visible = np.full(result.present.shape, np.nan)
    visible[: -result.steps] = 1 if result.tracks.visible is None else result.tracks.visible[0, ..., 0].numpy()
    columns = {
        "time": np.broadcast_to(seconds[:, None], visible.shape),
        "vx": velocity[..., 0],
        "vy": velocity[..., 1],
        "angle": result.angles,
        "visible": visible,
        "deviation": result.deviations * Units.under(framing, calibrated=False).length,
    }
    if framing.metres:
        place = Units.under(framing).place(position)
        speed = result.velocities * framing.metres / (seconds[-1] - seconds[-2])
        columns |= {"x_m": place[..., 0], "y_m": place[..., 1], "vx_m_s": speed[..., 0], "vy_m_s": speed[..., 1]}
    return columns
