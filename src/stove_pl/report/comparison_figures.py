"""Plots of several models on one scene."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stove_pl.evaluation.protocol import Rollout
from stove_pl.evaluation.results import ERRORS
from stove_pl.report import canvas
from stove_pl.report.comparison import Row
from stove_pl.report.figures import error_axes, plot_curve, scale_for
from stove_pl.report.scenes import plot_paths

COLUMNS = 5


def errors(rows: list[Row]) -> Figure:
    figure, panels = canvas.row(2, height=4.2)
    for name, panel in zip(ERRORS, panels, strict=True):
        _plot_means(panel, rows, name)
        error_axes(panel, name)
    return _with_legend(figure, rows)


def energy(rows: list[Row]) -> Figure:
    figure, (panel,) = canvas.row(1, height=4.2)
    _plot_means(panel, rows, "energy")
    if truth := next((row.runs[0]["curves"].get("true_energy") for row in rows if row.runs[0]["energy_ratio"]), None):
        plot_curve(panel, truth, color="black", linewidth=6, alpha=0.15)
    panel.set(xlabel="predicted frame", ylabel="kinetic energy (the truth in grey)", yscale=scale_for(panel))
    return _with_legend(figure, rows)


def training(rows: list[Row]) -> Figure:
    """The validation errors of every run, and the published test errors as levels."""
    figure, panels = canvas.row(2, height=4.2)
    for name, panel in zip(ERRORS, panels, strict=True):
        for row, style in _styled(rows):
            for validation in (run["validation"] for run in row.runs if "validation" in run):
                panel.plot(validation["step"], np.array(validation[name], dtype=float), marker=".", **style)
            if (published := row.published(name)) is not None:
                panel.axhline(published, color=style["color"], linewidth=0.8, linestyle="-.", label="published")
        panel.set(xlabel="step", ylabel=f"validation {name.replace('_', ' ')}", yscale=scale_for(panel))
        panel.locator_params(axis="x", nbins=5)
        if levels := panel.get_legend_handles_labels()[0]:
            panel.legend(handles=levels[:1], loc="upper right", frameon=False)
    return _with_legend(figure, rows)


def trajectories(rollouts: dict[str, Rollout]) -> Figure:
    """The first test sequence, for each model that has objects."""
    shown = [(name, rollout, rollout.paths) for name, rollout in rollouts.items() if rollout.paths is not None]
    figure, panels = canvas.grid(len(shown), COLUMNS)
    for panel, (name, rollout, paths) in zip(panels, shown, strict=True):
        plot_paths(panel, rollout, paths, 0)
        panel.set_title(canvas.literal(name))
    return figure


def _plot_means(panel: Axes, rows: list[Row], name: str) -> None:
    for row, style in _styled(rows):
        if all(name in run["curves"] for run in row.runs):
            plot_curve(panel, np.array([run["curves"][name] for run in row.runs], dtype=float).mean(0), **style)


def _styled(rows: list[Row]) -> Iterator[tuple[Row, dict[str, Any]]]:
    for index, row in enumerate(rows):
        yield row, {"color": f"C{index % 10}", "linestyle": ("-", "--", ":")[index // 10 % 3]}


def _with_legend(figure: Figure, rows: list[Row]) -> Figure:
    lines = [figure.axes[0].plot([], [], **style)[0] for _, style in _styled(rows)]
    figure.legend(lines, [canvas.literal(row.label) for row in rows], loc="outside right center", frameon=False)
    return figure
