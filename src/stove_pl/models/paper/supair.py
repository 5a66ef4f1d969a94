"""SuPAIR's image likelihood p(x | z) (Stelzner et al., 2019): one SPN for objects, one for the background."""

import math

import torch
from torch import Tensor

from stove_pl.models.paper.spn import RandomSPN
from stove_pl.numerics.networks import full_precision
from stove_pl.perception.background import Backdrop
from stove_pl.perception.geometry import box_points, coverage, crop, paste, pixel_centres
from stove_pl.perception.protocols import Observation
from stove_pl.state import Objects, VideoSpec

PATCH = 10  # cells along each side of an object's patch


class Supair(Observation):
    """SuPAIR scores the foreground of frames, as grey images. Earlier objects are in front of later ones."""

    def __init__(self, spec: VideoSpec, *, overlap_penalty: float) -> None:
        super().__init__()
        self.spec, self.overlap_penalty = spec, overlap_penalty
        self.object_spn = RandomSPN(PATCH**2, repetitions=6, depth=2, gaussians=10, sums=10, variance=(0.12, 0.35))
        self.background_spn = RandomSPN(
            spec.height * spec.width, repetitions=3, depth=1, gaussians=6, sums=1, variance=(0.002, 0.16)
        )

    @full_precision
    def log_likelihood(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        """Give log p(x | z), (N): the background outside all boxes, each patch by its area, and the overlap prior."""
        grey = backdrop.foreground(frames)
        position = objects.position
        half_extent = objects.half_extent
        background = self.background_spn(grey.flatten(1), self.uncovered(position, half_extent).flatten(1))
        patches = crop(grey, position, half_extent, PATCH).reshape(-1, PATCH**2)
        visible = self.visible(position, half_extent).flatten(2)
        appearance = self.object_spn(patches, visible.flatten(0, 1)).view(position.shape[:2])
        overlap = math.log(self.overlap_penalty) - self.overlap_penalty * (1 - visible.mean(-1))
        return background + (appearance * half_extent[..., 0] * half_extent[..., 1] + overlap).sum(1)

    def uncovered(self, position: Tensor, half_extent: Tensor) -> Tensor:
        """Give the share (N, H, W) of each pixel that lies under no box."""
        rows, columns = self._covered(position, half_extent)
        return torch.baddbmm(rows.new_ones(()), rows.mT, columns, alpha=-1).relu()

    def masks(self, frames: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
        """Mask each object as the foreground within its box, since the SPNs know only boxes. The nearer object wins."""
        rows, columns = self._covered(objects.position, objects.half_extent)
        x, y = pixel_centres(self.spec, objects.position)
        distance = torch.hypot(x - objects.position[..., :1, None], y.unsqueeze(1) - objects.position[..., 1:, None])
        nearest = distance == distance.amin(1, keepdim=True)
        return nearest * rows.unsqueeze(-1) * columns.unsqueeze(-2) * backdrop.foreground(frames)

    def _covered(self, position: Tensor, half_extent: Tensor) -> tuple[Tensor, Tensor]:
        """Give the share of each row (N, O, H) and of each column (N, O, W) that each box covers."""
        x, y = pixel_centres(self.spec, position)
        columns = coverage(x - position[..., :1], half_extent[..., :1], self.spec)
        return coverage(y - position[..., 1:], half_extent[..., 1:], self.spec), columns

    def visible(self, position: Tensor, half_extent: Tensor) -> Tensor:
        """Give the share (N, O, PATCH, PATCH) of each patch's cells that is in the frame and under no earlier box."""
        spec = self.spec
        inside, under = [], []
        for axis, points in enumerate(box_points(position, half_extent, PATCH)):
            inside.append(coverage(points, spec.edge[axis], spec))
            offset = points.unsqueeze(2) - position[:, None, :, axis, None]  # (N, patch's object, other object, PATCH)
            under.append(coverage(offset, half_extent[:, None, :, axis, None], spec))
        earlier = position.new_ones(spec.objects, spec.objects).tril(-1).unsqueeze(-1)
        occluded = (under[1] * earlier).mT @ under[0]
        return (1 - occluded).relu() * inside[1].unsqueeze(-1) * inside[0].unsqueeze(-2)

    def render(self, objects: Objects, backdrop: Backdrop, evidence: Tensor | None = None) -> Tensor:
        """Paste most probable explanations over the background.

        With `evidence`, grey images of the same objects, this reconstructs them. Without, all variables are
        marginalised, and every object gets the SPN's most probable appearance.
        """
        spec, position, half_extent = self.spec, objects.position, objects.half_extent
        if evidence is None:
            patches = position.new_zeros(1, PATCH**2)
            grey = position.new_zeros(1, spec.height * spec.width)
            visible, uncovered = patches, grey
        else:
            patches = crop(evidence, position, half_extent, PATCH).reshape(-1, PATCH**2)
            grey = evidence.flatten(1)
            visible = self.visible(position, half_extent).reshape(-1, PATCH**2)
            uncovered = self.uncovered(position, half_extent).flatten(1)
        patches = self.object_spn.most_probable(patches, visible).clamp(0, 1).view(-1, PATCH, PATCH)
        grey = self.background_spn.most_probable(grey, uncovered).clamp(0, 1).view(-1, 1, spec.height, spec.width)
        # The SPNs see grey, so an object is drawn in its mean colour at full brightness.
        colour = objects.appearance[..., : spec.channels] + 1e-6
        hue = colour / colour.amax(-1, keepdim=True)
        drawn = paste(patches, position, half_extent, hue, spec, window=max(spec.height, spec.width))
        return (backdrop.image + grey + drawn).clamp(0, 1)
