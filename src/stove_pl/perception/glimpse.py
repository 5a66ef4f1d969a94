"""A detector that proposes objects without learning, then learns to centre a small glimpse on each."""

import math

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor
from torch.nn import functional as F

from stove_pl.numerics.networks import MLP, array, full_precision, kernels_apply
from stove_pl.perception.geometry import crop, mean_colour, pixel_centres
from stove_pl.perception.glimpse_kernel import BLANK, BLUR, FILLED, SPOKES, glimpses, peaks
from stove_pl.perception.protocols import Detector
from stove_pl.state import Detections, Gaussian, VideoSpec, half_extent

REACH = 1.6  # of a glimpse, in the largest object's radii
SPACING = 1.5  # pixels; a glimpse with wider cells averages several samples in each
RINGS = 8  # radii that a proposal's size is tried against
COLOUR_CORE = 0.4  # of an object's half extent, within which its colour is read
MOST_STRETCH = 0.25  # by which an object's aspect ratio may differ from 1
MOST_DEVIATION = 0.3  # of a position or a size, in radii


class GlimpseDetector(Detector):
    """This detector refines each proposal `passes` times, from a glimpse of `cells` × `cells` samples.

    Its network has two layers of `hidden` units. In training, the last glimpse is displaced by about `jitter` pixels.
    """

    def __init__(
        self,
        spec: VideoSpec,
        *,
        cells: PositiveInt = 12,
        hidden: PositiveInt = 64,
        passes: PositiveInt = 2,
        jitter: NonNegativeFloat = 0.1,
    ) -> None:
        super().__init__()
        self.spec, self.cells, self.passes, self.jitter = spec, cells, passes, jitter
        self.network = MLP(cells**2, hidden, hidden, 8)
        self.reach = REACH * spec.radius * max(spec.largest / 1.1, 1)
        self.samples = math.ceil(2 * self.reach / (cells * SPACING * spec.pixel))

    def forward(self, frames: Tensor, foreground: Tensor) -> Detections:
        with torch.no_grad():
            centre = self.propose(foreground)
            for _ in range(self.passes - 1):
                centre = centre + self._offset(*self.network(self._glimpses(foreground, centre)))
            if self.training:
                # Only the last pass is trained. Jitter of every scale shows it the errors that all passes meet.
                scale = self.jitter * self.spec.pixel * torch.randn_like(centre[..., :1]).square()
                centre = centre + scale * torch.randn_like(centre)
        position, size = self._refine(foreground, centre)
        colour = mean_colour(frames, position.mean, COLOUR_CORE * half_extent(size.mean), cells=2)
        return Detections(position, size, colour)

    @full_precision
    def propose(self, foreground: Tensor) -> Tensor:
        """Find (N, O, 2) by non-maximum suppression: take the peak of the blurred foreground, and blank its disc."""
        spec, radius = self.spec, self.spec.radius
        x, y = pixel_centres(spec, foreground)
        if kernels_apply(foreground):
            shares = np.linspace(spec.smallest, spec.largest, RINGS) if spec.smallest < spec.largest else np.ones(1)
            found = peaks(array(foreground[:, 0]), spec.objects, radius / spec.pixel, shares * (radius / spec.pixel))
            return torch.from_numpy(np.stack([array(x)[found[..., 0]], array(y)[found[..., 1]]], axis=-1))
        blur_x, blur_y = (torch.exp(-0.5 * ((a - a.unsqueeze(1)) / (BLUR * radius)).square()) for a in (x, y))
        remaining, centres = foreground.squeeze(1), []
        while True:
            blurred = blur_y @ (remaining @ blur_x)
            row = blurred.amax(2).argmax(1, keepdim=True)  # in two steps, since argmax is far slower than amax
            column = blurred.take_along_dim(row.unsqueeze(2), dim=1).argmax(2)
            peak_x, peak_y = x[column], y[row]
            centres.append(torch.cat([peak_x, peak_y], dim=1))
            if len(centres) == self.spec.objects:
                return torch.stack(centres, dim=1)
            room = (BLANK * self._own_radius(remaining, centres[-1])) ** 2 - (y - peak_y).square()
            remaining = ((x - peak_x).square().unsqueeze(1) - room.unsqueeze(2)).sign_().relu_().mul_(remaining)

    def _own_radius(self, foreground: Tensor, peak: Tensor) -> Tensor | float:
        """Where objects differ in size, give the radius (N, 1) of the first ring around a peak that is mostly empty."""
        spec = self.spec
        if spec.smallest == spec.largest:
            return spec.radius
        rings = spec.radius * torch.linspace(spec.smallest, spec.largest, RINGS, device=peak.device)
        angles = torch.arange(SPOKES, device=peak.device) * (2 * math.pi / SPOKES)
        circle = torch.stack([angles.cos(), angles.sin()], dim=1)
        points = peak.unsqueeze(1) + (rings.view(-1, 1, 1) * circle).flatten(0, 1)
        filled = crop(foreground.unsqueeze(1), points, 0.0, 1).view(len(peak), RINGS, -1).mean(-1) > FILLED
        return rings[filled[:, :-1].cumprod(1).sum(1, keepdim=True)]

    def _refine(self, foreground: Tensor, centre: Tensor) -> tuple[Gaussian, Gaussian]:
        """Regress the position and the size from a glimpse around each centre."""
        radius = self.spec.radius
        upright, turned = self.network(self._glimpses(foreground, centre))
        width, aspect, size_std, position_std = (0.5 * (upright + turned))[..., 2:].split([1, 1, 2, 2], dim=-1)
        half_width = radius * (math.log(self.spec.size_range) * width.tanh()).exp()
        size = torch.cat([half_width, 1 + MOST_STRETCH * aspect.tanh()], dim=-1)
        widest = MOST_DEVIATION * radius
        size_std, position_std = (widest * torch.sigmoid(std - 1) + 1e-6 for std in (size_std, position_std))
        return Gaussian(centre + self._offset(upright, turned), position_std), Gaussian(size, size_std)

    def _glimpses(self, foreground: Tensor, centre: Tensor) -> Tensor:
        """Crop the glimpses upright and turned by half, (2, N, O, cells²)."""
        with torch.set_grad_enabled(torch.is_grad_enabled() and (foreground.requires_grad or centre.requires_grad)):
            if kernels_apply(foreground) and centre.dtype == foreground.dtype:
                shape = self.reach, self.cells, self.samples, self.spec.pixel
                return torch.from_numpy(glimpses(array(foreground[:, 0]), array(centre), *shape))
        glimpse = crop(foreground, centre, self.reach, self.samples * self.cells).squeeze(2)
        glimpse = (F.avg_pool2d(glimpse, self.samples) if self.samples > 1 else glimpse).flatten(2)
        return torch.stack([glimpse, glimpse.flip(-1)])

    def _offset(self, upright: Tensor, turned: Tensor) -> Tensor:
        """Regress an offset that changes sign under a half turn, so it vanishes only at a symmetric object's centre."""
        # The "glimpse step" of docs/method.md.
        return 0.25 * self.spec.radius * (upright - turned)[..., :2]
