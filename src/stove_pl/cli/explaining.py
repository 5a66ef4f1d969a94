"""The command that says which laws a video, a table or a model obeys."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

from stove_pl.cli.parser import MODEL, Parser, add_framing, add_marks, add_selection, cuts_of, names
from stove_pl.errors import check_exists
from stove_pl.runtime.checkpoints import check_model_exists
from stove_pl.runtime.tuning import keep_freed_memory, quick_imports


def explain(arguments: list[str]) -> None:
    """Say which laws of motion a video, a table of tracks or a model obeys."""
    parser = Parser("explain", explain.__doc__, epilog="A video or a table needs no training, and eight points.")
    parser.add_argument("source", metavar="SOURCE", help=f"a video, a table of tracks, {MODEL}")
    parser.add_argument("--json", action="store_true", help="print all of it as JSON")
    parser.option("--out", "DIR", Path, "write report.html and the tables there")
    parser.option("--laws", "LIST", names, "fit these, such as uniform,wall, and say how well they do; or none")
    add_marks(parser)
    add_selection(parser)
    add_framing(parser)
    parser.add_imports()
    given = parser.parse(arguments)
    if Path(given.source).suffix in ("", ".ckpt"):
        check_model_exists(given.source)
    else:
        check_exists("the file", given.source)
    check_exists("the table", given.anchors)

    with quick_imports():
        from stove_pl.report import event_files, event_text, law_text
        from stove_pl.studies.explain import explain as workflow
        from stove_pl.studies.track import marks_of

    keep_freed_memory()
    if given.out and given.anchors:
        event_files.check_folder(given.out.expanduser(), [given.anchors.expanduser()])
    marks = {"points": given.point, "anchors": [*marks_of(given.anchors or ()), *given.anchor], "clip": given.clip}
    with redirect_stdout(sys.stderr):  # whatever a user's own parts print must not end up in the JSON
        found = workflow(given.source, laws=given.laws, out=given.out, **marks, **cuts_of(given))
    if given.json:
        print(json.dumps(found))
        return
    print((event_text if "spans" in found else law_text).as_text(found))
    if given.out:
        print(f"\nReport: {given.out / event_files.REPORT}")
