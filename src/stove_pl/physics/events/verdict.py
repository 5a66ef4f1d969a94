"""The absolute test of one object's laws: what each span of its path is, and whether the free ones fit well enough."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stove_pl.physics.events import settings
from stove_pl.physics.events.cutting import Cuts
from stove_pl.physics.events.impacts import THICK, BounceLine, Impact
from stove_pl.physics.events.junctions import Junction
from stove_pl.physics.events.paths import Rows
from stove_pl.physics.events.uncertainty import Uncertainty
from stove_pl.physics.laws import Verdict

Kind = Literal["free", "rest", "held", "pushed", "contact", "unexplained"]

SLOW = 0.2  # of the top speed; a hand that moves an object more slowly holds it
FORGIVEN = 2  # points in a row that are the tracker's fault, as at the frame's edge
MOSTLY = 0.9  # the share of its points that a part in contact has at the wall
FASTEST = 0.98  # the quantile of the steps that stands for the largest, in spite of glitches


@dataclass(frozen=True)
class Span:
    """These are points in a row in which an object does one kind of thing."""

    kind: Kind
    rows: Rows
    misfit: float | None = None  # of a free one, as a share of the path's extent


def spans_of(known: Uncertainty, impacts: list[Impact], walls: list[BounceLine]) -> list[Span]:
    """Name all parts of a path. `impacts` are this object's."""
    best, cuts = known.fit, known.fit.windows.cuts
    path, spans = cuts.path, []
    for rows, square in zip(best.windows.spans, best.squares, strict=True):
        spans.append(Span("free", rows, math.sqrt(square) / path.extent))
    struck = [own for impact in impacts if impact.kind in ("collision", "bounce") for own in impact.junctions]
    struck = [junction for junction in struck if junction.path is path]
    for rows in cuts.rests:
        is_struck = any(junction.before.rows is rows for junction in struck)
        is_ahead = cuts.share([own for own in best.windows.spans if own[0] > rows[-1]]) > settings.UNACCOUNTED
        spans.append(Span("held" if is_ahead and not is_struck and best.laws.in_role("scene") else "rest", rows))
    spans += [Span("contact", rows) for junction in struck if len(rows := _contact(cuts, junction))]
    spans.sort(key=lambda span: span.rows[0])
    edges = zip([None, *spans], [*spans, None], strict=True)
    for before, after in list(edges):
        rows = np.arange(before.rows[-1] + 1 if before else 0, after.rows[0] if after else len(path.times))
        spans += [Span(_evident(cuts, rows, before, after, walls), rows)] if len(rows) else []
    return sorted(spans, key=lambda span: span.rows[0])


def _contact(cuts: Cuts, junction: Junction) -> Rows:
    """Give the rows of an impact: all between its spans if those are few, and else those that were in no run."""
    rows = junction.between
    outside = np.setdiff1d(rows, np.concatenate(cuts.runs)) if len(rows) > settings.BRIEF else rows
    return np.arange(outside[0], outside[-1] + 1) if len(outside) else outside


def _evident(cuts: Cuts, rows: Rows, before: Span | None, after: Span | None, walls: list[BounceLine]) -> Kind:
    """Say what the path itself shows of a part that obeys no law."""
    motion, places = cuts.motion[rows], cuts.path.places[rows]
    for wall in walls:
        heights = np.abs((places - wall.place) @ wall.normal)
        if before and np.quantile(heights, MOSTLY) < THICK * cuts.path.extent:
            return "contact"
    if motion.max() < SLOW * np.quantile(cuts.motion, FASTEST):
        if after and after.kind == "free":
            return "held"
        return "rest" if before and before.kind != "held" else "held"
    starts_at_rest = before.kind in ("rest", "held") if before else False
    return "pushed" if starts_at_rest and after and after.kind == "free" else "unexplained"


