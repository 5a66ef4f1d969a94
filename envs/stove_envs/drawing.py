"""Drawing balls into frames."""

import math

import numba
import numpy as np

REACH = 1.5  # radii; further out a ball adds less than 1e-11


@numba.njit(cache=True)
def draw_balls(centres: np.ndarray, radius: float, colours: np.ndarray, resolution: int) -> np.ndarray:
    """Draw centres (N, O, 2) with colours (O, C) into uint8 frames (N, H, W, C). Lengths are in pixels.

    A ball adds exp(-(d/r)^8) to the pixel whose centre is at distance d, and the sum is clipped to 1.
    """
    channels = colours.shape[1]
    frames = np.empty((len(centres), resolution, resolution, channels), np.uint8)
    canvas = np.empty((resolution, resolution, channels))
    reach = REACH * radius
    for n in range(len(centres)):
        canvas[:] = 0.0
        for ball in range(len(colours)):
            x, y = centres[n, ball]
            for row in range(max(0, int(y - reach)), min(resolution, int(y + reach) + 1)):
                for column in range(max(0, int(x - reach)), min(resolution, int(x + reach) + 1)):
                    squared = ((column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2) / radius**2
                    if squared < REACH**2:
                        shade = math.exp(-(squared**4))
                        for channel in range(channels):
                            canvas[row, column, channel] += shade * colours[ball, channel]
        pixels, shades = frames[n].reshape(-1), canvas.reshape(-1)
        for index in range(len(pixels)):
            pixels[index] = np.uint8(255.0 * min(shades[index], 1.0) + 0.5)
    return frames
