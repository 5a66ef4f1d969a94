"""The explanation of one event in words and tables, for the terminal and the report."""

import math
from typing import Any

from stove_pl.physics.quantities import Explanation
from stove_pl.report.law_text import HEADLINES, VERDICTS, headline_lines, law_lines, stated
from stove_pl.report.table_formats import Table, aligned

LISTED = 12  # rows of a table that the terminal shows


def as_text(found: Explanation) -> str:
    blocks = ["\n".join([verdict(found), *found["reasons"]]), law_lines(found), "\n".join(remarks(found))]
    for title, table in tables(found).items():
        more = f"\n… and {len(table) - 1 - LISTED} more; --out writes all." * (len(table) > 1 + LISTED)
        blocks.append(f"{title}\n{aligned(table[: 1 + LISTED], names=2)}{more}")
    return "\n\n".join(filter(None, blocks))


def verdict(found: Explanation) -> str:
    if found["verdict"] == "unexplained":
        return "Unexplained: the laws that were asked for do not fit." if found["imposed"] else VERDICTS["unexplained"]
    if not found["laws"]:
        return f"{'Explained' if found['verdict'] == 'explained' else 'Partly explained'}: motion with no force."
    return VERDICTS[found["verdict"]]


def remarks(found: Explanation) -> list[str]:
    lines = headline_lines(found)
    if found["misfit"] is not None:
        subject = "The best fit misses" if found["verdict"] == "unexplained" else "The free spans miss"
        lines.append(f"{subject} by {_percent(found['misfit'])} of the path's extent.")
    for other in found["alternatives"]:
        whose = f" for object {other['object']}" * (found["objects"] > 1)
        lines.append(
            f"Undecided: {' + '.join(other['laws']) or 'no force'} fits as well{whose}, with a misfit of "
            f"{_percent(other['misfit'])}. To decide, film {other['decided_by']}."
        )
    return lines


def tables(found: Explanation) -> dict[str, Table]:
    """Give the tables that have rows, by their titles."""
    every = {"Spans": _spans(found), "Events": _events(found), "Each take alone": _takes(found)}
    return {title: table for title, table in every.items() if len(table) > 1}


def _spans(found: Explanation) -> Table:
    rows = [
        (str(span["object"]), span["kind"], str(span["first"]), str(span["last"]), _percent(span["misfit"]))
        for span in found["spans"]
    ]
    return [("Object", "Span", "First frame", "Last frame", "Misfit"), *rows]


def _events(found: Explanation) -> Table:
    speed = f"{found['units']['length']}/{found['units']['time']}"
    heading = "Objects", "Event", "Frame", "Restitution", f"Momentum, {speed}", "after", f"Energy, ({speed})²", "after"

    def cell(quantity: dict[str, Any], is_measured: bool) -> str:
        return stated(quantity, with_unit=False) if is_measured else "0"

    rows = [
        (
            ", ".join(map(str, event["objects"])),
            event["kind"],
            f"{event['frame']:.1f}",
            stated(event["restitution"]) if "restitution" in event else "",
            *(cell(_size(x, y), bool(x["error"])) for x, y in event["momentum"].values()),
            *(cell(energy, bool(energy["error"])) for energy in event["energy"].values()),
        )
        for event in found["events"]
    ]
    return [heading, *rows]


def _takes(found: Explanation) -> Table:
    rows = []
    for take in found["takes"]:
        figures = {key: take[key] for key in HEADLINES if key in take} or take["parameters"]
        values = "; ".join(f"{name} = {stated(own)}" for name, own in figures.items())
        rows.append((str(take["object"]), f"{take['first']} to {take['last']}", _percent(take["misfit"]), values))
    return [("Object", "Frames", "Misfit", "Values"), *rows]


def _size(x: dict[str, Any], y: dict[str, Any]) -> dict[str, Any]:
    """Give the length of a vector, with its error along itself."""
    angle = math.atan2(y["value"], x["value"])
    error = math.hypot(x["error"] * math.cos(angle), y["error"] * math.sin(angle))
    return {"value": math.hypot(x["value"], y["value"]), "error": error, "unit": x["unit"]}


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.{2 if share < 0.01 else 1}%}"
