"""The explanation of one event, as plain data. docs/reference/laws.md describes its keys."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stove_pl.data.events import Event, EventScales
from stove_pl.evaluation.explanation.alternatives import alternatives
from stove_pl.physics.events.account import Account, Mover
from stove_pl.physics.events.impacts import BounceLine, Impact, mass_ratios, masses_of, restitution_of
from stove_pl.physics.events.junctions import Estimate
from stove_pl.physics.events.takes import takes_of
from stove_pl.physics.events.verdict import Span
from stove_pl.physics.laws import Laws
from stove_pl.physics.quantities import Explanation, headlines, parameters, with_errors
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.term import Quantities

LISTED = 4  # objects whose reasons are given
Stated = dict[str, dict[str, Any]]  # for each name, a value, its error and its unit


def event_explanation(event: Event, account: Account) -> Explanation:
    laws = [*(law for mover in account.lawful for law in _forces(event, mover)), *_contacts(event, account)]
    total, share = sum(law["share"] or 0 for law in laws) or 1, account.explained
    laws = [law | {"share": law["share"] and share * law["share"] / total} for law in laws]
    fitted = [mover for mover in account.movers if mover.known]
    return {
        "verdict": account.verdict,
        "objects": len(event.paths),
        "units": {"length": event.stated.length_name, "time": event.stated.time_name},
        "laws": laws,
        **_headlines(event, account),
        "misfit": max((mover.fit.misfit for mover in account.lawful or fitted), default=None),
        "imposed": account.is_imposed,
        "reasons": _reasons(account),
        "spans": _spans(event, account),
        "events": [_impact(event, impact, masses_of(account.collisions)) for impact in account.impacts],
        "takes": [take for mover in account.lawful for take in _takes(event, mover)],
        "alternatives": alternatives(account.lawful),
        "explained": share,
        "unexplained": account.unexplained,
        "source": {"frame_rate": event.frame_rate, "resampled": False, "takes": []},
        "terms": list(dict.fromkeys(law["name"] for law in laws)),
        # These are a model's.
        **{"searched": True, "networks": False, "errors": None, "horizon": None},
        **{key: [] for key in ("kinds", "speeds", "forces", "bounces")},
    }


def _reasons(account: Account) -> list[str]:
    """Say why objects are not explained. Of many, only the first few are named."""
    doubted = [mover for mover in account.movers if mover.reasons]
    lines = [f"Object {mover.path.number}: {'; '.join(mover.reasons)}." for mover in doubted[:LISTED]]
    return lines + [f"{len(doubted) - LISTED} more objects are not explained."] * (len(doubted) > LISTED)


def _stated(measure: Callable[..., Quantities], laws: Laws, covariance: np.ndarray, scales: EventScales) -> Stated:
    """Give quantities with the errors of the fit and of the calibration."""
    stated = with_errors(partial(measure, units=scales), laws, covariance)
    mistaken = measure(laws, units=scales.mistaken())

    def widened(name: str, own: dict[str, Any]) -> dict[str, Any]:
        error = math.hypot(own["error"], mistaken[name].value - own["value"])
        return own | {"value": float(own["value"]), "error": error}

    return {name: widened(name, own) for name, own in stated.items()}


def _plain(estimate: Estimate, unit: str = "", error: float = 0.0) -> dict[str, Any]:
    """Write an estimate as plain data, with a further `error` that is a share of it."""
    return {"value": estimate.value, "error": math.hypot(estimate.error, error * estimate.value), "unit": unit}


def _forces(event: Event, mover: Mover) -> list[dict[str, Any]]:
    laws, covariance = mover.stated
    return [
        {
            "name": law.name,
            "role": law.role,
            "objects": [mover.path.number],
            "equation": TERMS[law.name].sentence(law),
            "parameters": _stated(partial(parameters, index=index), laws, covariance, event.stated),
            "share": effect,
        }
        for index, (law, effect) in enumerate(zip(laws.laws, mover.fit.effects(), strict=True))
    ]


def _contacts(event: Event, account: Account) -> list[dict[str, Any]]:
    def law(name: str, equation: str, impacts: list[Impact], values: Stated) -> dict[str, Any]:
        restitution = {"restitution": _plain(found)} if (found := restitution_of(impacts)) else {}
        return {
            "name": name,
            "role": "contact",
            "objects": sorted({number for impact in impacts for number in impact.objects}),
            "equation": equation,
            "parameters": restitution | values,
            "share": float(sum(np.ptp(impact.parting[:, 0]) for impact in impacts)),
        }

    laws = [law("wall", TERMS["wall"].equation, wall.bounces, _line(wall, event.stated)) for wall in account.walls]
    ratios = {f"mass:{b}/mass:{a}": _plain(ratio) for (a, b), ratio in mass_ratios(account.collisions).items()}
    equation = "u′ = −restitution u, and momentum is conserved"
    laws += [law("collision", equation, account.collisions, ratios)] if account.collisions else []
    return [own for own in laws if own["name"] in account.library]


def _line(wall: BounceLine, scales: EventScales) -> Stated:
    """State where a wall is met. That is by the objects' centres, so the surface lies one radius further."""
    (x, y), error = scales.place(wall.place).tolist(), scales.length * wall.roughness
    places = {"x": Estimate(x, error), "y": Estimate(y, error)}
    stated = {name: _plain(own, scales.length_name, scales.error) for name, own in places.items()}
    return stated | {"angle": _plain(Estimate(*map(math.degrees, wall.angle)), "°")}


