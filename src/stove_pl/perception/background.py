"""Background subtraction: the static background of a scene, and what stands out from it."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn

from stove_pl.errors import StoveError

SCOPE = "the camera must be fixed, and compact objects must move in front of a still background"
FAINTEST = 0.02  # the least that an object can stand out by
NOISE_MEDIANS = 2.5  # times the median difference from the background, up to which a difference is noise
STANDS_OUT = 0.2  # of the peak difference, from which a pixel counts as changed
MOST_NOISE = 0.3  # of the peak difference, for a background to be still
MOST_CHANGED = 0.45  # the share of the pixels that may change, likewise
CONTRAST_FRAMES = 128  # about so many are enough to measure the objects' contrast
FEWEST_PIXELS = 3  # of a blob
LARGE = 0.1  # the area of a blob that is judged, as a share of its frame's largest
CORE = 0.9  # the quantile of a blob's differences that stands for its contrast
FAINT = 0.1  # the quantile of the blobs' contrasts that stands for the faintest object


class Backdrop(nn.Module):
    """A backdrop is the background, which is estimated once from the training frames, without gradients."""

    image: Tensor  # (C, H, W)
    noise: Tensor  # differences up to this are not objects
    contrast: Tensor  # how far the faintest object stands out, at most 1
    front: Tensor  # (H, W): the opacity of the static occluders, which objects pass behind

    def __init__(self, height: int, width: int, channels: int) -> None:
        super().__init__()
        self.register_buffer("image", torch.zeros(channels, height, width))
        self.register_buffer("noise", torch.zeros(()))
        self.register_buffer("contrast", torch.ones(()))
        self.register_buffer("front", torch.zeros(height, width))

    def foreground(self, frames: Tensor) -> Tensor:
        """Give how far frames (N, C, H, W) stand out, (N, 1, H, W) in [0, 1]. On black, this is the paper's grey."""
        # The "foreground" of docs/method.md.
        return self.difference(frames).sub_(self.noise).div_(self.contrast - self.noise).clamp_(0, 1)

    def stored_image(self) -> np.ndarray:
        """Give the background as a stored frame (H, W, C), in uint8."""
        image = self.image.movedim(0, -1).numpy(force=True)
        return np.ascontiguousarray((255 * image).round().clip(0, 255), np.uint8)

    def difference(self, frames: Tensor) -> Tensor:
        """Give the absolute difference (N, 1, H, W) of frames from the background, summed over the channels."""
        difference = (frames - self.image).abs_()
        return difference if frames.shape[1] == 1 else difference.sum(1, keepdim=True)


def estimate_backdrop(frames: Tensor, image: Tensor | None) -> Backdrop:
    """Take the temporal median, which is the background if each pixel shows that most of the time."""
    backdrop = Backdrop(frames.shape[2], frames.shape[3], frames.shape[1])
    backdrop.image.copy_(frames.median(dim=0).values if image is None else image)
    difference = backdrop.difference(frames)[:, 0]
    noise = NOISE_MEDIANS * float(difference.median())
    peak = float(difference.amax((1, 2)).median())
    if peak < FAINTEST:
        raise StoveError("nothing moves in most of the training frames; use videos that show moving objects")
    threshold = max(STANDS_OUT * min(peak, 1), 2 * noise)
    if noise > MOST_NOISE * peak or (difference > threshold).float().mean() > MOST_CHANGED:
        raise StoveError(f"the clips have no still background: most pixels change; {SCOPE}")
    peaks = []
    for one in difference[:: max(len(difference) // CONTRAST_FRAMES, 1)].numpy():
        labels, count = ndimage.label(one > threshold)
        areas = np.bincount(labels.ravel())[1:]
        large = [n for n in range(count) if areas[n] >= max(FEWEST_PIXELS, LARGE * areas.max())]
        peaks += [np.quantile(one[labels == n + 1], CORE) for n in large]
    backdrop.noise.fill_(noise)
    backdrop.contrast.fill_(max(min(float(np.quantile(peaks or [peak], FAINT)), 1), 2 * noise))
    return backdrop