def merged(spans: list[Span], junctions: list[Junction], impacts: list[Impact]) -> list[Span]:
    """Join neighbours of one kind. Free spans stay apart at an impact, and where the motion does not go on."""
    struck = [junction for impact in impacts for junction in impact.junctions]
    continued = {junction.after.rows[0] for junction in junctions if junction.meets and junction not in struck}
    joined = spans[:1]
    for span in spans[1:]:
        last = joined[-1]
        if span.kind != last.kind or (span.kind == "free" and span.rows[0] not in continued):
            joined.append(span)
            continue
        squares = np.square([last.misfit or 0, span.misfit or 0])
        misfit = span.misfit and math.sqrt(np.average(squares, weights=[len(last.rows), len(span.rows)]))
        joined[-1] = Span(span.kind, np.concatenate([last.rows, span.rows]), misfit)
    return joined


def excess(known: Uncertainty) -> float:
    """Give the misfit beyond the white noise, as a share of the free spans' own extents."""
    best, cuts = known.fit, known.fit.windows.cuts
    weights = [cuts.motion[rows].sum() + 1e-12 for rows in best.windows.spans]
    size = np.average([cuts.path.range(rows) for rows in best.windows.spans], weights=weights)
    noise = min(2 * known.white, (settings.LOOSE * size) ** 2)
    return math.sqrt(max(best.square - noise, 0)) / float(size)


def _left_over(known: Uncertainty) -> float:
    """Give the share that forces leave of what straight lines miss. On a flat path, a small misfit proves little."""
    best, path = known.fit, known.fit.windows.cuts.path
    lines = sum(np.polyfit(path.times[rows], path.places[rows], 1, full=True)[1].sum() for rows in best.windows.spans)
    left = max(best.square - 2 * known.white - (settings.FLOOR * path.extent) ** 2 / 2, 0)
    return math.sqrt(left * best.windows.counts.sum() / (lines + 1e-20)) if best.laws.in_role("scene", "link") else 0.0


def judged(known: Uncertainty, spans: list[Span], impacts: list[Impact]) -> tuple[Verdict, list[str]]:
    """Give the verdict on one object, and the reasons why it is not `explained`."""
    best, cuts, misfit = known.fit, known.fit.windows.cuts, excess(known)
    own = [np.arange(span.rows[0], span.rows[-1] + 1) for span in spans if span.kind == "free"]
    glitches = [span.rows for span in spans if span.kind == "unexplained" and len(span.rows) <= FORGIVEN]
    free = cuts.share(own) / (1 - cuts.share(glitches))
    lost = cuts.share([span.rows for span in spans if span.kind == "unexplained"]) - cuts.share(glitches)
    pushes = sum(impact.kind == "push" and impact.junctions[0].before.is_free for impact in impacts)
    soft = any(len(_contact(cuts, own.junctions[0])) > settings.BRIEF for own in impacts if own.kind == "bounce")
    faults = {
        f"its free spans miss by {misfit:.1%} of their extent": misfit > settings.CLOSE,
        "its forces fit little better than straight lines": _left_over(known) > settings.LEFT,
        f"its free spans hold only {free:.0%} of its motion": free < settings.FREE_SHARE,
        f"{lost:.0%} of its motion is unexplained": lost > settings.UNACCOUNTED and free >= settings.FREE_SHARE,
        "its velocity changes suddenly, and no wall or object accounts for that": pushes > 0,
        "it turns back too slowly for a bounce": soft,
    }
    if not (reasons := [reason for reason, holds in faults.items() if holds]):
        return "explained", []
    # One loose arc fits many laws. A loose fit counts if the motion repeats it.
    repeats = len(impacts) > pushes or sum(cuts.motion[rows].sum() for rows in own) > 3 * cuts.path.extent
    loosest = settings.LOOSE if repeats and best.laws and free > settings.FREE_SHARE else 1.5 * settings.CLOSE
    if not repeats and lost > settings.UNACCOUNTED:  # and any smooth path has a part that fits fairly well
        loosest = settings.CLOSE / 2
    is_chopped = pushes > max(len(impacts) - pushes, 1)
    is_fair = misfit < loosest and _left_over(known) < 2 * settings.LEFT
    return "partial" if is_fair and free > settings.PART_SHARE and not is_chopped else "unexplained", reasons
