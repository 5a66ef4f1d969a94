"""`stove explain`: say which laws a video or a table of tracks obeys, or which a trained model found."""

import os
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from stove_pl.config.schema import VideoConfig
from stove_pl.config.validation import validate
from stove_pl.data.events import event_of
from stove_pl.data.tables import WORKBOOKS
from stove_pl.errors import DoubtfulTrack, StoveError, suggest
from stove_pl.evaluation.explanation.event import event_explanation
from stove_pl.evaluation.explanation.linkage import as_linkage
from stove_pl.physics.events.account import account_of
from stove_pl.physics.quantities import Explanation
from stove_pl.physics.terms.library import library
from stove_pl.report.event_files import check_folder, write_event, write_model
from stove_pl.runtime.checkpoints import shipped_models
from stove_pl.runtime.outputs import CHECKPOINT_FOLDER, MODEL_FILE
from stove_pl.studies.track import LISTED, Anchors, Marks, find_tracks, marks_of

if TYPE_CHECKING:
    from stove_pl.models import VideoModel

ONLY_OF_MODELS = ("disc", "slant")  # the terms that one event is too little for


def explain(
    source: "str | os.PathLike[str] | pd.DataFrame | VideoModel",
    *,
    laws: Sequence[str] | str | None = None,
    out: str | os.PathLike[str] | None = None,
    points: Marks = (),
    anchors: Anchors = (),
    clip: int = 0,
    **cuts: Any,
) -> Explanation:
    """Explain a video, a table of tracks or a model, as plain data.

    `source` is the path of a video or a table, a DataFrame as `track` gives it, or a model: one that is loaded, or
    whatever `load` takes. `laws` names the laws to fit in place of the best ones. The folder `out` gets a report and
    the tables. The other arguments are those of `track`. The result is what `stove explain --json` prints, and
    docs/reference/laws.md describes its keys.
    """
    given = Path(source).expanduser() if isinstance(source, str | os.PathLike) else source
    name = _name_of(given)
    if folder := None if out is None else Path(out).expanduser():
        inputs = [Path(own).expanduser() for own in (source, anchors) if isinstance(own, str | os.PathLike)]
        check_folder(folder, inputs)
    if _is_model(source):
        from stove_pl.studies.explain_model import explain_model

        if laws is not None or len(points) or len(marks_of(anchors)) or clip or cuts:
            raise StoveError(f"{name} is a model, whose laws are fitted already; leave out the flags for a video")
        found = explain_model(source)  # type: ignore[arg-type]
        if folder:
            write_model(folder, name, found)
        return found

    assert isinstance(given, Path | pd.DataFrame)
    names, settings = _checked(laws), validate(VideoConfig, cuts, "--")
    tracked, sources = find_tracks(given, settings, points, marks_of(anchors), clip)
    for doubt in tracked.doubts[:LISTED]:
        warnings.warn(doubt, DoubtfulTrack, stacklevel=2)
    event = event_of(tracked.table, name, settings, tracked.plane)
    account = account_of(event.paths, sorted(library()) if names is None else names, is_imposed=names is not None)
    linked = None if account.verdict == "explained" else as_linkage(event, account, tracked.outlines)
    account, found = linked or (account, event_explanation(event, account))
    if folder:
        write_event(folder, name, found, event, account, sources)
    return found


def _name_of(source: object) -> str:
    if isinstance(source, pd.DataFrame):
        return "the table"
    return str(source) if isinstance(source, Path) else "the model"


def _is_model(source: object) -> bool:
    """Tell a model from a video or a table. A name with no suffix that is no path can only mean a model."""
    if not isinstance(source, str | os.PathLike):
        return not isinstance(source, pd.DataFrame)
    if (path := Path(source).expanduser()).is_dir():
        is_named = isinstance(source, str) and source in shipped_models()
        return is_named or any((path / name).exists() for name in (MODEL_FILE, CHECKPOINT_FOLDER, "run.json"))
    is_archive = path.suffix.lower() not in (".npz", *WORKBOOKS) and zipfile.is_zipfile(path)
    return path.suffix == ".ckpt" or is_archive or not (path.suffix or path.exists())


def _checked(laws: Sequence[str] | str | None) -> list[str] | None:
    if laws is None:
        return None
    names = [name.strip() for name in (laws.split(",") if isinstance(laws, str) else laws)]
    known = {*library(), "none"} - set(ONLY_OF_MODELS)
    for name in names:
        if name in ONLY_OF_MODELS:
            raise StoveError(f"'{name}' is only fitted in training; leave it out of --laws, or use 'stove train video'")
        if name not in known:
            raise StoveError(f"--laws names the unknown law '{name}'; {suggest(name, known)}")
    return [name for name in dict.fromkeys(names) if name != "none"]
