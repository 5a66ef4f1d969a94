"""Finding the spans of a path in which it moves freely under some laws."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from stove_pl.physics.events import settings
from stove_pl.physics.events.cutting import Cuts
from stove_pl.physics.events.fitting import SpanFit, SpanWindows, fit, solved, without_starts
from stove_pl.physics.events.paths import Rows
from stove_pl.physics.laws import Laws

SHORTEST = 3  # points of a span
SHORTEST_TRIMMED = 5  # points that trimming must leave of one
TRIALS = 24  # ends that are tried on each side of a span
SWEEPS = 3  # of trimming
MOST_LOST = 0.4  # the share of a span that each sweep may take
SWING = 2.5  # extents of travel, which is a little more than one period
MOSTLY_KEPT = 0.8  # of the motion; a close fit that trimming left so much of is not tried again
BEST_PIECES = 0.25  # the quantile of short pieces' misfits that stands for free motion
LEAST_CORE = 0.4  # of the motion, that the pieces which fit as well must hold
JOINING = 1.3  # the factor by which joining two spans may raise their squared misfit
USUAL = 0.4  # the quantile of the spans' misfits, weighted by their motion, to which each is compared
OBEDIENT = 1.6 * settings.LOOSE  # of its own size, by which a span may miss


def split(cuts: Cuts, spans: list[Rows], longest: float) -> list[Rows]:
    """Split the spans in which the object travels more than so many extents, or that last too long for one start."""
    path, windows = cuts.path, []
    for rows in spans:
        travel = cuts.motion[rows].sum() / path.extent
        parts = math.ceil(max(travel / longest, path.duration(rows) / settings.MOST_STEPS, 1))
        windows += np.array_split(rows, min(parts, len(rows)))
    return [rows for rows in windows if len(rows) >= SHORTEST]


def free_spans(laws: Laws, cuts: Cuts, spans: list[Rows]) -> SpanFit:
    """Fit the laws to what obeys them of these spans.

    A long push at an end can mislead the first fit too much for trimming. So a poor result is tried again, without
    the pieces that disobey.
    """
    best, pieces = trimmed(fitted_afresh(laws, cuts, spans)), _pieces_in(cuts, spans)
    if len(pieces) == len(spans):
        return best
    if best.misfit < settings.CLOSE and cuts.share(best.windows.spans) > MOSTLY_KEPT * cuts.share(spans):
        return best
    short = fit(laws, SpanWindows(cuts, pieces), robust=True, steps=6)
    is_close = short.squares < short.windows.floor + 2 * np.quantile(short.squares, BEST_PIECES)
    inside = np.concatenate([np.zeros(0, int), *compress(pieces, is_close)])
    cores = [rows[(rows >= own[0]) & (rows <= own[-1])] for rows in spans if len(own := np.intersect1d(rows, inside))]
    if not LEAST_CORE < cuts.share(cores) / cuts.share(spans) < 1:
        return best
    return min(best, trimmed(fitted_afresh(short.laws, cuts, cores)), key=description_length)


def fitted_afresh(laws: Laws, cuts: Cuts, spans: list[Rows]) -> SpanFit:
    """Fit short pieces first, since over a long span a force that is far off leads to a wrong minimum."""
    for parts in (_pieces_in(cuts, spans), split(cuts, spans, SWING)) if laws else ():
        if len(parts) > len(spans):
            laws = fit(laws, SpanWindows(cuts, parts), robust=True, steps=5).laws
    return fit(laws, SpanWindows(cuts, spans), robust=True, steps=8)


def _pieces_in(cuts: Cuts, spans: list[Rows]) -> list[Rows]:
    is_inside = np.isin(np.arange(len(cuts.states)), np.concatenate(spans))
    return [own for piece in cuts.pieces if len(own := piece[is_inside[piece]]) >= SHORTEST]


def joined(best: SpanFit) -> SpanFit:
    """Join neighbouring spans that one start fits as well as two, since what parted them was the tracker's glitch."""
    cuts, path = best.windows.cuts, best.windows.cuts.path
    held = _held(best.laws)
    spans, starts, squares = best.windows.spans[:1], [best.starts[0]], [best.squares[0]]
    for rows, start, square in zip(best.windows.spans[1:], best.starts[1:], best.squares[1:], strict=True):
        both = np.concatenate([spans[-1], rows])
        before, after = cuts.states[[spans[-1][-1], rows[0]], 1]
        is_near = path.times[rows[0]] - path.times[spans[-1][-1]] <= settings.LONGEST_GAP * path.step
        if is_near and before @ after > 0 and len(split(cuts, [both], settings.LONGEST_WINDOW)) == 1:
            one = fit(held, SpanWindows(cuts, [both]), starts[-1][None], steps=4)
            apart = np.average([squares[-1], square], weights=[len(spans[-1]), len(rows)])
            if one.square < JOINING * apart + (settings.FLOOR * path.extent) ** 2 / 2:
                spans[-1], starts[-1], squares[-1] = both, one.starts[0], one.square
                continue
        spans, starts, squares = [*spans, rows], [*starts, start], [*squares, square]
    return best if len(spans) == len(best.starts) else fit(best.laws, SpanWindows(cuts, spans), np.array(starts))


