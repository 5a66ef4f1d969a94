"""Drawing objects back to front, so that a nearer one hides a further one, and still things hide them all."""

import torch
from torch import Tensor

from stove_pl.numerics.networks import full_precision
from stove_pl.perception.background import Backdrop
from stove_pl.state import Gaussian, Objects

PIXEL_STD = 0.1


def shares(opacities: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
    """The share (N, O, H, W) of each pixel that shows each object, from the `opacities` α that each has alone:

    share_i = α_i (1 - front) Π (1 - α_j), over the objects j in front of i
    """
    assert objects.depth is not None
    nearest_first = objects.depth[..., 0].flip(1).argsort(dim=1, descending=True, stable=True)
    nearest_first = opacities.shape[1] - 1 - nearest_first  # of two at one depth, the later is in front
    sequence = torch.arange(len(opacities), device=opacities.device).unsqueeze(1)
    through, shown = 1 - backdrop.front, []
    for opacity in (opacities * objects.present.unsqueeze(-1))[sequence, nearest_first].unbind(1):
        shown.append(through * opacity)
        through = through - shown[-1]
    return torch.stack(shown, dim=1)[sequence, nearest_first.argsort(dim=1)]


@full_precision
def composite(shown: Tensor, colours: Tensor, backdrop: Backdrop) -> Tensor:
    """Frames (N, C, H, W) from the objects' shares (N, O, H, W) and colours (N, O, C)."""
    # The "layered picture" of docs/method.md.
    paint = (colours.mT @ shown.flatten(2)).unflatten(2, shown.shape[2:])
    return torch.addcmul(paint, 1 - shown.sum(1, keepdim=True), backdrop.image)


def pixel_log_likelihood(frames: Tensor, drawn: Tensor) -> Tensor:
    """log p(x | z), (N), if each pixel of the frames (N, C, H, W) is Gaussian around the drawn one."""
    return Gaussian(drawn, torch.full_like(drawn, PIXEL_STD)).log_prob(frames).sum((1, 2, 3))
