"""Video stabilisation, against drifting exposure and a slight shake. A camera that pans is refused."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from stove_pl.errors import StoveError
from stove_pl.perception.footage.alignment_kernel import resample

LANDMARKS, STEPS = 600, 4
EDGE = 4.0  # levels a pixel; only where the background is this steep does a shift show
STILL = 0.1  # pixels; a smaller shift is noise
DARK = 8.0  # levels that are added to both sides of a ratio
PAN = 0.1  # of the frame's longer side
PAIRS, CHANGED = 24, 12  # of frames, that are compared for a pan; and the levels by which a pixel then counts


class Stabiliser:
    """It registers each frame of one clip, in order, to the background (H, W, C), by a shift and a gain."""

    def __init__(self, background: np.ndarray) -> None:
        self.shift, rng = np.zeros(2), np.random.default_rng(0)
        jacobian = np.stack(np.gradient(background.mean(-1)), axis=-1)
        steep = np.argwhere(np.linalg.norm(jacobian[4:-4, 4:-4], axis=-1) > EDGE) + 4
        self.landmarks = steep[rng.permutation(len(steep))[: LANDMARKS * (len(steep) > LANDMARKS / 6)]].T
        self.jacobian, self.marks = jacobian[*self.landmarks], background[*self.landmarks]
        self.spots = np.array([rng.integers(side, size=LANDMARKS) for side in background.shape[:2]])
        self.shades = background[*self.spots]

    @property
    def shake(self) -> np.ndarray:
        """Give the rows and columns by which the last frame was shifted back."""
        return self.shift * (np.abs(self.shift).max() > STILL)

    def stabilised(self, frame: np.ndarray) -> np.ndarray:
        at = (self.spots + self.shift.round().astype(int)[:, None]).clip(0, np.array(frame.shape[:2])[:, None] - 1)
        gains = np.median((self.shades + DARK) / (frame[*at] + DARK), axis=0).astype(float)
        for _ in range(STEPS if len(self.marks) else 0):
            # A Lucas-Kanade step with Cauchy weights, under which landmarks that an object covers count for little.
            where = self.landmarks + self.shift[:, None]
            shown = [ndimage.map_coordinates(c, where, float, 1, "nearest") for c in np.moveaxis(frame, -1, 0)]
            residual = (np.stack(shown, axis=-1) * gains - self.marks).mean(-1)
            weighted = self.jacobian.T / (1 + np.square(residual / (3 * np.median(np.abs(residual)) + 1)))
            step = np.linalg.solve(weighted @ self.jacobian + 10 * EDGE**2 * np.eye(2), weighted @ residual)
            self.shift -= step
            if np.abs(step).max() < STILL / 2:
                break
        middle = (np.array(frame.shape[:2]) - 1) / 2 + self.shake
        stabilised = np.empty(frame.shape, np.uint8)
        resample(np.array(frame), np.array([middle[1], middle[0], 0.0]), gains, stabilised)
        return stabilised


def refuse_panning(takes: Sequence[np.ndarray]) -> None:
    """Refuse takes (T, H, W, C) in which the camera moves, so that a shift undoes most of two frames' difference."""
    for take in takes:
        chosen = take[:: max(len(take) // PAIRS, 1)].mean(-1, dtype=np.float32)
        way = np.cumsum([(0, 0), *map(_shift, chosen[:-1], chosen[1:])], axis=0)
        if (moved := np.ptp(way, axis=0).max() / max(take.shape[1:3])) > PAN:
            raise StoveError(
                f"the camera pans, by {moved:.0%} of the frame; the camera must be fixed, so film from a stand, or "
                "choose a steady part with --start and --length"
            )


def _shift(first: np.ndarray, second: np.ndarray) -> tuple[int, int]:
    """Find the shift between two frames by phase correlation (Kuglin and Hines, 1975)."""
    changed = np.mean(np.abs(first - second) > CHANGED)
    if changed < 0.1:
        return 0, 0
    window = np.outer(*map(np.hanning, first.shape))
    one, other = (np.fft.rfft2((image - image.mean()) * window) for image in (first, second))
    product = one * other.conj()
    peak = np.unravel_index(np.fft.irfft2(product / (np.abs(product) + 1e-6), first.shape).argmax(), first.shape)
    down, across = ((int(at) + side // 2) % side - side // 2 for at, side in zip(peak, first.shape, strict=True))
    shifted = ndimage.shift(second, (down, across), order=0, cval=np.nan)
    remaining = np.mean(np.abs(first - shifted)[np.isfinite(shifted)] > CHANGED)
    return (down, across) if remaining < 0.6 * changed else (0, 0)
