"""The blocks that the video baselines are built from: small networks, and the spatial transformer of DDPAE and SQAIR.

A box (..., 4) is a centre and a half extent, in coordinates from -1 to 1 along both sides of the image. Boxes follow
the axes, so each resampling is two matrix products.
"""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.numerics.networks import full_precision
from stove_pl.perception.geometry import cell_centres
from stove_pl.state import Gaussian

PIXEL_STD = 0.3  # of DDPAE's and SQAIR's likelihoods
SMALLEST_STD = 1e-4  # of a learned Gaussian
LEAK = 0.2  # the slope of an encoder's activations below zero
SMALLEST_MAP = 4  # the side at which a convolutional encoder ends and a decoder starts


def dense(activation: type[nn.Module], *widths: int) -> nn.Sequential:
    """Stack linear layers, each followed by the activation."""
    return nn.Sequential(*(layer for a, b in pairwise(widths) for layer in (nn.Linear(a, b), activation())))


class GaussianHead(nn.Module):
    """This linear layer gives a Gaussian, whose deviations start out near softplus(`offset`)."""

    def __init__(self, inputs: int, outputs: int, offset: float = 0.0) -> None:
        super().__init__()
        self.linear, self.offset = nn.Linear(inputs, 2 * outputs), offset

    def forward(self, features: Tensor) -> Gaussian:
        mean, std = self.linear(features).float().chunk(2, dim=-1)
        return Gaussian(mean, F.softplus(std + self.offset) + SMALLEST_STD)


def pixel_likelihood(drawn: Tensor, frames: Tensor) -> Tensor:
    """Give log p(x | z), (...), of frames (..., C, H, W)."""
    return Gaussian(drawn, torch.full((), PIXEL_STD, device=drawn.device)).log_prob(frames).sum((-3, -2, -1))


def encoder(channels: int, side: int, filters: int, outputs: int) -> nn.Sequential:
    """Encode images (N, C, side, side) as (N, outputs). Each layer halves the side and doubles the filters."""
    layers: list[nn.Module] = [nn.Conv2d(channels, filters, 4, 2, 1, bias=False), nn.LeakyReLU(LEAK)]
    while (side := side // 2) > SMALLEST_MAP:
        convolution = nn.Conv2d(filters, 2 * filters, 4, 2, 1, bias=False)
        filters *= 2
        layers += [convolution, nn.BatchNorm2d(filters), nn.LeakyReLU(LEAK)]
    last = nn.Flatten(), nn.Linear(filters * SMALLEST_MAP**2, outputs, bias=False)
    return nn.Sequential(*layers, *last).to(memory_format=torch.channels_last)  # type: ignore[call-overload]


def decoder(inputs: int, channels: int, side: int, filters: int) -> nn.Sequential:
    """Build the encoder's mirror image, to images in [0, 1]."""
    layers: list[nn.Module] = [nn.ConvTranspose2d(filters, channels, 4, 2, 1), nn.Sigmoid()]
    while (side := side // 2) > SMALLEST_MAP:
        layers[:0] = nn.ConvTranspose2d(2 * filters, filters, 4, 2, 1, bias=False), nn.BatchNorm2d(filters), nn.ReLU()
        filters *= 2
    shape = filters, SMALLEST_MAP, SMALLEST_MAP
    first = nn.Linear(inputs, math.prod(shape), bias=False), nn.Unflatten(1, shape)
    return nn.Sequential(*first, nn.BatchNorm2d(filters), nn.ReLU(), *layers)


@full_precision
def cut(images: Tensor, boxes: Tensor, cells: int) -> Tensor:
    """Cut patches (..., O, C, cells, cells) of boxes (..., O, 4) in images (..., C, H, W)."""
    x, y, half_width, half_height = boxes.float().unsqueeze(-1).unbind(-2)
    centres = cell_centres(cells, x)
    rows = _bilinear(y + half_height * centres, images.shape[-2])
    columns = _bilinear(x + half_width * centres, images.shape[-1])
    strips = rows.flatten(-3, -2).unsqueeze(-3) @ images  # (..., C, O × cells, W)
    return strips.unflatten(-2, (-1, cells)).transpose(-3, -4) @ columns.mT.unsqueeze(-3)


@full_precision
def place(patches: Tensor, boxes: Tensor, height: int, width: int) -> Tensor:
    """Give the sum (..., C, H, W) of patches (..., O, C, S, S), each stretched over its box."""
    x, y, half_width, half_height = boxes.float().unsqueeze(-1).unbind(-2)
    rows = _bilinear((cell_centres(height, y) - y) / half_height, patches.shape[-2])
    columns = _bilinear((cell_centres(width, x) - x) / half_width, patches.shape[-1])
    strips = (patches.float() @ columns.mT.unsqueeze(-3)).transpose(-3, -4).flatten(-3, -2)  # (..., C, O × S, W)
    return rows.transpose(-2, -3).flatten(-2).unsqueeze(-3) @ strips


def _bilinear(points: Tensor, cells: int) -> Tensor:
    """Give the weights (..., P, cells) that interpolate a row of cells at points (..., P), and zero beyond it."""
    index = ((points + 1) * (cells / 2) + 0.5).nan_to_num().clamp(0, cells + 1).unsqueeze(-1)  # in a row padded by one
    below = index.detach().floor().clamp(max=cells)
    weights = points.new_zeros(*points.shape, cells + 2)
    share = torch.cat([below + 1 - index, index - below], dim=-1)
    return weights.scatter_(-1, torch.cat([below, below + 1], dim=-1).long(), share)[..., 1:-1]
