"""Tables as Markdown, LaTeX and CSV. Whatever a name holds, it stays text."""

import csv
import io
import re
from typing import Any

from stove_pl.report.tables import Table

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}


def markdown(table: Table, names: int) -> str:
    """The first `names` columns are aligned to the left."""
    heading, *rows = ([re.sub(r"[\\`*_\[\]<>|&$]", r"\\\g<0>", _one_line(cell)) for cell in row] for row in table)
    rule = ["---"] * names + ["--:"] * (len(heading) - names)
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *rows))


def latex(table: Table, names: int) -> str:
    escapes = str.maketrans(LATEX)
    heading, *rows = (" & ".join(_one_line(cell).translate(escapes) for cell in row) + r" \\" for row in table)
    columns = "l" * names + "r" * (len(table[0]) - names)
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", heading, r"\hline", *rows, r"\end{tabular}", ""])


def as_csv(records: list[dict[str, Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    writer = csv.DictWriter(text := io.StringIO(), list(records[0]))
    writer.writeheader()
    for record in records:
        risky = (key for key, value in record.items() if isinstance(value, str) and re.match(r"\s*[=+\-@]", value))
        writer.writerow(record | {key: f"'{record[key]}" for key in risky})
    return text.getvalue()


def _one_line(cell: str) -> str:
    return " ".join(cell.split())
