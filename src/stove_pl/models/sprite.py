"""A learned picture of an object, which draws frames and scores them."""

import math

import torch
from torch import Tensor, nn

from stove_pl.models.geometry import cell_centres, crop, paste
from stove_pl.models.layers import MLP
from stove_pl.state import Gaussian, Objects, VideoSpec

MARGIN = 1.5  # the template reaches this far, in units of the object's box
GLIMPSE = 12  # cells along each side of the crop from which a shape's code is read


class Sprite(nn.Module):
    """A template of opacity, stretched over each object's box and filled with its colour.

    With a shape code of K numbers, each object adds that mixture of K more templates, and so has a shape of its own.
    """

    def __init__(self, spec: VideoSpec, *, cells: int, pixel_std: float) -> None:
        super().__init__()
        self.spec, self.pixel_std = spec, pixel_std
        self.window = math.ceil(2 * MARGIN * spec.size_range * spec.radius / spec.pixel)
        axis = MARGIN * cell_centres(cells, torch.empty(()))
        # A soft disc that fills the box. Starting from it makes a box's size mean the object's own.
        self.logits = nn.Parameter(1 - torch.hypot(axis, axis.unsqueeze(1)))
        if spec.shape_code:
            self.variations = nn.Parameter(0.02 * torch.randn(spec.shape_code, cells, cells))
            self.encoder = MLP(GLIMPSE**2, 64, spec.shape_code)

    def shape_code(self, foreground: Tensor, position: Tensor) -> Tensor:
        """The code (N, O, K) of the objects at `position` in the foreground (N, 1, H, W)."""
        return self.encoder(crop(foreground, position.detach(), MARGIN * self.spec.radius, GLIMPSE).flatten(2))

    def render(self, objects: Objects, background: Tensor) -> Tensor:
        """Draw objects (N, O, ...) over a background (C, H, W), into frames (N, C, H, W)."""
        spec = self.spec
        colour, code = objects.appearance.split([spec.channels, spec.shape_code], dim=-1)
        logits = self.logits + torch.tensordot(code, self.variations, 1) if spec.shape_code else self.logits
        opacity = torch.sigmoid(12 * logits)  # the factor lets one learning rate serve the template and the detector
        weights = torch.cat([torch.ones_like(colour[..., :1]), colour], dim=-1)
        layers = paste(opacity, objects.position, MARGIN * objects.half_extent, weights, spec, self.window)
        cover, paint = layers.split([1, spec.channels], dim=1)
        return torch.addcmul(paint, (1 - cover).relu(), background).clamp(max=1)

    def log_likelihood(self, frames: Tensor, objects: Objects, background: Tensor) -> Tensor:
        """log p(x | z), (N), with independent Gaussian pixels."""
        drawn = Gaussian(self.render(objects, background), frames.new_full((), self.pixel_std))
        return drawn.log_prob(frames).sum((1, 2, 3))