def trimmed(best: SpanFit) -> SpanFit:
    """Give up the ends of spans, and whole spans, that do not obey the laws which the rest obeys."""
    cuts = best.windows.cuts
    for _ in range(SWEEPS):
        spans, starts = _better_ends(best)
        if sum(map(len, spans)) == best.windows.counts.sum():
            break
        best = fit(best.laws, SpanWindows(cuts, spans), starts, robust=True, steps=8)
    if (kept := _obedient(best)).all():
        return best
    spans = list(compress(best.windows.spans, kept))
    others = fit(best.laws, SpanWindows(cuts, spans), best.starts[kept], robust=True, steps=8)
    # A long span may disobey in only one place.
    parts = split(cuts, list(compress(best.windows.spans, ~kept)), SWING)
    if len(parts) <= np.count_nonzero(~kept):
        return others
    again = fit(_held(others.laws), SpanWindows(cuts, parts), robust=True, steps=6)
    spans += compress(parts, again.squares < 4 * (others.square + others.windows.floor))
    return fit(others.laws, SpanWindows(cuts, sorted(spans, key=min)), robust=True, steps=8)


def _held(laws: Laws) -> Laws:
    return replace(laws, laws=tuple(replace(law, pinned=tuple(law.values)) for law in laws.laws))


def _better_ends(best: SpanFit) -> tuple[list[Rows], np.ndarray]:
    """Choose each span's ends, and a start there. A linearised fit gives the misfit of all choices at once."""
    windows, floor = best.windows, best.windows.floor
    products = (best.columns.swapaxes(2, 3) @ best.columns).cumsum(1)
    sums = np.concatenate([np.zeros_like(products[:, :1]), products], axis=1)
    reduced = without_starts(sums[:, -1])[0] / (best.squares + floor)[:, None, None]
    spans, starts = list(windows.spans), best.starts.copy()
    for index, rows in enumerate(windows.spans):
        if len(rows) <= SHORTEST_TRIMMED or best.squares[index] < floor / 10:
            continue
        cuts = np.unique(np.geomspace(1, len(rows), TRIALS).astype(int) - 1)
        first, stop = (own.ravel() for own in np.meshgrid(cuts, len(rows) - cuts))
        first, stop = (own[stop - first >= SHORTEST_TRIMMED] for own in (first, stop))
        own = without_starts(sums[index, stop] - sums[index, first])[0]
        normal = own / (best.squares[index] + floor) + reduced.sum(0) - reduced[index]
        change = np.concatenate([-solved(normal[:, :-1, :-1], normal[:, :-1, -1:]), np.ones((len(own), 1, 1))], axis=1)
        square = (change.swapaxes(1, 2) @ own @ change)[:, 0, 0].clip(min=0) / (stop - first - 2)
        way = np.append(0, (windows.cuts.motion[rows] + windows.cuts.motion[rows].mean() / 2).cumsum())
        lost = 1 - (way[stop] - way[first]) / way[-1]
        choice = int(np.argmin(np.log(square + floor / 3) + settings.TRIMMING * lost + 1e3 * (lost > MOST_LOST)))
        spans[index] = rows[first[choice] : stop[choice]]
        if first[choice]:
            starts[index] = SpanWindows(windows.cuts, [spans[index]]).first_starts()[0]
    return spans, starts


def _obedient(best: SpanFit) -> np.ndarray:
    """Tell which spans (S) miss by no more than the others, and by little beside their own size."""
    windows = best.windows
    sizes = np.array([windows.cuts.path.range(rows) for rows in windows.spans])
    motion = [windows.cuts.motion[rows].sum() for rows in windows.spans]
    order = np.argsort(best.squares)
    usual = best.squares[order][np.cumsum(np.take(motion, order)).searchsorted(USUAL * sum(motion))]
    is_alike = best.squares < settings.ASTRAY**2 * (usual + windows.floor)
    is_close = best.squares < (OBEDIENT * sizes) ** 2 + 2 * windows.floor
    return is_alike & is_close if (is_alike & is_close).any() else is_alike


def description_length(best: SpanFit) -> float:
    """Score a fit and its spans together, so that fits to different spans can be compared. Less is better."""
    windows, cuts = best.windows, best.windows.cuts
    shares = np.array([cuts.share([rows]) for rows in windows.spans])
    unexplained = math.log((3 * settings.LOOSE * cuts.path.extent) ** 2)
    fitted = shares @ np.log(best.squares + windows.floor) + (1 - shares.sum()) * unexplained
    drives = any(law.values["strength"] < 0 for law in best.laws.in_role("drag"))  # as no real drag does
    return float(fitted + 0.2 * drives + (0.05 + 1 / windows.counts.sum()) * len(best.laws.free()))
