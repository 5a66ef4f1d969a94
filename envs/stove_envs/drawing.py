"""Drawing balls and other shapes into frames."""

import math

import numpy as np

from stove_envs.compiling import kernel

REACH = 1.5  # radii; further out a ball adds less than 1e-11
RIM = 0.132  # radii, on each side of a layered ball's edge, over which it fades
FINE = 32  # a stamp's cells to a pixel


@kernel()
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


@kernel()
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


@kernel()
def draw_layers(
    centres: np.ndarray, present: np.ndarray, radius: float, colours: np.ndarray, resolution: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw centres (N, T, O, 2) with colours (N, O, 3), each ball over those before it. Lengths are in pixels.

    Give uint8 frames (N, T, H, W, 3); masks (N, T, H, W), in which ball o is o + 1; and each ball's visible share.
    """
    count, length, objects, _ = centres.shape
    frames = np.empty((count, length, resolution, resolution, 3), np.uint8)
    masks, visible = np.zeros(frames.shape[:4], np.uint8), np.zeros(present.shape, np.float32)
    rim = RIM * radius
    reach = radius + rim
    for n in range(count):
        for t in range(length):
            canvas, through = np.zeros((resolution, resolution, 3)), np.ones((resolution, resolution))
            for ball in range(objects - 1, -1, -1):
                if not present[n, t, ball]:
                    continue
                x, y = centres[n, t, ball]
                for row in range(max(0, int(y - reach)), min(resolution, int(y + reach) + 1)):
                    for column in range(max(0, int(x - reach)), min(resolution, int(x + reach) + 1)):
                        inside = min(max((reach - math.hypot(column + 0.5 - x, row + 0.5 - y)) / (2 * rim), 0.0), 1.0)
                        share = through[row, column] * inside * inside * (3 - 2 * inside)
                        through[row, column] -= share
                        visible[n, t, ball] += share / (math.pi * radius**2)
                        if share > 0.5:
                            masks[n, t, row, column] = ball + 1
                        for channel in range(3):
                            canvas[row, column, channel] += share * colours[n, ball, channel]
            frames[n, t] = 255 * canvas + 0.5
    return frames, masks, np.minimum(visible, 1)
