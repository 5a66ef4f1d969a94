"""Plots of the curves in a run's results and metrics."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stove_pl.config.schema import SCORED
from stove_pl.evaluation.metrics import Coverage
from stove_pl.evaluation.results import ERRORS, Results
from stove_pl.report.canvas import literal, row
from stove_pl.report.tables import HELD, run_label

OURS, OTHER, UNCORRECTED = "#1f6feb", "#8c959f", "#d4a72c"
# From back to front, ever thinner, so that curves which agree all stay visible.
STYLES: dict[str, dict[str, Any]] = {
    "simulator": {"color": OTHER, "linewidth": 6, "alpha": 0.5},
    "uncorrected": {"color": UNCORRECTED, "linewidth": 3},
    "model": {"color": OURS, "linewidth": 1.2},
}
REWARD_HORIZON = 30  # predicted frames that are plotted
FEW_POINTS = 30  # a curve with fewer marks each one


def errors(results: Results) -> Figure:
    """Plot the error of each predicted frame, and how often the sampled futures cover the truth."""
    curves = results["curves"]
    shown = [name for name in (*ERRORS, "coverage") if name in curves]
    figure, panels = row(len(shown))
    for name, panel in zip(shown, panels, strict=True):
        plot_curve(panel, curves[name], color=OURS, label="this model")
        if name == "coverage":
            panel.axhline(Coverage.NOMINAL, color=OTHER, linestyle="--")
            panel.set(xlabel="predicted frame", ylabel="coverage of sampled futures", ylim=(0, 1.02))
            continue
        if f"linear_{name}" in curves:
            plot_curve(panel, curves[f"linear_{name}"], color=OTHER, label="linear")
        error_axes(panel, name, results)
        panel.legend(frameon=False)
    return figure


def energy(results: Results) -> Figure:
    figure, (panel,) = row(1)
    ours = f"this model{HELD * bool(results['imposed_law'])}"
    labels = {"true_energy": "truth", "uncorrected_energy": "without the correction", "energy": ours}
    for (name, label), style in zip(labels.items(), STYLES.values(), strict=True):
        if name in results["curves"]:
            plot_curve(panel, results["curves"][name], label=label, **style)
    panel.set(xlabel="predicted frame", ylabel="kinetic energy", ylim=(0, 1.15 * panel.get_ylim()[1] or 1))
    panel.legend(frameon=False, loc="lower right")
    return figure


def long_run(run: dict[str, Any]) -> Figure:
    """Plot one sequence's rolling energy, and each one's observed and finally predicted energy against the truth."""
    figure, (rolling, scatter) = row(2, height=3.4)
    for name, variant in reversed(run["runs"].items()):
        curve = np.array(variant["curves"]["first_energy"], dtype=float)
        rolling.plot(run["window"] * np.arange(1, len(curve) + 1), curve, label=run_label(name, run), **STYLES[name])
    rolling.set(xlabel="predicted frame", ylabel=f"kinetic energy, mean of {run['window']} frames", ylim=(0, None))
    rolling.legend(frameon=False)
    scatter.axline((0, 0), slope=1, color=OTHER, linewidth=1)
    scatter.plot(run["true_energy"], run["observed_energy"], "x", color=OTHER, label="observed in the given frames")
    last = np.array(run["runs"]["model"]["last_energy"], dtype=float)
    scatter.plot(run["true_energy"], last, ".", color=OURS, label=f"predicted at frame {run['frames']:,}")
    scatter.set(xlabel="true energy of the clip", ylabel="energy")
    scatter.legend(frameon=False)
    return figure


def training(history: list[dict[str, float]]) -> Figure:
    """Plot each stage's loss and the validation error, over the run's steps."""
    logged = dict.fromkeys(name for line in history for name in line)
    validation = "val/position_error" if "val/position_error" in logged else "val/pixel_error"
    names = [*(name for name in logged if name.endswith("/loss")), validation]
    figure, panels = row(len(names), height=2.6)
    for name, panel in zip(names, panels, strict=True):
        steps, values = (np.array([line[key] for line in history if name in line]) for key in ("step", name))
        panel.plot(steps, values, ".-" if len(steps) < FEW_POINTS else "-", color=OURS)
        wide = len(values) > 0 and 0 < 10 * values.min() < values.max()
        panel.set(xlabel="step", title=name, yscale="log" if wide else "linear")
    return figure


def rewards(results: Results) -> Figure:
    """Plot how well the rare rewards are foreseen, by horizon."""
    curves = results["curves"]
    figure, (events, calibration) = row(2)
    plot_curve(events, curves["reward_precision"][:REWARD_HORIZON], color=OURS, label="precision")
    plot_curve(events, curves["reward_recall"][:REWARD_HORIZON], color=OTHER, label="recall")
    events.set(xlabel="predicted frame", ylim=(0, 1.05))
    events.legend(frameon=False)
    plot_curve(calibration, curves["reward_calibration"][:REWARD_HORIZON], color=OURS, label="")
    calibration.set(xlabel="predicted frame", ylabel="calibration error", ylim=(0, None))
    return figure


def cumulative_reward(runs: list[Results]) -> Figure:
    """Plot the sum of the rewards of runs that learn online."""
    figure, (panel,) = row(1)
    for run in runs:
        points = [(point["samples"], point["cumulative_reward"]) for point in run["curves"]["control"]]
        samples, total = np.array([(0, 0), *points]).T
        panel.plot(samples, total, ".-", label=literal(f"{run['label']}, seed {run['seed']}"))
    panel.set(xlabel="steps", ylabel="sum of all rewards so far")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def plot_curve(panel: Axes, curve: list[float | None] | np.ndarray, **style: Any) -> None:
    panel.plot(np.arange(1, len(curve) + 1), np.array(curve, dtype=float), **style)


def error_axes(panel: Axes, name: str, results: Results) -> None:
    """Label a plot of errors by frame, and shade the frames that the table sums."""
    panel.axvspan(1, results.get("scored", SCORED), color=OTHER, alpha=0.12, linewidth=0)
    panel.set(xlabel="predicted frame", ylabel=name.replace("_", " "), yscale=scale_for(panel))


def scale_for(panel: Axes) -> str:
    """Choose a logarithmic scale, if anything that is drawn is above zero."""
    return "log" if any((np.asarray(line.get_ydata(), dtype=float) > 0).any() for line in panel.lines) else "linear"
