"""Where and when the stored rows were measured."""

import re
from collections import Counter, defaultdict

from bench import Figures, Row
from markdown import Table
from records import DATA, read


def origins_table() -> Table:
    origins = defaultdict(list)
    for path in sorted(DATA.glob("*/*.json")):
        if measured := read(f"{path.parent.name}/{path.stem}").get("measured"):
            origins[path.parent.name].append(measured)

    def commits(rows: list[Figures]) -> str:
        return ", ".join(
            f"{commit} ({count})" for commit, count in Counter(row["commit"] for row in rows).most_common()
        )

    def machines(rows: list[Figures]) -> str:
        return ", ".join(sorted({re.sub(r".*(EPYC|Xeon).*", r"\1", row["machine"]) for row in rows}))

    table = [(f"`{group}`", commits(rows), machines(rows)) for group, rows in origins.items()]
    return [("Rows", "Commits, with the number of rows", "Processors"), *table]


ROWS: dict[str, Row] = {}
TABLES = {"origins": origins_table}
