"""An explanation in words and tables, for the terminal and the report."""

import math
from typing import Any

import numpy as np

from stove_pl.evaluation.explanation.words import change_of_speed, hex_colour
from stove_pl.physics.quantities import Explanation
from stove_pl.report.table_formats import Table, aligned

HEADLINES = {
    "period": "Period",
    "acceleration": "Acceleration",
    "restitution": "Restitution",
    "mass_ratio": "Mass ratio, lighter over heavier",
    "exponent": "Exponent",
    "rest_length": "Rest length",
}
UNEXPLAINED = {
    "between": "a force between objects",
    "scene": "a force of the scene",
    "drag": "a drag",
    "contact": "the bounces",
}
VERDICTS = {
    "explained": "Explained: these laws fit the free motion as closely as a camera allows.",
    "partial": "Partly explained: these laws fit some of the motion, or fit it loosely.",
    "unexplained": "Unexplained: no law of the library fits.",
}
PLACES = 5  # at which the terminal gives a curve
ROUNDING = 1e-4  # radii per squared unit of time; a probed acceleration below it is none


def as_text(found: Explanation) -> str:
    if "rules" in found:
        return "\n".join(found["summary"])
    verdict = [VERDICTS[found["verdict"]]] if "verdict" in found else []
    blocks = [*verdict, law_lines(found), "\n".join(remarks(found)), *map(aligned, probe_tables(found))]
    return "\n\n".join(filter(None, blocks))


def rules_text(rules: dict[str, list[str]]) -> str:
    """Give all of a game's trees."""
    return "\n\n".join("\n  ".join([title, *lines]) for title, lines in rules.items()) + "\n"


def law_lines(found: Explanation) -> str:
    lines = []
    for name, equation, parameters, share in law_rows(found):
        lines.append(f"{name}{share and f' ({share} of the motion)'}: {equation}")
        lines += [f"    {parameter}" for parameter in parameters]
    return "\n".join(lines)


def stated(quantity: dict[str, Any], with_unit: bool = True) -> str:
    """Round a quantity to two digits of its error. A value without one was not fitted."""
    value, error = quantity["value"], quantity["error"]
    unit = _plural(quantity["unit"]) * with_unit
    if not error:
        return f"{value:.4g} {unit}".rstrip() + " (fixed)"
    digit = min(1 - math.floor(math.log10(error)), 12)
    value, error = (f"{round(number, digit):z.{max(digit, 0)}f}" for number in (value, error))
    return f"{value} ± {error} {unit}".rstrip()


def headline_lines(found: Explanation) -> list[str]:
    """Give the figures of a textbook, and those with a time in seconds too."""
    lines = {key: f"{label}: {stated(found[key])}" for key, label in HEADLINES.items() if key in found}
    for key, power in {"period": -1, "acceleration": 2}.items():
        if key in found and (rate := found["source"]["frame_rate"]):
            seconds = {name: found[key][name] * rate**power for name in ("value", "error")}
            lines[key] += f", which is {stated(seconds | {'unit': found[key]['unit'].replace('frame', 's')})}"
    return [f"{line}." for line in lines.values()]


def law_rows(found: Explanation) -> list[tuple[str, str, list[str], str]]:
    """Give each law's name, equation, parameters and share."""
    return [
        (
            law["name"] + (f" of {objects(law['objects'])}" if "objects" in law and found["objects"] > 1 else ""),
            law["equation"],
            [f"{name} = {stated(parameter)}" for name, parameter in law["parameters"].items()],
            "" if law["share"] is None else f"{law['share']:.0%}",
        )
        for law in found["laws"]
    ]


def objects(numbers: list[int]) -> str:
    *others, last = map(str, numbers)
    return f"objects {', '.join(others)} and {last}" if others else f"object {last}"


def remarks(found: Explanation) -> list[str]:
    length, time = found["units"]["length"], found["units"]["time"]
    lines = headline_lines(found)
    if found["speeds"]:
        lines.append(change_of_speed(found["speeds"]))
    if found["source"]["resampled"]:
        lines.append(f"The videos have several rates, and a frame here is 1/{found['source']['frame_rate']:.4g} s.")
    if len(found["kinds"]) > 1:
        for index, kind in enumerate(found["kinds"]):
            colour = hex_colour(kind["colour"])
            lines.append(f"Kind {index} has the colour {colour} and a radius of {kind['radius']:.3g} {length}.")
    if not found["searched"]:
        lines.append("No named laws were sought for this model, so its dynamics is only probed.")
    if found["laws"] and (errors := found["errors"]):
        rest = f"The networks learn the rest, and lower it to {errors['all']:.3g}."
        lines.append(
            f"The laws explain {found['explained']:.1%} of the motion: over {found['horizon']:.3g} {_plural(time)}, "
            f"their mean error is {errors['named']:.3g} {length}, and that of straight lines {errors['straight']:.3g}. "
            + (rest if found["networks"] else "No network acts beside them.")
        )
    if found["unexplained"]:
        lines.append(f"Unexplained, since no term fits: {'; '.join(UNEXPLAINED[r] for r in found['unexplained'])}.")
    return lines


def probe_tables(found: Explanation) -> list[Table]:
    """Give a few points of each curve that is not zero throughout."""
    length, time = found["units"]["length"], found["units"]["time"]
    axes = {
        "forces": {"distance": f"distance, {length}", "acceleration": f"acceleration, {length}/{time}²"},
        "bounces": {"before": f"speed before, {length}/{time}", "after": "speed after"},
    }
    tables = []
    for group, labels in axes.items():
        for curve in (curve for curve in found[group] if group == "bounces" or is_felt(curve, found)):
            x = curve[next(iter(labels))]
            places = np.unique(np.linspace(0, len(x) - 1, PLACES).round().astype(int))
            shown = labels | ({"named": "by its named terms"} if any(curve.get("named", ())) else {})
            rows = [(f"  {label}", *(f"{curve[key][at]:.3g}" for at in places)) for key, label in shown.items()]
            tables.append([(f"Probed: {curve_label(curve, found)}", *[""] * len(places)), *rows])
    return tables


def is_felt(force: dict[str, Any], found: Explanation) -> bool:
    """Tell whether a probed force is more than rounding."""
    return bool(np.abs(force["acceleration"]).max() > ROUNDING * found["kinds"][0]["radius"])


def curve_label(curve: dict[str, Any], found: Explanation) -> str:
    first, last = (f"kind {curve['kinds'][at]}" for at in (0, -1))
    if len(found["kinds"]) == 1:
        first, last = "an object", "another"
    return {
        "between": f"{first} toward {last}",
        "scene": f"{first} alone, toward the anchor or middle",
        "objects": f"{first} against {last}",
        "wall": f"{first} against a wall",
    }[curve["of"]]


def _plural(time: str) -> str:
    return "frames" if time == "frame" else time
