"""Pictures of what a model sees in some sequences, and of where it thinks their objects will go."""

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from torch import Tensor

from stove_pl.evaluation.paths import Paths
from stove_pl.evaluation.protocol import Rollout
from stove_pl.models import VideoModel
from stove_pl.models.inputs import to_unit
from stove_pl.report.canvas import row

TRAJECTORY = 30  # predicted frames


def boxes(rollout: Rollout, paths: Paths) -> Figure:
    """The last given frame of each sequence, with the detected boxes."""
    figure, panels = row(len(rollout.frames), height=2.6)
    for sequence, panel in enumerate(panels):
        _show(panel, rollout.true_frames[sequence, rollout.given - 1])
        seen = paths.seen[sequence, -1]
        for index, (centre, half) in enumerate(zip(seen.position.tolist(), seen.half_extent.tolist(), strict=True)):
            corner = centre[0] - half[0], centre[1] - half[1]
            panel.add_patch(Rectangle(corner, 2 * half[0], 2 * half[1], fill=False, color=f"C{index}", linewidth=2))
    return figure


@torch.no_grad()
def reconstructions(model: VideoModel, rollout: Rollout) -> Figure:
    """Two frames, each drawn again as predictions are, and by STOVE's SPNs from the pixels in its boxes."""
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
    figure, panels = row(len(rollout.frames), height=2.6)
    for sequence, panel in enumerate(panels):
        plot_paths(panel, rollout, paths, sequence)
    return figure


def plot_paths(panel: Axes, rollout: Rollout, paths: Paths, sequence: int) -> None:
    """True paths as lines, detections as crosses, and predicted positions as dots."""
    _frame(panel, rollout.frames[sequence, 0])
    for index in range(paths.true.shape[2]):
        true = paths.true[sequence, : rollout.given + TRAJECTORY, index].cpu()
        panel.plot(*true.T, color=f"C{index}", alpha=0.35, linewidth=3)
        panel.plot(*paths.seen.position[sequence, :, index].cpu().T, "x", color=f"C{index}", markersize=3)
        panel.plot(*paths.predicted[sequence, :TRAJECTORY, index].cpu().T, ".", color=f"C{index}", markersize=4)


def _show(panel: Axes, image: Tensor) -> None:
    panel.imshow(image.cpu().numpy(), cmap="gray", vmin=0, vmax=1, extent=_frame(panel, image), interpolation="nearest")


def _frame(panel: Axes, image: Tensor) -> tuple[float, float, float, float]:
    """Give a panel the coordinates of an image (H, W, C), and return its edges."""
    height, width = image.shape[:2]
    x, y = width / max(height, width), height / max(height, width)
    panel.set(xlim=(-x, x), ylim=(y, -y), aspect="equal", xticks=[], yticks=[])
    return -x, x, y, -y
