"""docs/reproducing.md: where and when the stored rows were measured."""

from collections import defaultdict

from bench import Row
from markdown import Table
from records import DATA, read


def origins_table() -> Table:
    origins = defaultdict(list)
    for path in sorted(DATA.glob("*/*.json")):
        if measured := read(f"{path.parent.name}/{path.stem}").get("measured"):
            origins[measured["machine"], path.parent.name].append(measured["commit"])
    rows = [
        (machine, page, str(len(commits)), ", ".join(sorted(set(commits))))
        for (machine, page), commits in sorted(origins.items())
    ]
    return [("Machine", "Page", "Rows", "Commits"), *rows]


ROWS: dict[str, Row] = {}
TABLES = {"origins": origins_table}
