"""Our table of tracks: a DataFrame with the columns of docs/reference/formats.md. Any other is read into it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from stove_pl.data.npz import mapped_member, open_npz
from stove_pl.data.tables import WORKBOOKS
from stove_pl.data.tables.cells import read_blocks
from stove_pl.data.tables.layouts import rows_of
from stove_pl.errors import StoveError, first_line, missing_path
from stove_pl.perception.footage.association import assigned

TABLE_FORMAT = 1  # of an archive of its columns
COLUMNS = ["frame", "object", "x", "y", "kind", "time", "vx", "vy", "angle", "visible", "deviation"]
METRIC = ["x_m", "y_m", "vx_m_s", "vy_m_s"]
LARGEST_FRAME_NUMBER = 2**31
ONE_STEP = 1.6  # times the usual gap in time: rounding makes gaps differ by less, and a missing frame doubles one


def read_table(source: Path | pd.DataFrame, columns: Sequence[str] = (), link: float | None = None) -> pd.DataFrame:
    """Read any table of tracks. `columns` replace its header, and `link` joins detections that have no identity."""
    path = "the table" if isinstance(source, pd.DataFrame) else source
    rows = _own_rows(source) if isinstance(source, pd.DataFrame) else read_rows(source, columns)
    rows = rows.dropna(subset=["frame" if "frame" in rows else "time"])
    if "frame" not in rows:
        rows["frame"] = frames_at(rows["time"].to_numpy(), str(path))
    if ((rows["frame"] % 1 != 0) | (rows["frame"].abs() > LARGEST_FRAME_NUMBER)).any():
        raise StoveError(f"the frames of {path} are not whole numbers; if they are times, name them t with --columns")
    if "object" not in rows:
        if rows["frame"].duplicated().any() and link is None:
            raise StoveError(
                f"{path} has several rows in a frame and no column of objects, so their identities are ambiguous; "
                "give --link DISTANCE, the furthest that one moves in a frame"
            )
        rows["object"] = 0 if link is None else _linked(rows, link)
    if "may_branch" in rows:
        for _, lineage in rows.groupby("object"):
            branches = _linked(lineage, float(np.ptp(rows[["x", "y"]].to_numpy())) * 2 + 1)
            rows.loc[branches.index[branches > 0], "object"] = rows["object"].max() + branches[branches > 0]
    rows = rows.drop_duplicates()
    if len(twice := rows[rows.duplicated(["frame", "object"])]):
        raise StoveError(
            f"{path} has two places for one object in frame {twice['frame'].iloc[0]:g}; keep one, give the times more "
            "digits, or name another column as the object with --columns"
        )
    return completed(rows)


def read_rows(path: Path, columns: Sequence[str] = ()) -> pd.DataFrame:
    """Read the columns that a file has. Objects keep their numbers, or are numbered from 0 as they come."""
    if not path.is_file():
        raise missing_path("the table", path)
    if path.suffix.lower() in WORKBOOKS:
        raise StoveError(f"{path} is a workbook; save the sheet with the tracks as CSV, and give that")
    try:
        rows = _archived(path) if path.suffix.lower() == ".npz" else rows_of(read_blocks(path), str(path), columns)
    except PermissionError:
        raise StoveError(f"cannot read {path}: permission denied; make it readable") from None
    if rows.empty or not {"frame", "time"} & set(rows):
        raise StoveError(f"{path} has no row with a time, an x and a y; export the tracks again")
    return rows


def _own_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Take the columns of a DataFrame that has ours, or trackpy's."""
    rows = table.rename(columns={old: new for old, new in (("t", "time"), ("particle", "object")) if new not in table})
    if not ({"x", "y"} <= set(rows) and {"frame", "time"} & set(rows)):
        raise StoveError(
            "the table needs the columns x, y, and frame or time; rename yours, and add object for several"
        )
    rows = rows[rows["kind"] != "predicted"] if "kind" in rows else rows
    if "object" in rows and not pd.api.types.is_numeric_dtype(rows["object"]):
        rows = rows.assign(object=pd.factorize(rows["object"])[0])
    try:
        rows = rows[[name for name in (*COLUMNS, *METRIC) if name in rows and name != "kind"]].astype(float)
    except (TypeError, ValueError) as error:
        raise StoveError(f"the table has text where a number belongs ({first_line(error)}); mend it") from None
    rows = rows.replace([np.inf, -np.inf], np.nan).dropna(subset=rows.columns.intersection(["x", "y", "object"]))
    if rows.empty:
        raise StoveError("the table has no row with an x and a y; give one with tracks")
    return rows.reset_index(drop=True)


def _archived(path: Path) -> pd.DataFrame:
    with open_npz(path) as (archive, names):
        if "format" in names and (version := int(mapped_member(archive, "format"))) > TABLE_FORMAT:
            raise StoveError(f"{path} has format {version}, from a newer stove-pl; upgrade to read it")
        known = [name for name in (*COLUMNS, *METRIC) if name in names and name != "kind"]
        return pd.DataFrame({name: np.array(mapped_member(archive, name)) for name in known})


def frames_at(times: np.ndarray, name: str) -> np.ndarray:
    """Count frames from the first time on. Times may be rounded, and some frames may be missing."""
    moments, at = np.unique(times, return_inverse=True)
    if len(moments) < 2:
        raise StoveError(f"all rows of {name} have one time; name the right column t with --columns")
    gaps = np.diff(moments)
    usual = np.quantile(gaps, 0.5, method="lower")
    step = gaps[gaps < ONE_STEP * usual].mean()
    return np.append(0, np.round(gaps / step).clip(min=1).cumsum())[at]


def _linked(rows: pd.DataFrame, reach: float) -> pd.Series:
    """Link detections from each frame to the next, with the least total squared distance (Crocker and Grier, 1996)."""
    objects, count = pd.Series(0, index=rows.index), 0
    places, numbers = np.zeros((0, 2)), np.zeros(0, int)
    for _, frame in rows.groupby("frame"):
        here = frame[["x", "y"]].to_numpy()
        earlier, later = assigned(cdist(places, here, "sqeuclidean"), reach**2)
        own = np.full(len(here), -1)
        own[later] = numbers[earlier]
        born = int(np.count_nonzero(own < 0))
        own[own < 0], count = count + np.arange(born), count + born
        objects[frame.index], places, numbers = own, here, own
    return objects


def completed(rows: pd.DataFrame) -> pd.DataFrame:
    """Give the rows all of our columns, in our order. Velocities that are missing come from the places."""
    rows = rows.astype({"frame": int, "object": int}).sort_values(["frame", "object"], ignore_index=True)
    rows = rows.assign(kind="tracked", visible=rows.get("visible", 1.0))
    if "vx" not in rows:
        rows[["vx", "vy"]] = rates_of_change(rows[["x", "y"]], rows["frame"], rows["object"])
    return rows.reindex(columns=COLUMNS + METRIC * ("x_m" in rows))


def rates_of_change(values: pd.DataFrame, clock: pd.Series, stretches: pd.Series) -> np.ndarray:
    """Differentiate rows by a clock, with central differences within each stretch. A single row has none."""
    both = values.assign(clock=clock).astype(float)
    grouped = both.groupby(stretches)
    change = (grouped.shift(-1).fillna(both) - grouped.shift(1).fillna(both)).to_numpy()
    return change[:, :-1] / np.where(change[:, -1:] == 0, np.nan, change[:, -1:])
