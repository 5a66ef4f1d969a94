"""From a text file to its rows of headings and of numbers, whatever the delimiter and the locale."""

import csv
import json
import re
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from stove_pl.errors import StoveError

LARGEST_FILE = 2**28  # bytes
LOOKED_AT = 50  # lines, which decide the delimiter
SIGNS = {
    ord("\N{MINUS SIGN}"): "-",
    ord("\N{ARABIC DECIMAL SEPARATOR}"): ",",
    **dict.fromkeys(map(ord, "\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"), " "),
    ord("\N{REPLACEMENT CHARACTER}"): " ",  # an old code page has only these separators, and letters in headings
}
OTHER_MARK = {".": ",", ",": "."}  # which separates thousands, where this one is the decimal mark
NUMBER = r"[-+]?(?=[.,]?\d)[\d.,'\s]+(?:[eE][-+]?\d+)?"
GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+"  # as 1,234,567 is, with {} for the separator


class Block(NamedTuple):
    """A block is some rows of numbers, with the rows of text above them."""

    headings: list[list[str]]
    cells: pd.DataFrame  # as text
    numbers: pd.DataFrame  # the same, with NaN for what is no number


def read_blocks(path: Path) -> list[Block]:
    """Read a text file's blocks of numbers, from top to bottom."""
    if path.stat().st_size > LARGEST_FILE:
        limit = f"{LARGEST_FILE >> 20} MB"
        raise StoveError(f"{path} is beyond the limit of {limit} for a table; split it, or drop columns")
    content = path.read_bytes()
    text = content.decode(json.detect_encoding(content), "replace").translate(SIGNS)
    rows = _split([line for line in text.splitlines() if line.strip()], path)
    cells = pd.DataFrame(dict(enumerate(zip_longest(*rows, fillvalue=""))), dtype=str)
    cells = cells.apply(lambda column: column.str.strip())
    cells = cells[(cells != "").any(axis=1)]
    is_number = cells.apply(lambda column: column.str.fullmatch(NUMBER)).astype(bool)
    # DeepLabCut's body parts may have numbers for names, and so may a title.
    counts = is_number.sum(axis=1) * ~cells.isin(["bodyparts", "individuals"]).any(axis=1)
    is_data = (counts > 0) & (counts > 1).cummax()
    if not is_data.any():
        raise StoveError(f"{path} has no rows of numbers; give a table with a time, an x and a y in each row")
    numbers = _numbers(cells.where(is_number, "")[is_data], path)
    starts = (~is_data & is_data.shift(fill_value=False)).cumsum()
    return [
        Block(block[~own].to_numpy().tolist(), block[own], numbers.loc[own.index[own]])
        for _, block in cells.groupby(starts)
        if (own := is_data[block.index]).any()
    ]


def _split(lines: list[str], path: Path) -> list[list[str]]:
    """Split at the first delimiter that most rows have. A comma may be a decimal one, so it comes after the others."""
    sample = lines[-LOOKED_AT:]
    is_spaced = bool(sample) and re.search(r"\d +[-+]?\d", sample[-1]) and not re.search(r'"|, ', sample[-1])
    for delimiter in "\t;" if is_spaced else "\t;,":
        if 2 * sum(delimiter in line for line in sample) > len(sample):
            try:
                return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise StoveError(f"{path} is not a table of text ({error}); save it as CSV") from None
    return [line.lstrip("# ").split() for line in lines]


def _numbers(cells: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Parse numbers. The decimal mark is the point or the comma, whichever cannot be separating thousands."""
    cells = cells.replace(r"['\s]", "", regex=True)
    written = pd.Series(cells.to_numpy().ravel(), dtype=str)
    used = [mark for mark in ".," if written.str.contains(mark, regex=False).any()]

    def may_group(mark: str) -> bool:
        own = written[written.str.contains(mark, regex=False)]
        return bool(own.str.fullmatch(GROUPED.format(mark) + r"(?:[.,]\d+)?").all())

    marks = [mark for mark in used if len(used) == 1 or may_group(OTHER_MARK[mark])]
    if len(marks) == 2:
        marks = [mark for mark in marks if written.str.contains(rf"[{OTHER_MARK[mark]}].*[{mark}]").any()]
    if (used and len(marks) != 1) or any(written.str.contains(rf"[{mark}].*[{mark}]").any() for mark in marks):
        raise StoveError(
            f"the decimal mark of {path} is ambiguous, as when a spreadsheet has read points as thousands; "
            "import the original there with the right decimal mark, and save it again"
        )
    for mark in used:
        cells = cells.replace(f"[{mark}]", "." if mark in marks else "", regex=True)
    return cells.apply(pd.to_numeric, errors="coerce").astype(float)
