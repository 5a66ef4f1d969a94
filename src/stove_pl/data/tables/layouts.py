"""Which columns of a table hold what: in ours, Tracker's, trackpy's, DeepLabCut's, TrackMate's and plain ones."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stove_pl.data.tables.cells import Block
from stove_pl.errors import StoveError

# The headings of each column, in lower case and without a unit. The earlier ones go first.
HEADINGS = {
    "x": ("x", "position_x", "pos_x", "x_position", "x_pos", "centroid_x", "center_x", "centre_x"),
    "y": ("y", "position_y", "pos_y", "y_position", "y_pos", "centroid_y", "center_y", "centre_y"),
    "time": ("time", "t", "position_t", "seconds", "timestamp"),
    "frame": ("frame", "frames", "frame_number", "coords", "step"),
    "object": ("object", "particle", "track_id", "track", "trajectory", "id"),
    "visible": ("visible", "likelihood"),
}
OURS = ("vx", "vy", "angle", "deviation", "x_m", "y_m", "vx_m_s", "vy_m_s")  # are kept from a table of our own
DERIVED = r"([vapf]|vel|velocity|acc|acceleration)_x|x_(err|error|std|sigma|vel|velocity|acc)"  # are no positions
SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60.0, "h": 3600.0, "frame": np.nan, "frames": np.nan}
LIKELY = 0.5  # DeepLabCut gives a place to every part in every frame, with a low likelihood if it is hidden
MISSING = r"|-+|\?|nan|#?n/?a|none|null"
UNIT = r"\s*(?:[(\[]([^)\]]*)[)\]]|/\s*(\w+))$"


def rows_of(blocks: Sequence[Block], name: str, columns: Sequence[str]) -> pd.DataFrame:
    """Give a row for each object in each frame, with those of our columns that the table has."""
    parts = [part for block in blocks for part in _parts(block, name, columns)]
    if len(parts) > 1:  # side by side or one below the other, each is an object unless it names its own
        parts = [part.assign(object=part.get("object", number)) for number, part in enumerate(parts)]
    rows = pd.concat(parts, ignore_index=True).replace([np.inf, -np.inf], np.nan).dropna(subset=["x", "y"])
    return rows.dropna(axis=1, how="all") if len(rows) else rows


def _parts(block: Block, name: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
    """Give the rows of each pair of columns x and y."""
    headings, units = _headings(block, name, columns)
    pairs = _pairs(headings)

    def column(role: str, near: int, after: bool = False) -> int | None:
        """Find a column. Tables that were pasted side by side have several, and each precedes its x."""
        found = next((at for word in HEADINGS[role] if (at := [n for n, h in enumerate(headings) if h == word])), [])
        own = [index for index in found if index > near][:1] if after else [index for index in found if index < near]
        return (own or found[:1])[-1] if found else None

    for x, y in pairs:
        part = pd.DataFrame({"x": _numbers(block, x, name), "y": _numbers(block, y, name)})
        if (at := column("frame", x)) is not None:
            part["frame"] = _numbers(block, at, name)
        if (at := column("time", x)) is not None:
            counts_frames = np.isnan(factor := SECONDS.get(units[at], 1.0))
            part["frame" if counts_frames else "time"] = _numbers(block, at, name) * (1 if counts_frames else factor)
        if not {"frame", "time"} & set(part):
            raise StoveError(f"{name} has no column of times or frames; {_advice(headings)}")
        if (at := column("visible", x, after=True)) is not None:
            part["visible"] = block.numbers[at].where((block.numbers[at] >= LIKELY) | (headings[at] == "visible"), 0)
        if len(pairs) == 1 and (at := column("object", x)) is not None:
            part["object"] = _objects(block.cells[at], block.numbers[at])
            if headings[x] == "position_x":
                part["may_branch"] = True  # TrackMate gives all daughters of a cell the number of its track
        if "kind" in headings and "vx" in headings:
            part = part.assign(**{own: block.numbers[headings.index(own)] for own in OURS if own in headings})
            part = part[block.cells[headings.index("kind")] != "predicted"]
        yield part


def _numbers(block: Block, column: int, name: str) -> pd.Series:
    """Give a column's numbers, with NaN for those that are missing. Other text in it is refused."""
    cells = block.cells[column]
    if len(wrong := cells[block.numbers[column].isna() & ~cells.str.fullmatch(MISSING, case=False)]):
        raise StoveError(f"{name} has '{wrong.iloc[0][:40]}' in column {column + 1}, where a number belongs; mend it")
    return block.numbers[column]


def _objects(names: pd.Series, numbers: pd.Series) -> pd.Series:
    """Keep whole numbers, and number names in their order. A spot that is linked to none is an object of its own."""
    is_alone = names.isin(["", "None"]) | (numbers < 0)
    if not (numbers[~is_alone] % 1 == 0).all():
        numbers = pd.Series(pd.factorize(names.mask(is_alone))[0], names.index)
    return numbers.mask(is_alone, np.max(numbers[~is_alone].to_numpy(), initial=-1) + is_alone.cumsum())


def _headings(block: Block, name: str, columns: Sequence[str]) -> tuple[list[str], list[str]]:
    """Give each column's heading and unit. Of several rows, the first that names an x and a y has the headings."""
    used = np.flatnonzero((block.cells != "").any())
    if columns and not used[-1] < len(columns) <= block.cells.shape[1]:
        raise StoveError(
            f"--columns has {len(columns)} names, and {name} has {used[-1] + 1} columns; give one for each"
        )
    for index, row in enumerate([list(columns)] if columns else block.headings):
        headings = [re.sub(r"[\s._{}#]+", "_", re.sub(UNIT, "", cell.lower())).strip("_") for cell in row]
        if _pairs(headings):
            stacked = zip(*([row] if columns else block.headings[index:]), strict=True)
            found = [next(filter(None, (re.search(UNIT, cell) for cell in cells)), None) for cells in stacked]
            return headings, [(unit[1] or unit[2] or "").strip().lower() if unit else "" for unit in found]
    if columns:
        fault = "--columns names no x and y"
    elif block.headings:
        fault = f"{name} names no column x and y"
    else:
        fault = f"{name} has no header, so its columns are ambiguous"
    raise StoveError(f"{fault}; {_advice(range(used[-1] + 1))}")


def _pairs(headings: Sequence[str]) -> list[tuple[int, int]]:
    """Give the columns of each x and its y. They have plain names, or else the same prefix or suffix."""
    for across, down in zip(HEADINGS["x"], HEADINGS["y"], strict=True):
        xs, ys = ([index for index, own in enumerate(headings) if own == word] for word in (across, down))
        if xs and len(xs) == len(ys):
            return list(zip(xs, ys, strict=True))
    pairs = []
    for index, heading in enumerate(headings):
        if match := re.fullmatch(r"x(_?\d+|_\w+|[a-z])|(\w+_|\w*\d)x", heading):
            partner = f"y{match[1]}" if match[1] else f"{match[2]}y"
            is_derived = re.fullmatch(DERIVED, heading)
            pairs += [(index, headings.index(partner))] if partner in headings and not is_derived else []
    return pairs


def _advice(columns: Sequence[object]) -> str:
    pairs = max((len(columns) - 1) // 2, 1)
    names = ["t", *(f"{axis}{number + 1 if pairs > 1 else ''}" for number in range(min(pairs, 4)) for axis in "xy")]
    return f"name them in order with --columns, as in --columns {','.join(names)}, with - for one to pass over"
