"""What the names of files say of their order, and of their place in time."""

import itertools
import math
import re
from pathlib import Path

import numpy as np

from stove_pl.errors import StoveError

DECIMAL = re.compile(r"(.*?)(\d+)[.,](\d+)(\D*)")


def in_natural_order(paths: list[Path]) -> list[Path]:
    """Sort paths so that frame_2 comes before frame_10."""
    return sorted(paths, key=lambda path: _natural(path.stem))


def in_order_of_time(files: list[Path]) -> tuple[list[Path], np.ndarray, np.ndarray]:
    """Sort the files of one clip's frames, with their numbers from 0 and their seconds, which are NaN unless named.

    Numbers leave out as many frames as the names do.
    """
    if (seconds := _seconds(files)) is not None:
        files = [files[index] for index in seconds.argsort()]
        seconds = np.sort(seconds) - seconds.min()
        clock = seconds
    else:
        files = in_natural_order(files)
        clock, seconds = _counter(files), np.full(len(files), math.nan)
    for (earlier, later), step in zip(itertools.pairwise(files), steps := np.diff(clock), strict=True):
        if step == 0 or _natural(earlier.stem) == _natural(later.stem):
            raise StoveError(
                f"the order of {earlier.name} and {later.name} in {later.parent} is ambiguous; remove one of them"
            )
    usual = np.quantile(steps, 0.5, method="lower")
    return files, np.concatenate([[0], (steps / usual).round().clip(min=1).cumsum()]).astype(int), seconds


def _natural(name: str) -> list[str | int]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name.casefold()))]


def _seconds(files: list[Path]) -> np.ndarray | None:
    """Read times from names such as t_17.033 and t_17.1. In take.9 and take.10, the number is a count."""
    matches = [match for file in files if (match := DECIMAL.fullmatch(file.stem))]
    if len(matches) < len(files) or len({(match[1], match[4]) for match in matches}) > 1:
        return None
    wholes, fractions = {match[2] for match in matches}, [match[3] for match in matches]
    if len(set(map(len, fractions))) > 1:
        is_count = any(len(digits) > 1 and digits.endswith("0") for digits in fractions)
    else:  # either reading gives the same order
        is_count = len(wholes) == 1 or bool((np.diff(np.unique(list(map(int, fractions)))) == 1).all())
    return None if is_count else np.array([float(f"{match[2]}.{match[3]}") for match in matches])


def _counter(files: list[Path]) -> np.ndarray:
    """Give the one number that the names differ in; else each file's index."""
    names = [_natural(file.stem) for file in files]
    if len(set(map(len, names))) == 1:
        varying = [column for column in zip(*names, strict=True) if len(set(column)) > 1]
        if len(varying) == 1 and isinstance(first := varying[0][0], int):
            return np.array([float(int(number) - first) for number in varying[0]])
    return np.arange(len(files), dtype=float)
