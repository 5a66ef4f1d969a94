"""The folder of `stove explain --out`: a report, the explanation as JSON, and its tables as CSV."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stove_pl.data.events import Event
from stove_pl.data.readers import Source
from stove_pl.errors import StoveError
from stove_pl.evaluation.explanation.motion import COLUMNS, motion_of
from stove_pl.physics.events.account import Account
from stove_pl.physics.quantities import Explanation
from stove_pl.report import event_text, law_text
from stove_pl.report.rendering import data_url, render
from stove_pl.report.stills import stills_of
from stove_pl.report.table_formats import as_csv
from stove_pl.runtime.files import read_json, write_json, write_text
from stove_pl.runtime.outputs import check_replaceable

FORMAT = 1  # of the JSON file
JSON, REPORT, MOTION = "explanation.json", "report.html", "motion.csv"
CONSERVED = ("momentum_x", "momentum_y", "energy")
MEASURES = ("restitution", *(f"{name}_{side}" for name in CONSERVED for side in ("before", "after")))
TABLES = {
    "laws.csv": ("law", "objects", "parameter", "value", "error", "unit"),
    "spans.csv": ("object", "kind", "first", "last", "misfit"),
    "events.csv": ("kind", "frame", "objects", *(name + end for name in MEASURES for end in ("", "_error"))),
    "takes.csv": ("object", "first", "last", "misfit", "parameter", "value", "error", "unit"),
}
STILLS = 9  # frames on which a user can click


def check_folder(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder in which anything would be lost but an earlier explanation."""
    if folder.exists() and not folder.is_dir():
        raise StoveError(f"{folder} is a file; give a folder as --out")
    for path in (folder / name for name in (JSON, REPORT, MOTION, *TABLES)):
        if any(path.exists() and given.exists() and path.samefile(given) for given in inputs):
            raise StoveError(f"{path} would be written over while it is an input; choose another --out")
        check_replaceable(path, "an earlier result of 'stove explain'", _is_beside_an_explanation)


def write_event(
    folder: Path, name: str, found: Explanation, event: Event, account: Account, sources: Sequence[Source]
) -> None:
    from stove_pl.report import event_figures  # Matplotlib is slow to import
    from stove_pl.report.canvas import as_svg

    motion, rows = motion_of(event, account), pd.concat([event.rows[path.number] for path in event.paths])
    frames = np.quantile(rows["frame"], np.linspace(0, 1, STILLS), method="nearest")
    stills = stills_of(sources, set(frames.tolist()))
    points = rows.assign(span=motion["span"].to_numpy())
    overlay = event_figures.overlay(found, points, stills[len(stills) // 2] if stills else None)
    _write(
        folder,
        found,
        motion,
        name=Path(name).name,  # the page may be passed on, and its folders need not be
        verdict=event_text.verdict(found),
        remarks=[*found["reasons"], *event_text.remarks(found)],
        overlay=data_url("image/svg+xml", as_svg(overlay)),
        tables=event_text.tables(found),
        curves={
            title: data_url("image/svg+xml", as_svg(figure))
            for title, figure in event_figures.against_time(found, motion).items()
        },
        stills=[
            {"frame": own.frame, "url": data_url("image/jpeg", own.as_jpeg()), "toSource": own.to_source.tolist()}
            for own in stills
        ],
    )


def write_model(folder: Path, name: str, found: Explanation) -> None:
    """Write a model's laws. It has no event, so the other tables are empty."""
    text = law_text.as_text(found)
    if "rules" in found:
        text += "\n\n" + law_text.rules_text(found["rules"])
    _write(folder, found, pd.DataFrame(columns=COLUMNS), name=name, text=text)


def _write(folder: Path, found: Explanation, motion: pd.DataFrame, **page: Any) -> None:
    texts = {name: as_csv(records, TABLES[name]) for name, records in _records(found).items()}
    texts[MOTION] = motion.to_csv(index=False, float_format="%.9g")
    write_json(folder / JSON, {"format": FORMAT} | found)  # it comes first, since it marks the others as ours
    for name, text in texts.items():
        write_text(folder / name, text)
    embedded = partial(data_url, "text/csv;charset=utf-8")
    downloads = {name: embedded(text.encode()) for name, text in texts.items() if text.count("\n") > 1}
    write_text(folder / REPORT, render("event.html", laws=law_text.law_rows(found), downloads=downloads, **page))


def _is_beside_an_explanation(path: Path) -> bool:
    return bool(read_json(path.with_name(JSON), FORMAT, "choose another --out", laws=list))


def _records(found: Explanation) -> dict[str, list[dict[str, Any]]]:
    return {
        "laws.csv": [
            {"law": law["name"], "objects": " ".join(map(str, law.get("objects", ()))), "parameter": name, **value}
            for law in found["laws"]
            for name, value in law["parameters"].items()
        ],
        "spans.csv": found.get("spans", []),
        "events.csv": list(map(_event_record, found.get("events", []))),
        "takes.csv": [
            {key: take[key] for key in ("object", "first", "last", "misfit")} | {"parameter": name, **value}
            for take in found.get("takes", [])
            for name, value in take["parameters"].items()
        ],
    }


def _event_record(event: dict[str, Any]) -> dict[str, Any]:
    measures = {"restitution": event["restitution"]} if "restitution" in event else {}
    for side, (x, y) in event["momentum"].items():
        measures |= {f"momentum_x_{side}": x, f"momentum_y_{side}": y, f"energy_{side}": event["energy"][side]}
    record = {"kind": event["kind"], "frame": event["frame"], "objects": " ".join(map(str, event["objects"]))}
    for name, own in measures.items():
        record |= {name: own["value"], f"{name}_error": own["error"]}
    return record
