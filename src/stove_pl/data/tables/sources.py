"""A table as a source of clips. Its tracks are their positions, and their frames are only sketches, for reports."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from PIL import Image, ImageDraw

from stove_pl.config.limits import MOST_BYTES, MOST_FRAMES, MOST_OBJECTS, SMALLEST_SIDE
from stove_pl.data.framing import NO_PICTURE, Framing
from stove_pl.data.readers.source import Frame, Source
from stove_pl.data.recording import Recording
from stove_pl.data.tables.table import completed, frames_at
from stove_pl.data.takes.changes import runs
from stove_pl.errors import StoveError
from stove_pl.numerics.colours import sketch_colour

SIDE = 96  # pixels of a sketch's longer side
DOT = 2.5  # pixels of an object's radius in it
MARGIN = 0.25  # around the tracks, as a share of their extent
BRIDGED = 4  # steps; a longer gap in a track is an absence
UNEVEN = 0.25  # of a step; times that miss the steps by less were only rounded


def framing_around(tables: Sequence[pd.DataFrame], name: str) -> Framing:
    """Frame all tracks, in their own units. A table that has metres too is calibrated by them."""
    places = np.concatenate([table[["x", "y"]].to_numpy() for table in tables])
    if (extent := np.ptp(places, axis=0).max()) == 0:
        raise StoveError(f"nothing moves in {name}; check its columns x and y")
    scale = SIDE / (extent * (1 + 2 * MARGIN))
    sides = np.round((np.ptp(places, axis=0) + 2 * MARGIN * extent) * scale).clip(SMALLEST_SIDE, SIDE) / scale
    x, y = ((places.min(0) + places.max(0) - sides) / 2).tolist()
    first = tables[0]
    ratio = np.sqrt(first[["x_m", "y_m"]].var().sum() / first[["x", "y"]].var().sum()) if "x_m" in first else 0.0
    metres = float(np.nan_to_num(ratio) * sides.max() / 2)
    return Framing(NO_PICTURE, (x, y, *sides.tolist()), float(scale), metres=metres)


def sources_of(table: pd.DataFrame, framing: Framing, name: str) -> list[Source]:
    """Put the rows on even steps. There is a source for each stretch in which any object is there."""
    moments = table.groupby("frame")["time"].first()
    numbers, times = moments.index.to_numpy(), moments.to_numpy()
    if len(numbers) < 2:
        raise StoveError(f"{name} has only one frame, which shows no motion; give a longer table")
    is_timed = bool(np.all(np.diff(times) > 0))
    clock = times if is_timed else numbers.astype(float)
    counted = frames_at(clock, name)
    step = (clock[-1] - clock[0]) / counted[-1]
    at = (clock - clock[0]) / step
    at = counted if np.abs(at - counted).max() < UNEVEN or not is_timed else at
    steps = np.arange(int(counted[-1]) + 1) if counted[-1] < MOST_FRAMES else np.zeros(0)
    if not len(steps) or 32 * len(steps) * table["object"].nunique() > MOST_BYTES >> 4:
        raise StoveError(f"{name} spans too many frames for its objects; choose a part with --start and --length")

    seen = table[table["visible"] != 0]
    paths = [_on_steps(own, at[numbers.searchsorted(own["frame"])], steps) for _, own in seen.groupby("object")]
    pixels = np.stack(paths, axis=1) if paths else np.full((len(steps), 1, 2), np.nan)
    present = np.isfinite(pixels[..., 0])
    if (most := present.sum(1).max()) > MOST_OBJECTS or most == 0:
        raise StoveError(f"{name} shows {most} objects at once, and from 1 to {MOST_OBJECTS} can be used; try --crop")
    positions = np.nan_to_num(framing.from_pixels(pixels))
    frames = np.interp(steps, at, numbers).round().astype(int) - min(numbers[0], 0)
    seconds = clock[0] + step * steps if is_timed else np.full(len(steps), np.nan)

    def source(take: slice) -> Source:
        known = {"positions": positions[take], "present": present[take]}
        stream = partial(_sketches, framing, positions[take], present[take], frames[take], seconds[take])
        rate = (numbers[-1] - numbers[0]) / (clock[-1] - clock[0]) if is_timed else None
        recording = Recording(framing)
        return Source(name, framing.size, len(frames[take]), stream, rate, known, True, recording, video=(name, 0))

    return [source(slice(start, stop)) for start, stop in runs(present.any(1))]


def table_of(sources: Sequence[Source]) -> pd.DataFrame:
    """Give back the table of sources that were made from one, such as the clips of `stove import`."""
    parts = []
    for source in sources:
        numbers, times = np.array([(frame.number, frame.time) for frame in source.stream()]).T
        step, index = np.nonzero(source.known["present"][: len(numbers)])
        x, y = source.framing.to_pixels(source.known["positions"][step, index].astype(float)).T
        parts.append(pd.DataFrame({"frame": numbers[step], "object": index, "x": x, "y": y, "time": times[step]}))
    return completed(pd.concat(parts, ignore_index=True))


def _on_steps(rows: pd.DataFrame, at: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Interpolate one object's places, which are `at` some moments. It is NaN in long gaps, and beyond its life."""
    places = np.stack([np.interp(steps, at, rows[axis]) for axis in "xy"], axis=1)
    before, after = at.searchsorted(steps + UNEVEN) - 1, at.searchsorted(steps - UNEVEN)
    is_known = (before >= 0) & (after < len(at)) & (at[after.clip(max=len(at) - 1)] - at[before] <= BRIDGED + 1)
    return np.where(is_known[:, None], places, np.nan)


def _sketches(
    framing: Framing, positions: np.ndarray, present: np.ndarray, numbers: np.ndarray, times: np.ndarray
) -> Iterator[Frame]:
    centres = (positions * max(framing.size) + framing.size) / 2
    for places, there, number, time in zip(centres, present, numbers, times, strict=True):
        draw = ImageDraw.Draw(image := Image.new("RGB", framing.size))
        for index in np.flatnonzero(there).tolist():
            draw.ellipse([*(places[index] - DOT), *(places[index] + DOT - 1)], sketch_colour(index))
        yield Frame(np.asarray(image), int(number), float(time))
