"""Each take's own values, for an object whose free motion is shown several times."""

import numpy as np

from stove_pl.physics.events.fitting import FINE, SpanFit, SpanWindows, fit
from stove_pl.physics.events.junctions import Junction
from stove_pl.physics.events.uncertainty import Uncertainty

MOST_TAKES = 24


def takes_of(best: SpanFit, junctions: list[Junction]) -> list[Uncertainty]:
    """Fit the laws to each take alone, or to none if there is only one. A take ends where its motion does not go on."""
    spans = best.windows.spans
    continued = {junction.after.rows[0] for junction in junctions if junction.before.is_free and junction.meets}
    firsts = [index for index, rows in enumerate(spans) if index and rows[0] not in continued]
    takes = np.split(np.arange(len(spans)), firsts)[:MOST_TAKES] if firsts and best.laws else []
    windows = (SpanWindows(best.windows.cuts, [spans[index] for index in take], FINE) for take in takes)
    return [Uncertainty(fit(best.laws, own, best.starts[take])) for own, take in zip(windows, takes, strict=True)]
