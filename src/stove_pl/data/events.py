"""A table of tracks as the paths of an event, with the scales that lead back to the table's units."""

import math
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from stove_pl.config.schema import VideoConfig
from stove_pl.data.tables.table import frames_at
from stove_pl.errors import StoveError
from stove_pl.physics.events.paths import FEWEST_POINTS, Trajectory

CLICK = 1.0  # pixels; the error of a ruler's end or of a corner
MOST_ROWS = 20_000  # of one object


@dataclass(frozen=True)
class EventScales:
    """These are the stated sizes of one coordinate and of one frame, and the place of the coordinates' zero."""

    length: float
    time: float
    length_name: str
    time_name: str
    middle: np.ndarray  # in coordinates from the table's own origin
    error: float = 0.0  # of the length, as a share of it

    @property
    def speed(self) -> float:
        return self.length / self.time

    def place(self, positions: np.ndarray) -> np.ndarray:
        return self.length * (positions + self.middle)

    def mistaken(self) -> Self:
        """Give the scales that are off by their error."""
        return replace(self, length=self.length * (1 + self.error))


@dataclass(frozen=True)
class Event:
    """An event is the paths of a table's objects, with what leads from them back to its rows and units."""

    paths: list[Trajectory]
    rows: dict[int, pd.DataFrame]  # of the table, for each point of each path
    plain: EventScales  # the source's pixels and frames
    stated: EventScales  # metres and seconds, where it is calibrated
    frame_rate: float | None

    def frame_at(self, path: Trajectory, time: float) -> float:
        return float(np.interp(time, path.times, self.rows[path.number]["frame"]))


def event_of(table: pd.DataFrame, name: str, cuts: VideoConfig, plane: np.ndarray | None = None) -> Event:
    """Make the paths. A video gives the places in its `plane`, which are free of the camera's shake and slant."""
    is_video, is_metric = plane is not None, "x_m" in table and bool(table["x_m"].notna().all())
    places = table[["x", "y"]].to_numpy(float) if plane is None else plane
    is_seen = (table["visible"] != 0).to_numpy()
    table, places = table[is_seen], places[is_seen]
    _check_size(table, places, name)
    metres = math.sqrt(table[["x_m", "y_m"]].var(ddof=0).sum() / places.var(0).sum()) if is_metric else 0.0
    places = table[["x_m", "y_m"]].to_numpy(float) / metres if metres else places
    middle, half = (places.min(0) + places.max(0)) / 2, float(np.ptp(places, axis=0).max()) / 2
    is_tracked = is_video or bool(table["deviation"].notna().any())
    plain = stated = EventScales(half, 1.0, "px" if is_tracked else "unit", "frame", middle / half)
    clocks, rate = _clocks(table)
    if metres:
        error = math.sqrt(2) * CLICK / _ruler(cuts, 2 * half) if is_tracked else 0.0
        stated = EventScales(half * metres, 1 / (rate or 1), "m", "s" if rate else "frame", plain.middle, error)
    origin, members = None if is_tracked else -plain.middle, table.groupby("object").indices

    def paths_by(clock: np.ndarray) -> list[Trajectory]:
        scaled = (places - middle) / half
        return [Trajectory(int(cast(int, number)), clock[at], scaled[at], origin) for number, at in members.items()]

    def noise(paths: list[Trajectory]) -> float:
        return sum(path.noise for path in paths if len(path.times) >= FEWEST_POINTS)

    paths = min(map(paths_by, clocks), key=noise)
    return Event(paths, {path.number: table.iloc[members[path.number]] for path in paths}, plain, stated, rate)


def _check_size(table: pd.DataFrame, places: np.ndarray, name: str) -> None:
    if (longest := table["object"].value_counts().to_numpy().max(initial=0)) < FEWEST_POINTS:
        raise StoveError(
            f"{name} is too short: its longest track has {longest} points, and {FEWEST_POINTS} are needed; "
            "give more frames"
        )
    if longest > MOST_ROWS:
        raise StoveError(
            f"a track of {name} has {longest:,} points, and the limit is {MOST_ROWS:,}; choose a part with --start and "
            "--length, or thin it with --skip"
        )
    if not pd.DataFrame(places).groupby(table["object"].to_numpy()).nunique().gt(1).to_numpy().any():
        raise StoveError(f"nothing moves in {name}; check its columns x and y")


def _clocks(table: pd.DataFrame) -> tuple[list[np.ndarray], float | None]:
    """Give the readings of each row's time, in frames, and the frames in a second.

    Times may be truly uneven, or only rounded. So both readings are given, and the smoother path decides.
    """
    frames, moments = table["frame"].to_numpy(float), table.groupby("frame")["time"].first()
    numbers, times = moments.index.to_numpy(float), moments.to_numpy(float)
    if not np.all(np.diff(times) > 0):
        return [frames], None
    counted, at = frames_at(times, "the table"), numbers.searchsorted(frames)
    step = float(np.polyfit(counted, times, 1)[0])
    is_next = np.diff(counted) == 1  # a pause between two takes may have no frames
    stride = float(np.diff(numbers)[is_next].mean())
    return [numbers[0] + stride * clock[at] for clock in (counted, (times - times[0]) / step)], stride / step


def _ruler(cuts: VideoConfig, otherwise: float) -> float:
    """Give the pixels between the clicks that calibrate a video. A table of its tracks no longer knows them."""
    if cuts.ruler:
        return math.dist(cuts.ruler[:2], cuts.ruler[2:4])
    return math.dist(cuts.corners[:2], cuts.corners[4:6]) if cuts.corners else otherwise
