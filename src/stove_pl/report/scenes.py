"""Pictures of what a model sees in some sequences, and of where it thinks their objects will go."""

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from torch import Tensor

from stove_pl.config.schema import GIVEN
from stove_pl.models import Stove
from stove_pl.models.inputs import to_unit
from stove_pl.report.canvas import row
from stove_pl.scoring import Rollout

TRAJECTORY = 30  # predicted frames


def boxes(rollout: Rollout) -> Figure:
    """The last given frame of each sequence, with the detected boxes."""
    figure, panels = row(len(rollout.frames), height=2.6)
    for sequence, panel in enumerate(panels):
        _show(panel, rollout.true_frames[sequence, GIVEN - 1])
        seen = rollout.seen[sequence, -1]
        for index, (centre, half) in enumerate(zip(seen.position.tolist(), seen.half_extent.tolist(), strict=True)):
            corner = centre[0] - half[0], centre[1] - half[1]
            panel.add_patch(Rectangle(corner, 2 * half[0], 2 * half[1], fill=False, color=f"C{index}", linewidth=2))
    return figure


@torch.no_grad()
def reconstructions(model: Stove, rollout: Rollout) -> Figure:
    """Two frames, each drawn again by the SPNs' most probable explanation and by the sprite."""
    frames, objects, backdrop = to_unit(rollout.true_frames[:2, GIVEN - 1]), rollout.seen[:2, -1], model.backdrop
    drawn = {"frame": frames, "SPN": model.supair.render(objects, backdrop.image, backdrop.foreground(frames))}
    if model.sprite is not None:
        drawn["sprite"] = model.render(objects)
    pictures = [(name, images[sequence]) for sequence in range(len(frames)) for name, images in drawn.items()]
    figure, panels = row(len(pictures), height=2.0)
    for panel, (name, image) in zip(panels, pictures, strict=True):
        _show(panel, image.movedim(0, -1))
        panel.set_title(name)
    return figure


def trajectories(rollout: Rollout) -> Figure:
    """True paths as lines, and predicted positions as dots."""
    figure, panels = row(len(rollout.frames), height=2.6)
    for sequence, panel in enumerate(panels):
        _frame(panel, rollout.frames[sequence, 0])
        for index in range(rollout.positions.shape[2]):
            true = rollout.true_positions[sequence, : GIVEN + TRAJECTORY, index].cpu()
            panel.plot(*true.T, color=f"C{index}", alpha=0.35, linewidth=3)
            panel.plot(*rollout.seen.position[sequence, :, index].cpu().T, "x", color=f"C{index}", markersize=3)
            panel.plot(*rollout.positions[sequence, :TRAJECTORY, index].cpu().T, ".", color=f"C{index}", markersize=4)
    return figure


def _show(panel: Axes, image: Tensor) -> None:
    panel.imshow(image.cpu().numpy(), cmap="gray", vmin=0, vmax=1, extent=_frame(panel, image), interpolation="nearest")


def _frame(panel: Axes, image: Tensor) -> tuple[float, float, float, float]:
    """Give a panel the coordinates of an image (H, W, C), and return its edges."""
    height, width = image.shape[:2]
    x, y = width / max(height, width), height / max(height, width)
    panel.set(xlim=(-x, x), ylim=(y, -y), aspect="equal", xticks=[], yticks=[])
    return -x, x, y, -y
