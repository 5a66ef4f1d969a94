"""Pixel locking: the error of a detection that depends on where within a pixel the object lies.

Single frames cannot show it. If the detector shifts each position by some function with the period of a pixel, the
sprite can bend to match, and every frame is drawn as well as before. So it drifts during training, and soon is most of
the detector's error. Motion does show it, since true paths do not wiggle in step with the pixels.
"""

import math

import torch
from torch import Tensor, nn

from stove_pl.numerics.networks import full_precision

ORDER = 3  # the most periods of a wave within a pixel
WAVES = [(k, m) for k in range(ORDER + 1) for m in range(-ORDER, ORDER + 1) if (k, m) > (0, 0)]
DIFFERENCES = 4  # the order of the differences in time, which cancel smooth motion
SAMPLES_PER_WAVE = 20  # the fewest that a fit needs
ROUNDS = 8  # of reweighting
RIDGE = 0.1  # for each sample
WORTHWHILE = 0.97  # the share of the roughness that may remain in held-out windows
LARGEST = 0.1  # pixels; a wave that is higher is not an error of this kind


class PixelPhase(nn.Module):
    """This module subtracts Σ a sin(2π (k x + m y)) from positions in pixels. That is odd, as the offsets are."""

    amplitudes: Tensor  # (waves, 2), in coordinates
    frequencies: Tensor  # (2, waves), per coordinate
    corner: Tensor  # (2): the frame's first

    def __init__(self, pixel: float, edge: tuple[float, float]) -> None:
        super().__init__()
        self.pixel = pixel
        self.register_buffer("amplitudes", torch.zeros(len(WAVES), 2))
        self.register_buffer("frequencies", 2 * math.pi / pixel * torch.tensor(WAVES).T, persistent=False)
        self.register_buffer("corner", -torch.tensor(edge), persistent=False)

    @full_precision
    def forward(self, position: Tensor) -> Tensor:
        """Remove the "pixel phase" of docs/method.md."""
        return position - self._waves(position) @ self.amplitudes

    def fit(self, position: Tensor) -> None:
        """Find the amplitudes that make uncorrected tracks (N, T, O, 2) smoothest. If that gains little, they are 0."""
        self.amplitudes.zero_()
        waves, wiggles = (part.cpu().double().diff(n=DIFFERENCES, dim=1) for part in (self._waves(position), position))
        if wiggles[::2, ..., 0].numel() < SAMPLES_PER_WAVE * len(WAVES) or not wiggles.isfinite().all():
            return
        trial = _robust_fit(waves[::2].flatten(0, 2), wiggles[::2].flatten(0, 2))
        before, after = (part.norm(dim=-1).median() for part in (wiggles[1::2], wiggles[1::2] - waves[1::2] @ trial))
        if after < WORTHWHILE * before and trial.abs().max() < LARGEST * self.pixel:
            self.amplitudes.copy_(_robust_fit(waves.flatten(0, 2), wiggles.flatten(0, 2)))

    def _waves(self, position: Tensor) -> Tensor:
        return ((position - self.corner) @ self.frequencies).sin()


def _robust_fit(inputs: Tensor, targets: Tensor) -> Tensor:
    """Use iteratively reweighted least squares, which passes over collisions. A ridge keeps an unseen wave at 0."""
    fitted = inputs.new_zeros(inputs.shape[1], 2)
    ridge = RIDGE * len(inputs) * torch.eye(inputs.shape[1])
    for _ in range(ROUNDS):
        residual = (targets - inputs @ fitted).norm(dim=-1)
        weighted = inputs.T / (1 + (residual / (2 * residual.median() + 1e-12)).square()).square()
        fitted = torch.linalg.solve(weighted @ inputs + ridge, weighted @ targets)
    return fitted
