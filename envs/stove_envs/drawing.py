"""Drawing balls and other shapes into frames."""

import math

import numba
import numpy as np

REACH = 1.5  # radii; further out a ball adds less than 1e-11
FINE = 32  # a stamp's cells to a pixel


@numba.njit(cache=True)
def draw_balls(centres: np.ndarray, radius: float, colours: np.ndarray, resolution: int) -> np.ndarray:
    """Draw centres (N, O, 2) with colours (O, C) into uint8 frames (N, H, W, C). Lengths are in pixels.

    A ball adds exp(-(d/r)^8) to the pixel whose centre is at distance d, and the sum is clipped to 1.
    """
    channels = colours.shape[1]
    frames = np.empty((len(centres), resolution, resolution, channels), np.uint8)
    canvas = np.zeros((resolution, resolution, channels))
    reach = REACH * radius
    for n in range(len(centres)):
        for ball in range(len(colours)):
            x, y = centres[n, ball, 0], centres[n, ball, 1]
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
            shades[index] = 0.0
    return frames


@numba.njit(cache=True)
def draw_stamps(centres: np.ndarray, stamps: np.ndarray, chosen: np.ndarray, resolution: int) -> np.ndarray:
    """Draw the `chosen` (N, O) stamps at centres (N, O, 2) into grey uint8 frames (N, H, W). Lengths are in pixels.

    A stamp (S, S) holds a pixel's shade for each offset from the centre, which is its middle cell.
    """
    frames, middle = np.zeros((len(centres), resolution, resolution), np.uint8), stamps.shape[1] // 2
    reach = middle // FINE - 1
    for n in range(len(centres)):
        for index in range(centres.shape[1]):
            (x, y), stamp = centres[n, index], stamps[chosen[n, index]]
            for row in range(max(0, math.floor(y) - reach), min(resolution, math.floor(y) + reach + 1)):
                for column in range(max(0, math.floor(x) - reach), min(resolution, math.floor(x) + reach + 1)):
                    shade = stamp[middle + round(FINE * (row + 0.5 - y)), middle + round(FINE * (column + 0.5 - x))]
                    frames[n, row, column] = min(frames[n, row, column] + round(255 * shade), 255)
    return frames
