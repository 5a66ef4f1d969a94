"""The figures of a comparison, each with the numbers that it shows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stove_pl.evaluation.protocol import Rollout
from stove_pl.evaluation.results import ERRORS, Results
from stove_pl.report import canvas
from stove_pl.report.comparison import Row
from stove_pl.report.figures import OTHER, error_axes, scale_for
from stove_pl.report.scenes import plot_paths

Records = list[dict[str, Any]]
Curve = tuple[Sequence[float], Sequence[float | None]]  # one seed's x and y
HEIGHT = 4.2  # inches
COLUMNS = 5  # of the trajectories


class Plot(NamedTuple):
    figure: Figure
    records: Records  # a row for each point, as CSV


def errors(rows: list[Row]) -> Plot:
    """Plot the error of each predicted frame."""
    figure, panels = canvas.row(2, HEIGHT)
    records = []
    for name, panel in zip(ERRORS, panels, strict=True):
        records += _by_frame(panel, rows, name)
        error_axes(panel, name, rows[0].runs[0])
    return Plot(_with_legend(figure, rows), records)


def energy(rows: list[Row]) -> Plot:
    figure, (panel,) = canvas.row(1, HEIGHT)
    records = _by_frame(panel, rows, "energy")
    if truth := next((row.runs[0]["curves"].get("true_energy") for row in rows if row.runs[0]["energy_ratio"]), None):
        points = _band(panel, "frame", [_numbered(truth)], color="black", linewidth=6, alpha=0.15)
        records += [{"model": "truth", "quantity": "energy", **point} for point in points]
    panel.set(xlabel="predicted frame", ylabel="kinetic energy (the truth in grey)", yscale=scale_for(panel))
    return Plot(_with_legend(figure, [row for row in rows if row.is_trained]), records)


def training(rows: list[Row]) -> Plot:
    """Plot the validation errors, and the published test errors as levels."""
    figure, panels = canvas.row(2, HEIGHT)
    trained, records = [row for row in rows if row.is_trained], []
    for name, panel in zip(ERRORS, panels, strict=True):
        for row, style in _styled(trained):
            curves = [(run["validation"]["step"], run["validation"][name]) for run in row.runs if "validation" in run]
            points = _band(panel, "step", curves, marker=".", **style)
            records += [{"model": row.label, "quantity": name, **point} for point in points]
            if (published := row.published(name)) is not None:
                panel.axhline(published, color=style["color"], linewidth=0.8, linestyle="-.", label="published")
        panel.set(xlabel="step", ylabel=f"validation {name.replace('_', ' ')}", yscale=scale_for(panel))
        panel.locator_params(axis="x", nbins=5)
        if levels := panel.get_legend_handles_labels()[0]:
            panel.legend(handles=levels[:1], loc="upper right", frameon=False)
    return Plot(_with_legend(figure, trained), records)


def trajectories(rollouts: dict[str, Rollout]) -> Plot:
    """Plot the first test sequence, for each model that has objects."""
    shown = [(name, rollout, rollout.paths) for name, rollout in rollouts.items() if rollout.paths is not None]
    figure, panels = canvas.grid(len(shown), COLUMNS)
    records = []
    for panel, (name, rollout, paths) in zip(panels, shown, strict=True):
        plot_paths(panel, rollout, paths, 0)
        panel.set_title(canvas.literal(name))
        kinds = ("true", paths.true, 0), ("seen", paths.seen.position, 0), ("predicted", paths.predicted, rollout.given)
        for kind, positions, first in kinds:
            records += [
                {"model": name, "kind": kind, "frame": frame, "object": index, "x": x, "y": y}
                for frame, objects in enumerate(positions[0].tolist(), first)
                for index, (x, y) in enumerate(objects)
            ]
    return Plot(figure, records)


def rewards(runs: list[Results]) -> Plot:
    """Draw the paper's figure of sample efficiency, for runs of `stove control`. A single seed shows its error."""
    figure, (panel,) = canvas.row(1, HEIGHT)
    records = []
    for index, (label, seeds) in enumerate(_agents(runs).items()):
        rounds = [run["curves"]["control"] for run in seeds]
        curves = [([point["samples"] for point in own], [point["reward"] for point in own]) for own in rounds]
        points = _band(panel, "samples", curves, marker=".", color=f"C{index % 10}", label=canvas.literal(label))
        errors = {point["samples"]: point["standard_error"] for point in rounds[0]} if len(seeds) == 1 else {}
        records += [{"agent": label, **point, "standard_error": errors.get(point["samples"])} for point in points]
        if errors:
            samples, reward, error = np.array([*curves[0], list(errors.values())], dtype=float)
            panel.fill_between(samples, reward - error, reward + error, color=f"C{index % 10}", alpha=0.2, linewidth=0)
    for (label, level), style in zip(runs[0]["baselines"].items(), (":", "--", "-."), strict=False):
        panel.axhline(level, color=OTHER, linestyle=style, label=label)
    panel.set(xlabel="samples from the environment", ylabel="reward of an episode", xscale="log")
    figure.legend(loc="outside right center", frameon=False)
    return Plot(figure, records)


def _agents(runs: list[Results]) -> dict[str, list[Results]]:
    """Group the runs that differ only in their seed. One whose settings were not stored joins others only by name."""
    groups: dict[tuple[str, Any], list[Results]] = defaultdict(list)
    for index, run in enumerate(runs):
        groups[run["label"], run.get("settings_digest", run.get("name", index))].append(run)
    labels = canvas.numbered([label for label, _ in groups])
    return dict(zip(labels, groups.values(), strict=True))


def _by_frame(panel: Axes, rows: list[Row], name: str) -> Records:
    records = []
    for row, style in _styled(rows):
        if all(name in run["curves"] for run in row.runs):
            points = _band(panel, "frame", [_numbered(run["curves"][name]) for run in row.runs], **style)
            records += [{"model": row.label, "quantity": name, **point} for point in points]
    return records


def _numbered(curve: Sequence[float | None]) -> Curve:
    return range(1, len(curve) + 1), curve


def _band(panel: Axes, axis: str, curves: Sequence[Curve], **style: Any) -> Records:
    """Draw the mean of the seeds that have each point, in a band from the lowest to the highest. Give those points."""
    seeds: dict[float, list[float]] = defaultdict(list)
    for x, y in (point for curve in curves for point in zip(*curve, strict=True)):
        if y is not None:
            seeds[x].append(y)
    points = [
        {axis: x, "mean": float(np.mean(values)), "lowest": min(values), "highest": max(values), "seeds": len(values)}
        for x, values in sorted(seeds.items())
    ]
    xs, mean, lowest, highest = ([point[key] for point in points] for key in (axis, "mean", "lowest", "highest"))
    panel.plot(xs, mean, **style)
    if len(curves) > 1:
        panel.fill_between(xs, lowest, highest, color=style["color"], alpha=0.2, linewidth=0)
    return points


def _styled(rows: list[Row]) -> Iterator[tuple[Row, dict[str, Any]]]:
    for index, row in enumerate(rows):
        own = {"color": f"C{index % 10}", "linestyle": ("-", "--", ":")[index // 10 % 3]}
        yield row, own if row.is_trained else {"color": OTHER, "linestyle": "--"}


def _with_legend(figure: Figure, rows: list[Row]) -> Figure:
    lines = [figure.axes[0].plot([], [], **style)[0] for _, style in _styled(rows)]
    figure.legend(lines, [canvas.literal(row.label) for row in rows], loc="outside right center", frameon=False)
    return figure
