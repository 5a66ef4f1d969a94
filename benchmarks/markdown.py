"""Tables in the docs. Each follows a line `<!-- table: NAME -->`, and is replaced whole."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean, stdev

Table = list[Sequence[str]]  # the heading first
MARKED = re.compile(r"(?m)^<!-- table: (?P<name>[\w-]+) -->\n(\|.*\n)*")
NUMBER = re.compile(r"[−\d].*|–?")


def digits(value: float | None, significant: int = 2) -> str:
    """Without an exponent, and with all digits before the point."""
    if value is None:
        return "–"
    value = float(f"{value:.{significant}g}") if abs(value) < 10**significant else value
    places = significant - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:z,.{max(places, 0)}f}"


def percent(share: float, places: int = 0) -> str:
    return f"{share:.{places}%}"


def ranged(values: list[float], significant: int = 2) -> str:
    return " to ".join(dict.fromkeys(digits(value, significant) for value in (min(values), max(values))))


def with_error(value: float, error: float) -> str:
    """Both to the error's second digit."""
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:z.{places}f} ± {error:.{places}f}"


def over_seeds(values: list[float], places: int) -> str:
    """The mean and the sample deviation."""
    return f"{fmean(values):z.{places}f} ± {stdev(values):.{places}f}"


def as_text(table: Table) -> str:
    """Columns of numbers are aligned to the right."""
    heading, *rows = [[re.sub(r"(?<![\w-])-(?=\d)", "−", cell) for cell in row] for row in table]
    rule = ["--:" if all(map(NUMBER.fullmatch, column)) else "---" for column in zip(*rows, strict=True)]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [heading, rule, *rows])


def with_tables(page: str, tables: Mapping[str, Callable[[], Table]]) -> str:
    return MARKED.sub(lambda found: f"<!-- table: {found['name']} -->\n{as_text(tables[found['name']]())}", page)
