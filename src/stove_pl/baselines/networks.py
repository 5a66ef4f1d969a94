"""Small networks that the video baselines are built from."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.state import Gaussian

PIXEL_STD = 0.3  # of DDPAE's and SQAIR's likelihoods
SMALLEST_MAP = 4  # the side at which a convolutional encoder ends and a decoder starts


def dense(activation: type[nn.Module], *widths: int) -> nn.Sequential:
    """Linear layers, each followed by the activation."""
    return nn.Sequential(*(layer for a, b in pairwise(widths) for layer in (nn.Linear(a, b), activation())))


class GaussianHead(nn.Module):
    """A linear layer whose deviations start out near softplus(`offset`)."""

    def __init__(self, inputs: int, outputs: int, offset: float = 0.0) -> None:
        super().__init__()
        self.linear, self.offset = nn.Linear(inputs, 2 * outputs), offset

    def forward(self, features: Tensor) -> Gaussian:
        mean, std = self.linear(features).float().chunk(2, dim=-1)
        return Gaussian(mean, F.softplus(std + self.offset) + 1e-4)


def pixel_likelihood(drawn: Tensor, frames: Tensor) -> Tensor:
    """log p(x | z), (...), of frames (..., C, H, W)."""
    return Gaussian(drawn, torch.full((), PIXEL_STD, device=drawn.device)).log_prob(frames).sum((-3, -2, -1))


def encoder(channels: int, side: int, filters: int, outputs: int) -> nn.Sequential:
    """From images (N, C, side, side) to (N, outputs). Each layer halves the side and doubles the filters."""
    layers: list[nn.Module] = [nn.Conv2d(channels, filters, 4, 2, 1, bias=False), nn.LeakyReLU(0.2)]
    while (side := side // 2) > SMALLEST_MAP:
        layers += [nn.Conv2d(filters, filters := 2 * filters, 4, 2, 1, bias=False), nn.BatchNorm2d(filters)]
        layers.append(nn.LeakyReLU(0.2))
    last = nn.Flatten(), nn.Linear(filters * SMALLEST_MAP**2, outputs, bias=False)
    return nn.Sequential(*layers, *last).to(memory_format=torch.channels_last)  # type: ignore[call-overload]


def decoder(inputs: int, channels: int, side: int, filters: int) -> nn.Sequential:
    """The encoder's mirror image, to images in [0, 1]."""
    layers: list[nn.Module] = [nn.ConvTranspose2d(filters, channels, 4, 2, 1), nn.Sigmoid()]
    while (side := side // 2) > SMALLEST_MAP:
        layers[:0] = nn.ConvTranspose2d(2 * filters, filters, 4, 2, 1, bias=False), nn.BatchNorm2d(filters), nn.ReLU()
        filters *= 2
    shape = filters, SMALLEST_MAP, SMALLEST_MAP
    first = nn.Linear(inputs, math.prod(shape), bias=False), nn.Unflatten(1, shape)
    return nn.Sequential(*first, nn.BatchNorm2d(filters), nn.ReLU(), *layers)
