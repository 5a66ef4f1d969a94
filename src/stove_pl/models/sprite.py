"""A learned picture of an object, which draws frames and scores them."""

import math

import torch
from torch import Tensor, nn

from stove_pl.models.geometry import cell_centres, paste
from stove_pl.state import Gaussian, Objects, VideoSpec

MARGIN = 1.5  # the template reaches this far, in units of the object's box
LARGEST = 2.0  # typical radii; what a larger object has beyond MARGIN times this is not drawn


class Sprite(nn.Module):
    """One template of opacity, stretched over each object's box and filled with its colour."""

    def __init__(self, spec: VideoSpec, *, cells: int, pixel_std: float) -> None:
        super().__init__()
        self.spec, self.pixel_std = spec, pixel_std
        self.window = math.ceil(2 * MARGIN * LARGEST * spec.radius / spec.pixel)
        axis = MARGIN * cell_centres(cells, torch.empty(()))
        # A soft disc that fills the box. Starting from it makes a box's size mean the object's own.
        self.logits = nn.Parameter(1 - torch.hypot(axis, axis.unsqueeze(1)))

    @property
    def opacity(self) -> Tensor:
        # The factor lets one learning rate serve the template and the detector.
        return torch.sigmoid(12 * self.logits)

    def render(self, objects: Objects, background: Tensor) -> Tensor:
        """Draw objects (N, O, ...) over a background (C, H, W), into frames (N, C, H, W)."""
        weights = torch.cat([torch.ones_like(objects.position[..., :1]), objects.appearance], dim=-1)
        layers = paste(self.opacity, objects.position, MARGIN * objects.half_extent, weights, self.spec, self.window)
        cover, colour = layers.split([1, self.spec.channels], dim=1)
        return torch.addcmul(colour, (1 - cover).relu(), background).clamp(max=1)

    def log_likelihood(self, frames: Tensor, objects: Objects, background: Tensor) -> Tensor:
        """log p(x | z), (N), with independent Gaussian pixels."""
        drawn = Gaussian(self.render(objects, background), frames.new_full((), self.pixel_std))
        return drawn.log_prob(frames).sum((1, 2, 3))
