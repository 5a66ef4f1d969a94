"""An observation model that draws each object as a box in its kind's colour."""

from dataclasses import replace

import torch
from torch import Tensor

from stove_pl.perception.background import Backdrop
from stove_pl.perception.compositing import composite, pixel_log_likelihood, shares
from stove_pl.perception.geometry import pixel_centres
from stove_pl.perception.protocols import Observation
from stove_pl.state import Objects, VideoSpec

MOST_KINDS = 24


class Boxes(Observation):
    palette: Tensor  # (MOST_KINDS, C) in [0, 1]

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.spec = spec
        self.register_buffer("palette", torch.zeros(MOST_KINDS, spec.channels))

    def render(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        colours = self.palette[objects.kind[..., 0].long().clamp(0, MOST_KINDS - 1)]
        return composite(self._shares(objects, backdrop), colours, backdrop)

    def log_likelihood(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        return pixel_log_likelihood(frames, self.render(objects, backdrop))

    def masks(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        return self._shares(objects, backdrop) * (backdrop.foreground(frames) > 0)

    def _shares(self, objects: Objects, backdrop: Backdrop) -> Tensor:
        """Smaller boxes are in front of larger ones."""
        extent, covered = objects.half_extent, []
        for axis, centres in enumerate(pixel_centres(self.spec, objects.position)):
            inside = extent[..., axis, None] - (centres - objects.position[..., axis, None]).abs()
            covered.append((inside / self.spec.pixel + 0.5).clamp(0, 1))
        opacities = covered[1].unsqueeze(-1) * covered[0].unsqueeze(-2)
        return shares(opacities, replace(objects, depth=-extent.prod(-1, keepdim=True)), backdrop)
