"""The static background of a scene, and what stands out from it."""

import torch
from torch import Tensor, nn


class Backdrop(nn.Module):
    """Estimated once from the training frames, without gradients."""

    image: Tensor  # (C, H, W)
    noise: Tensor  # differences up to this are not objects
    contrast: Tensor  # how far the faintest object stands out, at most 1
    front: Tensor  # (H, W): the opacity of the still things that objects pass behind

    def __init__(self, height: int, width: int, channels: int) -> None:
        super().__init__()
        self.register_buffer("image", torch.zeros(channels, height, width))
        self.register_buffer("noise", torch.zeros(()))
        self.register_buffer("contrast", torch.ones(()))
        self.register_buffer("front", torch.zeros(height, width))

    def foreground(self, frames: Tensor) -> Tensor:
        """How far frames (N, C, H, W) stand out, (N, 1, H, W) in [0, 1]. On black, this is the paper's grey."""
        # The "foreground" of docs/method.md.
        return self.difference(frames).sub_(self.noise).div_(self.contrast - self.noise).clamp_(0, 1)

    def difference(self, frames: Tensor) -> Tensor:
        difference = (frames - self.image).abs_()
        return difference if frames.shape[1] == 1 else difference.sum(1, keepdim=True)
