"""How much each frame of a video differs from the one before, by several measures, in grey levels."""

import numpy as np
from scipy import ndimage

from stove_pl.runtime.frames import release_pages

BLOCK_VALUES = 2**22
BLUR = 1 / 16  # of the longer side
STILL = 0.04  # of the contrast: a picture that changes by no more is still, up to its compression


class Changes:
    """It measures uint8 frames (T, H, W, C). Entry t compares frame t with t - 1, and entry 0 is zero."""

    def __init__(self, frames: np.ndarray) -> None:
        self.frames = frames
        at_once = max(BLOCK_VALUES // frames[0].size, 1)
        blocks = [self._measure(first, first + at_once) for first in range(0, len(frames), at_once)]
        # The largest change of a pixel; the sum of the squared changes; the change of the blurred frame, which grows
        # with the distance that objects move, also beyond their own size; and the frame's own range.
        self.peak, self.energy, self.blurred, self.range = np.concatenate(blocks, axis=1)
        self.contrast = float(np.quantile(self.range, 0.75))

    def __len__(self) -> int:
        return len(self.frames)

    def between(self, first: int, second: int) -> np.ndarray:
        """Give the difference (H, W) of any two frames."""
        return np.abs(self.frames[first].astype(np.int16) - self.frames[second]).max(-1)

    def is_still(self, span: slice) -> bool:
        """Tell whether nothing moves. Slow motion adds up, so frames are compared with the first one too."""
        limit = 2 * STILL * self.contrast
        later = np.linspace(span.start, span.stop - 1, 8).astype(int)
        if self.peak[span.start + 1 : span.stop].max(initial=0) > limit:
            return False
        return all(self.between(span.start, frame).max() <= limit for frame in later)

    def _measure(self, start: int, stop: int) -> np.ndarray:
        block = self.frames[np.arange(start - 1, min(stop, len(self.frames))).clip(min=0)].astype(np.float32)
        release_pages()
        change, pixels = np.diff(block, axis=0), (1, 2, 3)
        width = BLUR * max(block.shape[1:3])
        blurred = change - change.mean((1, 2), keepdims=True)  # flicker moves nothing
        for axis in (1, 2):
            weights = ndimage.gaussian_filter1d(np.eye(block.shape[axis], dtype=np.float32), width)
            blurred = np.moveaxis(np.tensordot(blurred, weights[:, :: max(int(width), 1)], (axis, 0)), -1, axis)
        planes = np.moveaxis(block[1:], -1, 1).reshape(len(change), block.shape[-1], -1)
        measures = np.abs(change).max(pixels), np.square(change).sum(pixels), np.sqrt(np.square(blurred).mean(pixels))
        return np.stack([*measures, np.ptp(planes, axis=-1).max(-1)])


def runs(marked: np.ndarray) -> np.ndarray:
    """Give the start and the stop (runs, 2) of each stretch of marked frames."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
