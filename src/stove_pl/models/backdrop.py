"""The static background of a scene, and what stands out from it."""

import math

import torch
from torch import Tensor, nn

from stove_pl.errors import StoveError
from stove_pl.state import VideoSpec


class Backdrop(nn.Module):
    """Estimated once from the training frames, without gradients."""

    image: Tensor  # (C, H, W)
    contrast: Tensor  # how far the most distinct object typically stands out, at most 1

    def __init__(self, height: int, width: int, channels: int) -> None:
        super().__init__()
        self.register_buffer("image", torch.zeros(channels, height, width))
        self.register_buffer("contrast", torch.ones(()))

    def foreground(self, frames: Tensor) -> Tensor:
        """How far frames (N, C, H, W) stand out, (N, 1, H, W) in [0, 1]. On black, this is the paper's grey."""
        return (self._difference(frames) / self.contrast).clamp_(max=1)

    def _difference(self, frames: Tensor) -> Tensor:
        difference = (frames - self.image).abs_()
        return difference if frames.shape[1] == 1 else difference.sum(1, keepdim=True)

    def fit(self, frames: Tensor) -> None:
        """Take the median of frames (N, C, H, W), in which each pixel must be background most of the time."""
        self.image.copy_(frames.median(dim=0).values)
        self.contrast.copy_(self._difference(frames).amax((1, 2, 3)).median().clamp(max=1))
        if self.contrast < 0.02:
            raise StoveError("nothing moves in most of the training frames; use videos that show moving objects")


def survey(frames: Tensor, objects: int) -> tuple[VideoSpec, Backdrop]:
    """Estimate the background and the objects' radius from a sample of frames (N, C, H, W)."""
    _, channels, height, width = frames.shape
    backdrop = Backdrop(height, width, channels)
    backdrop.fit(frames)
    area = (backdrop.foreground(frames) > 0.5).sum().item() / (len(frames) * objects)
    radius = max(math.sqrt(area / math.pi), 1.0) * 2 / max(height, width)
    return VideoSpec(height, width, channels, objects, radius), backdrop
