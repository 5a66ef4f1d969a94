"""The spatial transformer of DDPAE and SQAIR. Boxes follow the axes, so each resampling is two matrix products.

A box (..., 4) is a centre and a half extent, in coordinates from -1 to 1 along both sides of the image.
"""

import torch
from torch import Tensor

from stove_pl.numerics.networks import full_precision
from stove_pl.perception.geometry import cell_centres


@full_precision
def cut(images: Tensor, boxes: Tensor, cells: int) -> Tensor:
    """Patches (..., O, C, cells, cells) of boxes (..., O, 4) in images (..., C, H, W)."""
    x, y, half_width, half_height = boxes.float().unsqueeze(-1).unbind(-2)
    centres = cell_centres(cells, x)
    rows = _bilinear(y + half_height * centres, images.shape[-2])
    columns = _bilinear(x + half_width * centres, images.shape[-1])
    strips = rows.flatten(-3, -2).unsqueeze(-3) @ images  # (..., C, O × cells, W)
    return strips.unflatten(-2, (-1, cells)).transpose(-3, -4) @ columns.mT.unsqueeze(-3)


@full_precision
def place(patches: Tensor, boxes: Tensor, height: int, width: int) -> Tensor:
    """The sum (..., C, H, W) of patches (..., O, C, S, S), each stretched over its box."""
    x, y, half_width, half_height = boxes.float().unsqueeze(-1).unbind(-2)
    rows = _bilinear((cell_centres(height, y) - y) / half_height, patches.shape[-2])
    columns = _bilinear((cell_centres(width, x) - x) / half_width, patches.shape[-1])
    strips = (patches.float() @ columns.mT.unsqueeze(-3)).transpose(-3, -4).flatten(-3, -2)  # (..., C, O × S, W)
    return rows.transpose(-2, -3).flatten(-2).unsqueeze(-3) @ strips


def _bilinear(points: Tensor, cells: int) -> Tensor:
    """The weights (..., P, cells) that interpolate a row of cells at points (..., P). Beyond the row it is zero."""
    index = ((points + 1) * (cells / 2) + 0.5).nan_to_num().clamp(0, cells + 1).unsqueeze(-1)  # in a row padded by one
    below = index.detach().floor().clamp(max=cells)
    weights = points.new_zeros(*points.shape, cells + 2)
    share = torch.cat([below + 1 - index, index - below], dim=-1)
    return weights.scatter_(-1, torch.cat([below, below + 1], dim=-1).long(), share)[..., 1:-1]
