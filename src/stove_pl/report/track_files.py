"""Writing a table of tracks, as text, as arrays or drawn over its video, and knowing such a file again."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from stove_pl.data.readers import Source, open_sources
from stove_pl.data.tables import is_table
from stove_pl.data.tables.table import COLUMNS, TABLE_FORMAT
from stove_pl.report.marks import TRAIL, Canvas
from stove_pl.report.movie_files import RATE, has_caption, write_caption, write_gif, write_mp4
from stove_pl.runtime.files import atomic_write
from stove_pl.runtime.frames import frame_by_frame

SUFFIXES = (".csv", ".mp4", ".gif", ".npz")
FIRST_WORDS = "tracked, frame"


def write_tracks(out: Path, table: pd.DataFrame, radii: Mapping[int, float], sources: Sequence[Source]) -> None:
    suffix = out.suffix.lower()
    with atomic_write(out) as file:
        if suffix == ".csv":
            table.to_csv(file, index=False, float_format="%.9g", lineterminator="\n")
        elif suffix == ".npz":
            arrays: dict[str, Any] = {name: table[name].to_numpy() for name in table.columns if name != "kind"}
            np.savez_compressed(file, format=TABLE_FORMAT, **arrays)
        else:
            first, last = table["frame"].iloc[[0, -1]]
            pictures = frame_by_frame(_overlaid(table, radii, sources, first, last, TRAIL), "writing", last - first + 1)
            (write_gif if suffix == ".gif" else write_mp4)(file, pictures, sources[0].rate or RATE)


def write_picture(out: Path, table: pd.DataFrame, radii: Mapping[int, float], sources: Sequence[Source]) -> int:
    """Draw all paths, and the objects' numbers, in a frame that shows the most of them. Give that frame's number."""
    shown = table.groupby("frame")["visible"].sum().round()
    best = shown.index[shown == shown.max()]
    frame = int(best[min(len(best) // 2, TRAIL)])
    with atomic_write(out) as file:
        next(_overlaid(table, radii, sources, frame, frame, None)).save(file, "PNG", compress_level=1)
    return frame


def is_tracks(path: Path) -> bool:
    """Tell whether one of the functions above wrote this file."""
    if path.suffix.lower() == ".csv":
        with path.open("rb") as file:
            return file.readline().startswith(",".join(COLUMNS).encode())
    if path.suffix.lower() == ".npz":
        return is_table(path)
    return has_caption(next(open_sources(path)[0].frames()), FIRST_WORDS)


def _overlaid(
    table: pd.DataFrame, radii: Mapping[int, float], sources: Sequence[Source], first: int, last: int, trail: int | None
) -> Iterator[Image.Image]:
    """Draw the frames from `first` to `last`, each with so many frames of the paths, or with all."""
    held = sources[0].framing
    frames, objects, angles = (table[name].to_numpy() for name in ("frame", "object", "angle"))
    positions = held.from_pixels(table[["x", "y"]].to_numpy())
    usual = np.diff(np.unique(frames), prepend=frames[0] - 1)
    step = np.ceil(np.quantile(usual, 0.9))  # a repeated frame has no row, and shows the last one's
    for frame in (frame for source in sources for frame in source.stream() if frame.number >= first):
        canvas, number = Canvas(frame.pixels, held, held), frame.number
        drawn = slice(None) if trail is None else slice(*frames.searchsorted([number - trail * step, number + 1]))
        for index in np.unique(objects[drawn]).tolist():
            rows = np.arange(len(table))[drawn][objects[drawn] == index]
            for stretch in np.split(rows, np.flatnonzero(np.diff(frames[rows]) > step) + 1):
                canvas.line(index, positions[stretch])
            row = rows[max(frames[rows].searchsorted(number, "right") - 1, 0)]
            radius = radii.get(index, 0) / held.coordinate
            is_current = 0 <= number - frames[row] < step
            if is_current:
                canvas.ring(index, positions[row], radius)
            if is_current or trail is None:
                canvas.mark(index, positions[row], radius, angles[row])
        write_caption(canvas.image, f"{FIRST_WORDS} {number}")
        yield canvas.image
        if number >= last:
            return
