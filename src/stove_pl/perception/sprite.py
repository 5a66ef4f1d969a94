"""A learned sprite, which draws frames and scores them."""

import math

import torch
from torch import Tensor, nn

from stove_pl.numerics.networks import MLP
from stove_pl.perception.background import Backdrop
from stove_pl.perception.compositing import composite, shares
from stove_pl.perception.fitting.kernels.rendering import MARGIN
from stove_pl.perception.geometry import cell_centres, crop, paste
from stove_pl.perception.protocols import Observation
from stove_pl.state import Objects, VideoSpec

STEEPNESS = 12  # lets one learning rate serve the template and the detector
GLIMPSE = 12  # cells along each side of the crop from which a shape's code is read
ENCODER_WIDTH = 64  # hidden units of the network that reads that code


class Sprite(Observation):
    """A sprite is a template of opacity, stretched over each object's box and filled with its colour.

    With a shape code of K numbers, each object adds that mixture of K more templates, and so has a shape of its own.
    Objects that have depths occlude each other; the others add up.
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
            self.encoder = MLP(GLIMPSE**2, ENCODER_WIDTH, spec.shape_code)

    def shape_code(self, foreground: Tensor, position: Tensor) -> Tensor:
        if not self.spec.shape_code:
            return super().shape_code(foreground, position)
        return self.encoder(crop(foreground, position.detach(), MARGIN * self.spec.radius, GLIMPSE).flatten(2))

    def render(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        """Draw by the "summed rendering" of docs/method.md, or by compositing where the objects have depths."""
        colour = objects.appearance[..., : self.spec.channels]
        if objects.depth is not None:
            return composite(self._shares(objects, backdrop), colour, backdrop)
        layers = self._paste(objects, torch.cat([torch.ones_like(colour[..., :1]), colour], dim=-1))
        cover, paint = layers.split([1, self.spec.channels], dim=1)
        return torch.addcmul(paint, (1 - cover).relu(), backdrop.image).clamp(max=1)

    def masks(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        if objects.depth is not None:
            return self._shares(objects, backdrop)
        own_layer = torch.eye(objects.position.shape[1], device=frames.device)
        return self._paste(objects, own_layer.expand(len(frames), -1, -1))

    def template(self, code: Tensor | None = None) -> Tensor:
        """Give the opacity (cells, cells), or each object's if it has a shape code (..., K)."""
        logits = self.logits if code is None else self.logits + torch.tensordot(code, self.variations, 1)
        return torch.sigmoid(STEEPNESS * logits)

    def _shares(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        alone = objects.map(lambda field: field.flatten(0, 1).unsqueeze(1))
        opacities = self._paste(alone, torch.ones_like(alone.position[..., :1]))
        return shares(opacities.view(*objects.position.shape[:2], *opacities.shape[2:]), objects, backdrop)

    def _paste(self, objects: Objects, weights: Tensor) -> Tensor:
        """Sum the objects' opacities, each times its weights (N, O, K), into layers (N, K, H, W)."""
        spec = self.spec
        opacity = self.template(objects.appearance[..., spec.channels :] if spec.shape_code else None)
        return paste(opacity, objects.position, MARGIN * objects.half_extent, weights, spec, self.window)
