"""Pictures of what a model sees in some sequences, and of where it thinks their objects will go."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle
from torch import Tensor

from stove_pl.evaluation.pairing import Paths
from stove_pl.evaluation.protocol import Rollout
from stove_pl.models import Stove, VideoModel
from stove_pl.perception.geometry import to_unit
from stove_pl.report.canvas import grid, row

TRAJECTORY = 30  # predicted frames
SAMPLES = 24  # futures in a fan
MOMENTS = 6  # frames in a row of masks
OCCLUDED = 0.5  # the visible share below which an object is outlined


def boxes(rollout: Rollout, paths: Paths) -> Figure:
    """Draw the last given frame of each sequence, with the detected boxes."""
    figure, panels = _panels(rollout)
    for sequence, panel in enumerate(panels):
        _show(panel, rollout.true_frames[sequence, rollout.given - 1])
        seen = paths.seen[sequence, -1]
        for index, (centre, half) in enumerate(zip(seen.position.tolist(), seen.half_extent.tolist(), strict=True)):
            if not seen.present[index]:
                continue
            corner = centre[0] - half[0], centre[1] - half[1]
            panel.add_patch(Rectangle(corner, 2 * half[0], 2 * half[1], fill=False, color=f"C{index}", linewidth=2))
    return figure


@torch.no_grad()
def identities(model: VideoModel, rollout: Rollout) -> Figure:
    """Draw two sequences, with each object's pixels in its own colour, its index and, while occluded, an outline."""
    frames = rollout.true_frames[:2, : rollout.given + TRAJECTORY]
    seen = model.detect_clips(frames)
    chosen = torch.linspace(0, frames.shape[1] - 1, MOMENTS).long()
    seen, frames = seen[:, chosen], frames[:, chosen]
    assert seen.visible is not None
    labels = model.labels(frames, seen).cpu().numpy()
    objects = seen.draw(sample=False)
    figure, panels = grid(len(frames) * MOMENTS, MOMENTS)
    for panel, at in zip(panels, np.ndindex(len(frames), MOMENTS), strict=True):
        _show(panel, 0.6 * frames[at].mean(-1, keepdim=True))
        masks = np.ma.masked_less(labels[at] - 1, 0) % 10
        extent = _frame(panel, frames[at])
        panel.imshow(masks, cmap="tab10", vmin=-0.5, vmax=9.5, extent=extent, interpolation="nearest")
        panel.set_title(f"frame {int(chosen[at[1]]) + 1}", fontsize=9)
        for index in seen.present[at].nonzero()[:, 0].tolist():
            x, y = objects.position[at][index].tolist()
            width, height = (2 * objects.half_extent[at][index]).tolist()
            panel.text(x, y, str(index), color="white", ha="center", va="center", fontsize=8, clip_on=True)
            if seen.visible[at][index] < OCCLUDED:
                panel.add_patch(Ellipse((x, y), width, height, fill=False, color="white", linestyle="--"))
    return figure


@torch.no_grad()
def reconstructions(model: VideoModel, rollout: Rollout) -> Figure:
    """Draw two frames, each drawn again as predictions are, and by STOVE's SPNs from the pixels in its boxes."""
    frames = to_unit(rollout.true_frames[:2, rollout.given - 1])
    drawn = {"frame": frames, "model": to_unit(rollout.redrawn[:2, 0])}
    if rollout.paths is not None:
        drawn |= model.reconstructions(frames, rollout.paths.seen[:2, -1])
    pictures = [(name, images[sequence]) for sequence in range(len(frames)) for name, images in drawn.items()]
    figure, panels = row(len(pictures), height=2.0)
    for panel, (name, image) in zip(panels, pictures, strict=True):
        _show(panel, image.movedim(0, -1))
        panel.set_title(name)
    return figure


def trajectories(rollout: Rollout, paths: Paths) -> Figure:
    figure, panels = _panels(rollout)
    for sequence, panel in enumerate(panels):
        plot_paths(panel, rollout, paths, sequence)
    return figure


def futures(model: Stove, rollout: Rollout, paths: Paths) -> Figure:
    """Draw sampled futures as thin lines over the last given frame, and the true paths as dashed ones."""
    assert rollout.state is not None
    steps = min(TRAJECTORY, rollout.frames.shape[1])
    actions = None if rollout.actions is None else rollout.actions[:, :steps]
    sampled = model.sample_futures(rollout.state, actions, steps, SAMPLES, seed=0).cpu()
    figure, panels = _panels(rollout)
    for sequence, panel in enumerate(panels):
        _show(panel, 0.75 + 0.25 * rollout.true_frames[sequence, rollout.given - 1])
        for index in range(sampled.shape[3]):
            if rollout.state.present[sequence, index]:
                x, y = sampled[:, sequence, :, index].permute(2, 1, 0)
                panel.plot(x, y, color=f"C{index}", alpha=0.3, linewidth=0.8)
        true = paths.true[sequence]
        if paths.counted is not None:
            true = true.where(paths.counted[sequence, ..., None], torch.nan)
        x, y = true[rollout.given : rollout.given + steps].cpu().unbind(-1)
        panel.plot(x, y, "--", color="black", linewidth=0.8)
    return figure


def plot_paths(panel: Axes, rollout: Rollout, paths: Paths, sequence: int) -> None:
    """Draw true paths as lines, detections as crosses, and predicted positions as dots."""
    _frame(panel, rollout.frames[sequence, 0])
    for index in range(paths.true.shape[2]):
        true, seen = paths.true[sequence, :, index], paths.seen[sequence, :, index]
        if paths.counted is not None:
            true = true.where(paths.counted[sequence, :, index, None], torch.nan)
        found = seen.position.where(seen.present > 0, torch.nan)
        panel.plot(*true[: rollout.given + TRAJECTORY].cpu().T, color=f"C{index}", alpha=0.35, linewidth=3)
        panel.plot(*found.cpu().T, "x", color=f"C{index}", markersize=3)
        if found[-1].isfinite().all():
            panel.plot(*paths.predicted[sequence, :TRAJECTORY, index].cpu().T, ".", color=f"C{index}", markersize=4)


def _panels(rollout: Rollout) -> tuple[Figure, list[Axes]]:
    """Make a panel for each sequence, in a row that is no higher than wide frames need."""
    sequences, _, height, width, _ = rollout.true_frames.shape
    return row(sequences, height=2.6 * min(1, height / width))


def _show(panel: Axes, image: Tensor) -> None:
    panel.imshow(image.cpu().numpy(), cmap="gray", vmin=0, vmax=1, extent=_frame(panel, image), interpolation="nearest")


def _frame(panel: Axes, image: Tensor) -> tuple[float, float, float, float]:
    """Give a panel the coordinates of an image (H, W, C), and return its edges."""
    height, width = image.shape[:2]
    x, y = width / max(height, width), height / max(height, width)
    panel.set(xlim=(-x, x), ylim=(y, -y), aspect="equal", xticks=[], yticks=[])
    return -x, x, y, -y
