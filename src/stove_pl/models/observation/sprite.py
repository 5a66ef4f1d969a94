"""A learned picture of an object, which draws frames and scores them."""

import math

import torch
from torch import Tensor, nn

from stove_pl.models.geometry import cell_centres, crop, paste
from stove_pl.models.layers import MLP
from stove_pl.models.observation.protocol import Observation
from stove_pl.models.perception.backdrop import Backdrop
from stove_pl.state import Gaussian, Objects, VideoSpec

MARGIN = 1.5  # the template reaches this far, in units of the object's box
GLIMPSE = 12  # cells along each side of the crop from which a shape's code is read


class Sprite(Observation):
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
        if not self.spec.shape_code:
            return super().shape_code(foreground, position)
        return self.encoder(crop(foreground, position.detach(), MARGIN * self.spec.radius, GLIMPSE).flatten(2))

    def render(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        colour = objects.appearance[..., : self.spec.channels]
        layers = self._paste(objects, torch.cat([torch.ones_like(colour[..., :1]), colour], dim=-1))
        cover, paint = layers.split([1, self.spec.channels], dim=1)
        return torch.addcmul(paint, (1 - cover).relu(), backdrop.image).clamp(max=1)

    def log_likelihood(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        """Pixels are independent Gaussians around the drawn frame."""
        drawn = Gaussian(self.render(objects, backdrop), frames.new_full((), self.pixel_std))
        return drawn.log_prob(frames).sum((1, 2, 3))

    def masks(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        own_layer = torch.eye(objects.position.shape[1], device=frames.device)
        return self._paste(objects, own_layer.expand(len(frames), -1, -1))

    def _paste(self, objects: Objects, weights: Tensor) -> Tensor:
        """Layers (N, K, H, W): the sum of the objects' opacities, each times its weights (N, O, K)."""
        spec = self.spec
        code = objects.appearance[..., spec.channels :]
        logits = self.logits + torch.tensordot(code, self.variations, 1) if spec.shape_code else self.logits
        opacity = torch.sigmoid(12 * logits)  # the factor lets one learning rate serve the template and the detector
        return paste(opacity, objects.position, MARGIN * objects.half_extent, weights, spec, self.window)
