"""docs/performance.md: the sections of speed.py, some beside the first release."""

from functools import partial

import speed
from bench import Bench, Figures, Row
from markdown import Table, digits
from records import read

RELEASE = "d8b4262"
SECTIONS = {"runs": RELEASE, "frames": RELEASE, "planning": RELEASE, "steps": None}


def section(name: str, bench: Bench) -> Figures:
    against = SECTIONS[name]
    bench.commands.append(f"python benchmarks/speed.py {name}" + (f" --against {against}" if against else ""))
    return dict(speed.measured(name, against))


def section_table(name: str) -> Table:
    """As speed.py prints it."""
    rows = {label: figures for label, figures in read(f"performance/{name}").items() if label != "measured"}
    heading = (f"`{name}`", *next(iter(rows.values())))
    return [heading, *((label, *map(digits, figures.values())) for label, figures in rows.items())]


ROWS: dict[str, Row] = {name: partial(section, name) for name in SECTIONS}
TABLES = {f"speed-{name}": partial(section_table, name) for name in SECTIONS}
