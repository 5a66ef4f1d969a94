"""An event in pictures: its spans on the scene, and its motion against time beside the fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stove_pl.physics.quantities import Explanation
from stove_pl.report.stills import Still

SPANS = {
    "free": "#00c853",
    "held": "#ffab00",
    "pushed": "#ff6d00",
    "contact": "#d500f9",
    "rest": "#2979ff",
    "unexplained": "#ff1744",
}
FAINT, FIT = "#8c959f", "#1f2328"
LABELLED = 12  # objects, and events
DOTS: dict[str, Any] = {"marker": ".", "linestyle": "", "markersize": 4}
MANY = 2000  # points; more are drawn as a bitmap


def overlay(found: Explanation, points: pd.DataFrame, still: Still | None) -> Figure:
    """Draw `points` with the source's x and y in the colours of their spans, on a frame if there is one."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    panel = figure.subplots()
    shown = still.pixels(points[["x", "y"]].to_numpy()) if still else points[["x", "y"]]
    points = points.assign(x=np.array(shown)[:, 0], y=np.array(shown)[:, 1])
    if still:
        panel.imshow(still.image, extent=(0, still.image.width, still.image.height, 0))
        panel.axis("off")
    else:
        panel.set(aspect="equal", adjustable="datalim", xlabel="x", ylabel="y")
        panel.yaxis.set_inverted(found["units"]["length"] == "px")
    for kind, own in points.groupby("span"):
        panel.plot(own["x"], own["y"], color=SPANS[str(kind)], label=kind, rasterized=len(points) > MANY, **DOTS)
    paths, box = dict(list(points.groupby("object"))), {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    for number, own in list(paths.items())[:LABELLED]:
        x, y = own[["x", "y"]].iloc[0]
        panel.annotate(f"object {number!s}", (x, y), (-6, 6), textcoords="offset points", ha="right", bbox=box)
    for index, event in enumerate(found["events"]):
        own = paths[event["objects"][0]]
        x, y = (float(np.interp(event["frame"], own["frame"], own[axis])) for axis in "xy")
        panel.plot(x, y, "o", markersize=10, markerfacecolor="none", color=SPANS["contact"])
        if index < LABELLED:
            panel.annotate(event["kind"], (x, y), (8, -12), textcoords="offset points", fontsize=8, bbox=box)
    figure.legend(loc="outside lower center", ncols=len(SPANS), frameon=False, markerscale=3)
    return figure


def against_time(found: Explanation, motion: pd.DataFrame) -> dict[str, Figure]:
    """Draw places, velocities, energy and momentum. Under each measurement stands what is left of it by the fit."""
    length, time = found["units"]["length"], found["units"]["time"]
    fitted = {f"fitted_momentum_{axis}": motion["mass"] * motion[f"fitted_v{axis}"] for axis in "xy"}
    motion = motion.assign(**fitted, energy=motion["energy"].fillna(motion["kinetic"]))
    if any(event["kind"] == "collision" for event in found["events"]):
        motion = pd.concat([motion, _sums(motion)])
    panels = {
        "Position": {"x": f"x, {length}", "y": f"y, {length}"},
        "Velocity": {"vx": f"vx, {length}/{time}", "vy": f"vy, {length}/{time}"},
        "Energy": {"energy": f"energy, mass ({length}/{time})²"},
        "Momentum": {f"momentum_{axis}": f"momentum in {axis}, mass {length}/{time}" for axis in "xy"},
    }
    return {title: _curves(found, motion, labels) for title, labels in panels.items()}


def _sums(motion: pd.DataFrame) -> pd.DataFrame:
    """Add up the energy and the momentum, in the frames that have them for all objects."""
    names = [name for name in motion.columns if "energy" in name or "momentum" in name]
    frames = motion.groupby("frame")
    sums = frames[names].sum(min_count=motion["object"].nunique())
    return sums.assign(time=frames["time"].first(), object="sum").reset_index()


def _curves(found: Explanation, motion: pd.DataFrame, labels: dict[str, str]) -> Figure:
    has_fit = bool(motion["fitted_x"].notna().any())
    figure = Figure(figsize=(10, 3 + has_fit), layout="constrained")
    ratios = [3, 1][: 1 + has_fit]
    panels = figure.subplots(len(ratios), len(labels), sharex=True, squeeze=False, height_ratios=ratios)
    dots = DOTS | {"rasterized": len(motion) > MANY}
    for (name, label), (main, *below) in zip(labels.items(), panels.T, strict=True):
        for index, (number, own) in enumerate(motion.groupby("object", sort=False)):
            legend = "sum" if number == "sum" else f"object {number}"
            is_listed = index < LABELLED and own[name].notna().any()
            main.plot(own["time"], own[name], color=f"C{index}", label=legend if is_listed else None, **dots)
            main.plot(own["time"], own[f"fitted_{name}"], color=FIT, linewidth=0.8, rasterized=dots["rasterized"])
            for panel in below:
                panel.plot(own["time"], own[name] - own[f"fitted_{name}"], color=f"C{index}", **dots)
        main.set_ylabel(label)
        for panel in below:
            panel.axhline(0, color=FAINT, linewidth=0.8)
            panel.set_ylabel("residual")
        _mark_events(main, found, motion)
        (main, *below)[-1].set_xlabel(f"time, {found['units']['time']}")
    if found["objects"] > 1:
        panels[0, 0].legend(frameon=False, fontsize=8)
    return figure


def _mark_events(panel: Axes, found: Explanation, motion: pd.DataFrame) -> None:
    clock = motion.groupby("frame")["time"].first()
    for event in found["events"]:
        panel.axvline(float(np.interp(event["frame"], clock.index, clock)), color=FAINT, linewidth=0.8, linestyle=":")
