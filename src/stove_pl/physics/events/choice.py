"""Choosing one object's laws: first the spans, with a few families of forces, and then the terms, on those spans."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from stove_pl.physics.events import settings
from stove_pl.physics.events.cutting import Cuts
from stove_pl.physics.events.fitting import FINE, SpanFit, SpanWindows, fit
from stove_pl.physics.events.guesses import DRAGS, STRETCHED, Names, guessed, is_stretched, with_drag
from stove_pl.physics.events.paths import Rows
from stove_pl.physics.events.soundness import has_sound_forces, is_sound
from stove_pl.physics.events.spans import description_length, fitted_afresh, free_spans, joined, split, trimmed
from stove_pl.physics.events.uncertainty import Uncertainty
from stove_pl.physics.laws import Laws
from stove_pl.physics.terms.library import BUILT_IN, TERMS

# Each family finds its own spans. A drag lets it follow a long one.
FAMILIES: tuple[Names, ...] = (
    ("dry",),
    ("uniform",),
    ("uniform", "viscous"),
    ("link", "uniform", "viscous"),
    ("link", "dry"),
    ("spring", "viscous"),
)
FORCES: tuple[Names, ...] = ((), ("uniform",), ("spring",), ("link",), ("link", "uniform"))
# These can follow almost any short path, so they are tried only where the others fail.
FLEXIBLE: tuple[Names, ...] = (("power",), (STRETCHED,), (STRETCHED, "uniform"))
MOST_POINTS, MOST_SPANS = 480, 12  # on which laws are compared; the chosen ones are then fitted to all
NEAR_ORIGIN = 0.05  # of a link's length
OUTDONE = 3.0  # times the least misfit; laws that miss by more, and by more than a lens could, are out however plain
HOPELESS = 25.0  # times the least squared misfit, which no drag makes up for
BEYOND_DOUBT = settings.CLOSE / 3  # the misfit below which plain laws are not challenged by flexible ones
NEARLY_ALL = 0.9  # of the motion, which they must also cover
CLEAR_MISS = 1.5 * settings.CLOSE  # the misfit above which plain laws yield to flexible ones that fit
FAR_BETTER = 4.0  # they also yield where they miss by so many times as much


@dataclass(frozen=True)
class Choice:
    best: Uncertainty
    rivals: list[SpanFit]  # that the data cannot tell from it
    is_flattened: bool = False  # whether only the motion along one line was fitted


def choose(cuts: Cuts, library: Collection[str]) -> Choice | None:
    """Give the plainest laws that fit as well as any, or None if the path has no run to fit."""
    if not (sample := _sample(cuts, everything := split(cuts, cuts.runs, settings.LONGEST_WINDOW))):
        return None
    own = [(name,) for name in library if name not in BUILT_IN]
    families = _allowed([(), *FAMILIES, *own], library)
    found = _found(families, cuts, sample)
    assert found is not None
    forces = _allowed([*FORCES, *own, *((*name, "uniform") for name in own)], library)
    if found.misfit > BEYOND_DOUBT or cuts.share(found.windows.spans) < NEARLY_ALL * cuts.share(sample):
        flexible = _allowed(FLEXIBLE, library)
        other = _found([(*names, "viscous") for names in flexible], cuts, sample) if flexible else None
        if other and _is_decisive(other, found):
            found, forces = other, [*forces, *flexible]
    drags = [name for name in (*DRAGS, *(name for (name,) in own if "drag" in TERMS[name].roles)) if name in library]
    best, *rivals = _ranked([*_candidates(found, forces, drags)])
    if len(sample) < len(everything) and best.misfit < settings.LOOSE:
        best = joined(trimmed(fit(best.laws, SpanWindows(cuts, everything), robust=True)))
    return Choice(finished(best), rivals)


def imposed(names: Names, cuts: Cuts) -> Choice | None:
    """Fit the forces that a user names. A spring has a rest length if that plainly fits better."""
    if not (spans := split(cuts, cuts.runs, settings.LONGEST_WINDOW)):
        return None
    found = _found([names], cuts, spans)
    if "spring" in names:
        other = _found([tuple(STRETCHED if name == "spring" else name for name in names)], cuts, spans)
        found = other if other and (not found or _is_decisive(other, found)) else found
    return Choice(finished(found), []) if found else None


def pivoted(best: SpanFit) -> Laws:
    """Put a link's pivot at the table's origin, if it is near that and misses by less than twice as much there.

    Whoever tracks a pendulum sets the origin on its pivot, and that is better known than the curvature of a short arc.
    """
    origin, links = best.windows.cuts.path.origin, best.laws.named("link")
    if origin is None or not links:
        return best.laws
    link, (x, y) = links[0], origin.tolist()
    if math.dist((link.values["x"], link.values["y"]), origin) > NEAR_ORIGIN * link.values["length"]:
        return best.laws
    there = fit(best.laws.swapping(link, link.pinning({"x": x, "y": y})), best.windows, best.starts)
    if there.misfit > 2 * best.misfit:
        return best.laws
    return Laws(tuple(old.with_values(new.values) for old, new in zip(best.laws.laws, there.laws.laws, strict=True)))


def finished(best: SpanFit) -> Uncertainty:
    """Fit once more, with fine steps and with all spans weighed alike."""
    return Uncertainty(fit(best.laws, SpanWindows(best.windows.cuts, best.windows.spans, FINE), best.starts))


def _allowed(options: Collection[Names], library: Collection[str]) -> list[Names]:
    """Keep the options whose forces are in the library, without any drag that is not."""
    kept = [tuple(name for name in names if name in library or name not in DRAGS) for names in options]
    known = set(library)
    return [names for names in dict.fromkeys(kept) if {name.replace(STRETCHED, "spring") for name in names} <= known]


def _sample(cuts: Cuts, spans: list[Rows]) -> list[Rows]:
    """Take the spans with the most motion, up to the limits."""
    order = np.argsort([-cuts.motion[rows].sum() for rows in spans], kind="stable")[:MOST_SPANS]
    points = np.cumsum([len(spans[index]) for index in order])
    return [spans[index] for index in sorted(order[: max(points.searchsorted(MOST_POINTS), 1)])]


def _found(families: Collection[Names], cuts: Cuts, spans: list[Rows]) -> SpanFit | None:
    """Give the fit of the family that describes the path most briefly, with its spans. A sound one comes first."""
    guesses = [laws for names in families if (laws := guessed(names, cuts, spans)) is not None]
    fits = sorted((free_spans(laws, cuts, spans) for laws in guesses), key=description_length)
    return joined(next(filter(has_sound_forces, fits), fits[0])) if fits else None


def _is_decisive(flexible: SpanFit, plain: SpanFit) -> bool:
    is_better = description_length(flexible) < description_length(plain) - 1
    plain_misses = plain.misfit > CLEAR_MISS or flexible.misfit < plain.misfit / FAR_BETTER
    return is_better and plain_misses and flexible.misfit < settings.CLOSE


def _candidates(found: SpanFit, forces: list[Names], drags: list[str]) -> Iterator[SpanFit]:
    """Fit each force with each drag, and with none, to the spans that were found."""
    windows = found.windows
    cuts, spans, least = windows.cuts, windows.spans, found.square
    for names in forces:
        if _forces_of(found.laws) == set(names):
            near = found
        elif (laws := guessed([*names, *drags[: bool({*names} - {"uniform"})]], cuts, spans)) is not None:
            near = fitted_afresh(laws, cuts, spans)
        else:
            continue
        for drag in (None, *drags) if near.square < HOPELESS * (least + windows.floor) or not names else ():
            yield fit(with_drag(near.laws, drag, cuts, spans), windows, near.starts, steps=8)


def _forces_of(laws: Laws) -> set[str]:
    return {STRETCHED if is_stretched(law) else law.name for law in laws.laws if law.role != "drag"}


def _ranked(fits: list[SpanFit]) -> list[SpanFit]:
    """Give the best fit, and then its rivals. A fit pays for each term, and all are judged under one noise."""
    sound = [known for known in map(Uncertainty, fits) if is_sound(known)]
    loosest = max(settings.CLOSE, OUTDONE * min(known.fit.misfit for known in sound))
    sound = [known for known in sound if known.fit.misfit <= loosest]
    variance = min(known.variance for known in sound)
    squares = np.array([known.chi_square(variance, settings.DOUBT) for known in sound])
    windows = fits[0].windows
    least_gain = windows.counts.sum() * (settings.FLOOR * windows.cuts.path.extent) ** 2 / variance
    prices = np.array([_price(known.fit.laws, max(settings.FORCE_GAIN, least_gain)) for known in sound])
    best, *others = np.argsort(squares + prices)
    names = [{law.name for law in known.fit.laws.laws} for known in sound]
    counts = [len(known.fit.laws.laws) - _hangs(known.fit.laws) for known in sound]

    def is_rival(index: int) -> bool:
        """Tell whether it fits as well, with other laws, and needs all of its own."""
        is_as_plain = counts[index] <= counts[best] or not sound[index].fit.laws.in_role("drag")
        plainer = [square for own, square in zip(names, squares, strict=True) if own < names[index]]
        limit = min(squares[best] + settings.UNDECIDED, min(plainer, default=math.inf) - settings.DRAG_GAIN)
        return bool(squares[index] < limit and is_as_plain and not names[best] <= names[index])

    rivals = filter(is_rival, others)
    return [sound[index].fit for index in (best, *rivals)]


def _price(laws: Laws, force_gain: float) -> float:
    """Give the χ² that these terms must gain. The usual drag is cheaper: dry on a slide, and else viscous."""
    forces = [law for law in laws.laws if law.role != "drag"]
    usual = "viscous" if forces else "dry"
    drags = sum(settings.DRAG_GAIN + settings.UNDECIDED * (law.name != usual) for law in laws.in_role("drag"))
    # A link takes two of a start's four values away.
    values = sum(len(law.values) - len(law.pinned) for law in forces) - 2 * len(laws.named("link"))
    return force_gain * (len(forces) - _hangs(laws)) + drags + 2 * values


def _hangs(laws: Laws) -> bool:
    """Tell whether they are a pendulum whose weight is upright. That is as plain as one force, such as a spring."""
    weights = laws.named("uniform") if laws.named("link") else []
    return any(abs(own.values["x"]) < settings.UPRIGHT * abs(own.values["y"]) for own in weights)
