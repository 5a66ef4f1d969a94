"""The report's plots. They use no window and none of pyplot's global state."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from stove_pl.config.schema import GIVEN, SCORED
from stove_pl.report.results import Results
from stove_pl.scoring import Rollout

TRAJECTORY = 30  # predicted frames
OURS, OTHER = "#1f6feb", "#8c959f"


def as_svg(figure: Figure) -> bytes:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return svg.getvalue()


def boxes(rollout: Rollout) -> Figure:
    """The last given frame of each sequence, with the detected boxes."""
    figure, panels = _row(len(rollout.frames), height=2.6)
    for sequence, panel in enumerate(panels):
        frame, seen = rollout.true_frames[sequence, GIVEN - 1].cpu().numpy(), rollout.seen[sequence, -1]
        panel.imshow(frame, cmap="gray", vmin=0, vmax=1, extent=_frame(panel, rollout), interpolation="nearest")
        for index, (centre, half) in enumerate(zip(seen.position.tolist(), seen.half_extent.tolist(), strict=True)):
            corner = centre[0] - half[0], centre[1] - half[1]
            panel.add_patch(Rectangle(corner, 2 * half[0], 2 * half[1], fill=False, color=f"C{index}", linewidth=2))
    return figure


def trajectories(rollout: Rollout) -> Figure:
    """True paths as lines, and predicted positions as dots."""
    figure, panels = _row(len(rollout.frames), height=2.6)
    for sequence, panel in enumerate(panels):
        _frame(panel, rollout)
        for index in range(rollout.positions.shape[2]):
            if rollout.true_positions is not None:
                true = rollout.true_positions[sequence, : GIVEN + TRAJECTORY, index].cpu()
                panel.plot(*true.T, color=f"C{index}", alpha=0.35, linewidth=3)
            panel.plot(*rollout.seen.position[sequence, :, index].cpu().T, "x", color=f"C{index}", markersize=3)
            panel.plot(*rollout.positions[sequence, :TRAJECTORY, index].cpu().T, ".", color=f"C{index}", markersize=4)
    return figure


def errors(results: Results) -> Figure:
    """The error of each predicted frame."""
    curves = results["curves"]
    kinds = [kind for kind in ("position", "pixel") if f"{kind}_error" in curves]
    figure, panels = _row(len(kinds))
    for kind, panel in zip(kinds, panels, strict=True):
        _plot(panel, curves[f"{kind}_error"], color=OURS, label="this model")
        _plot(panel, curves[f"linear_{kind}_error"], color=OTHER, label="linear")
        panel.axvspan(1, SCORED, color=OTHER, alpha=0.12, linewidth=0)
        panel.set(xlabel="predicted frame", ylabel=f"{kind} error", yscale="log")
        panel.legend(frameon=False)
    return figure


def energy(results: Results) -> Figure:
    figure, (panel,) = _row(1)
    for name, label, colour in (("true_energy", "truth", OTHER), ("energy", "this model", OURS)):
        if name in results["curves"]:
            _plot(panel, results["curves"][name], color=colour, label=label)
    panel.set(xlabel="predicted frame", ylabel="kinetic energy")
    panel.set_ylim(0, 1.15 * panel.get_ylim()[1])
    panel.legend(frameon=False, loc="lower right")
    return figure


def training(history: list[dict[str, float]]) -> Figure:
    """Each stage's loss and the validation error, over the run's steps."""
    logged = dict.fromkeys(name for row in history for name in row)
    validation = "val/position_error" if "val/position_error" in logged else "val/pixel_error"
    names = [*(name for name in logged if name.endswith("/loss")), validation]
    figure, panels = _row(len(names), height=2.6)
    for name, panel in zip(names, panels, strict=True):
        steps, values = (np.array([row[key] for row in history if name in row]) for key in ("step", name))
        panel.plot(steps, values, ".-" if len(steps) < 30 else "-", color=OURS)
        wide = len(values) > 0 and 0 < 10 * values.min() < values.max()
        panel.set(xlabel="step", title=name, yscale="log" if wide else "linear")
    return figure


def _row(panels: int, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def _frame(panel: Axes, rollout: Rollout) -> tuple[float, float, float, float]:
    """Give a panel the frame's coordinates, and return its edges."""
    height, width = rollout.frames.shape[2:4]
    x, y = width / max(height, width), height / max(height, width)
    panel.set(xlim=(-x, x), ylim=(y, -y), aspect="equal", xticks=[], yticks=[])
    return -x, x, y, -y


def _plot(panel: Axes, curve: list[float | None], color: str, label: str) -> None:
    panel.plot(np.arange(1, len(curve) + 1), np.array(curve, dtype=float), color=color, label=label)
