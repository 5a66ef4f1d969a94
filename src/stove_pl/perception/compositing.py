"""Alpha compositing (Porter and Duff, 1984): nearer objects occlude further ones, and static occluders all."""

import torch
from torch import Tensor

from stove_pl.numerics.networks import full_precision
from stove_pl.perception.background import Backdrop
from stove_pl.state import Objects


def shares(opacities: Tensor, objects: Objects, backdrop: Backdrop) -> Tensor:
    """Give the share (N, O, H, W) of each pixel that shows each object, from the `opacities` α that each has alone:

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
    """Draw frames (N, C, H, W) from the objects' shares (N, O, H, W) and colours (N, O, C)."""
    # The "compositing" of docs/method.md.
    paint = (colours.mT @ shown.flatten(2)).unflatten(2, shown.shape[2:])
    return torch.addcmul(paint, 1 - shown.sum(1, keepdim=True), backdrop.image)
