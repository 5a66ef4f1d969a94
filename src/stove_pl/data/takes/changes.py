"""How much each frame of a video differs from the one before, by several measures, in grey levels."""

import cv2
import numpy as np
from scipy import ndimage

from stove_pl.runtime.frames import frame_by_frame

BLUR = 1 / 16  # of the longer side
STILL = 0.04  # of the contrast: a picture that changes by no more is still, up to its compression
PROBES = 8  # frames of a still stretch that are compared with its first one


class Changes:
    """It measures uint8 frames (T, H, W, C). Entry t compares frame t with t - 1, and entry 0 is zero."""

    def __init__(self, frames: np.ndarray) -> None:
        self.frames = frames
        self._down, self._across = (_blurring(side, BLUR * max(frames.shape[1:3])) for side in frames.shape[1:3])
        measures = [self._measure(index) for index in frame_by_frame(range(len(frames)), "comparing", len(frames))]
        # The largest change of a pixel; the sum of the squared changes; the change of the blurred frame, which grows
        # with the distance that objects move, also beyond their own size; and the frame's own range.
        self.peak, self.energy, self.blurred, self.range = np.array(measures, np.float32).T
        self.contrast = float(np.quantile(self.range, 0.75))

    def __len__(self) -> int:
        return len(self.frames)

    def between(self, first: int, second: int) -> np.ndarray:
        """Give the difference (H, W) of any two frames."""
        channels = cv2.split(cv2.absdiff(self.frames[first], self.frames[second]))
        return np.maximum.reduce(channels).astype(np.int16)

    def is_still(self, span: slice) -> bool:
        """Tell whether nothing moves. Slow motion adds up, so frames are compared with the first one too."""
        limit = 2 * STILL * self.contrast
        later = np.linspace(span.start, span.stop - 1, PROBES).astype(int)
        if self.peak[span.start + 1 : span.stop].max(initial=0) > limit:
            return False
        return all(self.between(span.start, frame).max() <= limit for frame in later)

    def _measure(self, index: int) -> tuple[float, float, float, float]:
        height, _, channels = self.frames.shape[1:]
        before, rows = (np.ascontiguousarray(self.frames[at]).reshape(height, -1) for at in (max(index - 1, 0), index))
        change = cv2.subtract(rows, before, dtype=cv2.CV_32F)
        flicker = change.mean(0).reshape(-1, channels).mean(0)  # which moves nothing
        blurred = self._across @ (self._down @ change).reshape(len(self._down), -1, channels) - flicker
        levels = np.concatenate([rows.min(0), rows.max(0)]).reshape(-1, channels)
        peak, energy = (cv2.norm(rows, before, norm) for norm in (cv2.NORM_INF, cv2.NORM_L2SQR))
        return peak, energy, np.sqrt(np.square(blurred).mean()), np.ptp(levels, axis=0).max()


def _blurring(side: int, width: float) -> np.ndarray:
    """Give the matrix (·, side) that blurs an axis by a Gaussian of this width, and keeps one sample for each width."""
    return ndimage.gaussian_filter1d(np.eye(side, dtype=np.float32), width).T[:: max(int(width), 1)].copy()


def runs(marked: np.ndarray) -> np.ndarray:
    """Give the start and the stop (runs, 2) of each stretch of marked frames."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