def _headlines(event: Event, account: Account) -> Stated:
    """Give the figures of a textbook. Where objects have their own, the one that is known best stands here."""
    found: Stated = {}
    for mover in sorted(account.lawful, key=lambda mover: mover.verdict == "explained"):
        for name, own in _figures(*mover.stated, event.plain).items():
            best = found.get(name)
            if best is None or abs(own["error"] * best["value"]) < abs(best["error"] * own["value"]):
                found[name] = own
    busiest = max(account.walls, key=lambda wall: len(wall.bounces)).bounces if account.walls else []
    if restitution := restitution_of(account.collisions) or restitution_of(busiest):
        found["restitution"] = _plain(restitution)
    if ratios := mass_ratios(account.collisions).values():
        value, error = min(ratios, key=lambda ratio: ratio.error / ratio.value)
        found["mass_ratio"] = _plain(Estimate(value, error) if value <= 1 else Estimate(1 / value, error / value**2))
    return found


def _figures(laws: Laws, covariance: np.ndarray, scales: EventScales) -> Stated:
    figures = _stated(partial(headlines, objects=1), laws, covariance, scales)
    return {name: figure for name, figure in figures.items() if figure["error"]}


def _takes(event: Event, mover: Mover) -> list[dict[str, Any]]:
    frames = event.rows[mover.path.number]["frame"].to_numpy()
    return [
        {
            "object": mover.path.number,
            "first": int(frames[known.fit.windows.spans[0][0]]),
            "last": int(frames[known.fit.windows.spans[-1][-1]]),
            "misfit": known.fit.misfit,
            **_figures(known.fit.laws, known.covariance, event.plain),
            "parameters": _all_parameters(known.fit.laws, known.covariance, event.stated),
        }
        for known in takes_of(mover.fit, mover.junctions)
    ]


def _all_parameters(laws: Laws, covariance: np.ndarray, scales: EventScales) -> Stated:
    return {
        f"{law.name}.{name}": value
        for index, law in enumerate(laws.laws)
        for name, value in _stated(partial(parameters, index=index), laws, covariance, scales).items()
    }


def _spans(event: Event, account: Account) -> list[dict[str, Any]]:
    spans = {path.number: [Span("rest", np.arange(len(path.times)))] for path in account.resting}
    spans |= {mover.path.number: mover.told_spans for mover in account.movers}
    return [
        {"object": number, "kind": span.kind, "first": first, "last": last, "misfit": span.misfit}
        for number in sorted(spans)
        for span in spans[number]
        for first, last in [event.rows[number]["frame"].iloc[span.rows[[0, -1]]].tolist()]
    ]


def _impact(event: Event, impact: Impact, masses: dict[int, float]) -> dict[str, Any]:
    """Describe an impact. Momentum and kinetic energy are the sums of its objects', in the mass of the first one."""
    scales, path = event.stated, impact.junctions[0].path
    weights = np.array([masses.get(number, 1.0) for number in impact.objects]) / masses.get(impact.objects[0], 1.0)
    velocities, speed = impact.velocities * scales.speed, f"{scales.length_name}/{scales.time_name}"
    momentum, energy = np.tensordot(weights, velocities, 1), np.tensordot(weights, np.square(velocities).sum(-1), 1) / 2
    frame = event.frame_at(path, impact.moment[0])
    found: dict[str, Any] = {"kind": impact.kind, "frame": frame, "objects": list(impact.objects)}
    if restitution := impact.restitution:
        found["restitution"] = _plain(restitution)
    sides = {"before": 0, "after": 1}.items()
    found["momentum"] = {
        side: [_plain(Estimate.of(own), speed, scales.error) for own in momentum[at].T] for side, at in sides
    }
    found["energy"] = {side: _plain(Estimate.of(energy[at]), f"({speed})²", 2 * scales.error) for side, at in sides}
    return found
