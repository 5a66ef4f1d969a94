"""The command that tells what a model has learned."""

import json
import sys
from contextlib import redirect_stdout

from stove_pl.cli.parser import IMPORTS, MODEL, Parser, names


def explain(arguments: list[str]) -> None:
    """Say which laws of motion a model has found."""
    parser = Parser("explain", explain.__doc__, epilog="A run's report.html draws the laws and the curves.")
    parser.add_argument("model", metavar="MODEL", help=MODEL)
    parser.add_argument("--json", action="store_true", help="print the laws and the whole curves as JSON")
    parser.add_argument("--imports", metavar="LIST", type=names, default=[], help=IMPORTS)
    given = parser.parse(arguments)

    from stove_pl.config.registry import import_modules
    from stove_pl.report.law_text import as_text
    from stove_pl.studies.explain import explain as workflow

    with redirect_stdout(sys.stderr):  # whatever a user's own parts print must not end up in the JSON
        import_modules(given.imports)
        found = workflow(given.model)
    print(json.dumps(found) if given.json else as_text(found))
