"""`stove track`: a video's objects and their tracks, with no model and no training."""

import logging
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stove_pl.config.schema import VideoConfig
from stove_pl.config.validation import validate
from stove_pl.data.cutting import check_cuts
from stove_pl.data.marks import Mark
from stove_pl.data.readers import Source, one_video, open_sources
from stove_pl.data.tables import is_table
from stove_pl.data.tables.cutting import at_points, during, within
from stove_pl.data.tables.sources import framing_around, sources_of, table_of
from stove_pl.data.tables.table import read_rows, read_table
from stove_pl.data.tracking import Tracked, track_video
from stove_pl.errors import DoubtfulTrack, StoveError, suggest
from stove_pl.report.track_files import SUFFIXES, is_tracks, write_picture, write_tracks
from stove_pl.runtime.outputs import check_replaceable

Marks = Sequence[Sequence[float]]
Anchors = Marks | pd.DataFrame | str | os.PathLike[str]
LISTED = 12  # objects, and doubts
CORRECTING = "To correct a track, give --anchor OBJECT,X,Y,FRAME; to keep only some objects, --point at each."

log = logging.getLogger(__name__)


def track(
    video: str | os.PathLike[str], *, points: Marks = (), anchors: Anchors = (), clip: int = 0, **cuts: Any
) -> pd.DataFrame:
    """Find the objects that move in a video, or read another program's table, and give the tracks as a table.

    `points` are (x, y) or (x, y, frame), and keep only the objects there. `anchors` are (object, x, y, frame), or a
    table with those columns, or its path. `clip` chooses one video of a file that holds several. `cuts` are the flags
    of `stove track`, such as `start=40`. What is doubtful is said in warnings, and in the table's `attrs["doubts"]`.
    """
    found, _ = find_tracks(Path(video).expanduser(), validate(VideoConfig, cuts), points, marks_of(anchors), clip)
    for doubt in found.doubts[:LISTED]:
        warnings.warn(doubt, DoubtfulTrack, stacklevel=2)
    found.table.attrs["doubts"] = found.doubts
    return found.table


def track_to_file(
    video: Path, out: Path, cuts: VideoConfig, points: Marks, anchors: Marks, anchors_file: Path | None, clip: int
) -> str:
    """Write the file and a numbered picture beside it, and say what was found."""
    video, out = video.expanduser(), out.expanduser()
    if (suffix := out.suffix.lower()) not in SUFFIXES:
        raise StoveError(f"cannot write a '{suffix}' file; {suggest(suffix, SUFFIXES)}")
    for given in filter(None, (video, anchors_file and anchors_file.expanduser())):
        if out.exists() and given.exists() and out.samefile(given):
            raise StoveError(f"{out} would be written over while it is an input; choose another --out")
    check_replaceable(out, "an earlier result of 'stove track'", is_tracks)
    check_replaceable(picture := out.with_suffix(".found.png"), "an earlier picture of 'stove track'", is_tracks)
    found, sources = find_tracks(video, cuts, points, [*marks_of(anchors_file or ()), *marks_of(anchors)], clip)
    table = found.table
    sources = sources or sources_of(table, framing_around([table], str(video)), str(video))
    write_tracks(out, table, found.radii, sources)
    frame = write_picture(picture, table, found.radii, sources)
    for doubt in found.doubts[:LISTED]:
        log.warning("Warning: %s", doubt)
    if len(found.doubts) > LISTED:
        log.warning("Warning: there are %d more such doubts; see the column 'deviation'.", len(found.doubts) - LISTED)
    count = table["object"].nunique()
    lines = [_describe(own, found.radii, frame) for _, own in table.groupby("object")][:LISTED]
    summary = f"Found {count} object{'s' * (count != 1)} in {video}, and wrote {out}; see {picture}."
    return "\n".join([summary, *lines, *[CORRECTING] * bool(found.radii)])


def find_tracks(
    video: Path | pd.DataFrame, cuts: VideoConfig, points: Marks, anchors: list[Mark], clip: int
) -> tuple[Tracked, list[Source]]:
    """Give the tracks, and the sources of their frames if they have any."""
    check_cuts(cuts)
    clicks = _rows([(*point, 0)[: max(len(point), 3)] for point in points], 3, "a point is X,Y or X,Y,FRAME")
    name = "the table" if isinstance(video, pd.DataFrame) else str(video)
    sources = [] if isinstance(video, pd.DataFrame) or is_table(video) else one_video(open_sources(video), clip, video)
    if sources and not sources[0].is_table:
        found = track_video(sources, cuts, [(number, *click) for number, click in enumerate(clicks)], anchors)
        for note in found.notes:
            log.info("%s.", note)
        return found, sources
    if anchors:
        raise StoveError(f"anchors correct the tracks in a video, and {name} is a table; edit its rows instead")
    table = table_of(sources) if sources else read_table(video, cuts.columns, cuts.link)
    return Tracked(at_points(during(within(table, cuts, name), cuts, name), clicks), {}, [], []), []


def marks_of(given: Anchors) -> list[Mark]:
    if isinstance(given, str | os.PathLike):
        given = read_rows(Path(given).expanduser())
    if isinstance(given, pd.DataFrame):
        if missing := [name for name in ("object", "x", "y", "frame") if name not in given]:
            raise StoveError(f"the anchors have no column '{missing[0]}'; give them frame, object, x and y")
        given = given[["object", "x", "y", "frame"]].to_numpy().tolist()
    rows = _rows(given, 4, "an anchor is OBJECT,X,Y,FRAME")
    if ((rows[:, [0, 3]] % 1 != 0) | (rows[:, [0, 3]] < 0)).any():
        raise StoveError("an anchor's object or frame is no whole number from 0; give it as OBJECT,X,Y,FRAME")
    rows = np.unique(rows, axis=0)
    moments, counts = np.unique(rows[:, [0, 3]], axis=0, return_counts=True)
    if len(twice := moments[counts > 1]):
        raise StoveError(f"object {twice[0, 0]:g} has two anchors in frame {twice[0, 1]:g}; keep one")
    return [tuple(row) for row in rows.tolist()]


def _rows(given: Marks, width: int, form: str) -> np.ndarray:
    try:
        rows = np.array(given, float).reshape(len(given), width)
    except (TypeError, ValueError):
        raise StoveError(f"{form}; give a list of those") from None
    if not np.isfinite(rows).all():
        raise StoveError(f"{form}; give finite numbers")
    return rows


def _describe(rows: pd.DataFrame, radii: dict[int, float], frame: int) -> str:
    row = rows.iloc[np.abs(rows["frame"] - frame).argmin()]
    span = f"  {row['object']}: frames {rows['frame'].min()} to {rows['frame'].max()}"
    if not radii:
        return span
    return f"{span}, about {2 * radii[row['object']]:.0f} pixels wide, at {row['x']:.0f},{row['y']:.0f},{row['frame']}"
