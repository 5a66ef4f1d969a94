"""docs/performance.md: sections of speed.py."""

from functools import partial

import speed
from bench import Bench, Figures, Row
from markdown import Table, digits
from records import read

SECTIONS = ("runs", "frames", "planning", "steps")


def section(name: str, bench: Bench) -> Figures:
    bench.commands.append(f"python benchmarks/speed.py {name}")
    return dict(speed.SECTIONS[name]())


def section_table(name: str) -> Table:
    """As speed.py prints it."""
    rows = {label: figures for label, figures in read(f"performance/{name}").items() if label != "measured"}
    heading = (f"`{name}`", *next(iter(rows.values())))
    return [heading, *((label, *map(digits, figures.values())) for label, figures in rows.items())]


ROWS: dict[str, Row] = {name: partial(section, name) for name in SECTIONS}
TABLES = {f"speed-{name}": partial(section_table, name) for name in SECTIONS}
