"""Drawing convex polygons of flat colours, and the episodes that show them. Lengths are in pixels, with y down."""

import math
from collections.abc import Sequence

import numpy as np

from stove_envs.compiling import kernel
from stove_envs.scene import Episodes

Colour = tuple[int, int, int]
PAPER: Colour = (238, 236, 230)
SAMPLES = 4  # along each side of a pixel
HALF_DIAGONAL = 0.71  # of a pixel, rounded up
ROUND = np.exp(2j * np.pi * np.arange(48) / 48)  # the corners that a disc is drawn with


def rectangle(width: float, height: float) -> np.ndarray:
    """Give a rectangle's corners about its centre, as complex numbers in the order that turns from x toward y."""
    return (width * np.array([-1, 1, 1, -1]) + 1j * height * np.array([-1, -1, 1, 1])) / 2


def painted(frames: np.ndarray, corners: np.ndarray, colour: Colour) -> None:
    """Paint a convex polygon with complex corners (N, P) over each of the uint8 frames (N, H, W, 3)."""
    _paint(frames, np.ascontiguousarray(corners), np.array(colour, float))


def draw_bodies(
    background: np.ndarray, outlines: Sequence[np.ndarray], colours: Sequence[Colour], states: np.ndarray
) -> Episodes:
    """Draw bodies in their states (N, T, O, 6): the x, y and angle of each, and their rates."""
    frames = np.tile(background, (*states.shape[:2], 1, 1, 1))
    by_body = states.reshape(-1, len(outlines), 6).swapaxes(0, 1)
    for outline, colour, own in zip(outlines, colours, by_body, strict=True):
        corners = (own[:, 0] + 1j * own[:, 1])[:, None] + np.exp(1j * own[:, 2:3]) * outline
        painted(frames.reshape(-1, *background.shape), corners, colour)
    half = len(background) / 2
    return Episodes(frames, states[..., :2] / half - 1, states[..., 3:5] / half, angles=states[..., 2])


@kernel()
def _paint(frames: np.ndarray, corners: np.ndarray, colour: np.ndarray) -> None:
    """Measure each pixel's coverage by samples, unless all of it lies on one side of the outline."""
    for n in range(len(frames)):
        own = corners[n]
        along = np.roll(own, -1) - own
        along = np.conj(along / np.abs(along))
        for row in range(max(math.floor(own.imag.min()), 0), min(math.ceil(own.imag.max()), frames.shape[1])):
            for column in range(max(math.floor(own.real.min()), 0), min(math.ceil(own.real.max()), frames.shape[2])):
                depth = _depth(complex(column + 0.5, row + 0.5), own, along)
                share = 1.0 if depth > 0 else 0.0
                if abs(depth) < HALF_DIAGONAL:
                    share = 0.0
                    for sample in range(SAMPLES**2):
                        across, down = (sample % SAMPLES + 0.5) / SAMPLES, (sample // SAMPLES + 0.5) / SAMPLES
                        point = complex(column + across, row + down)
                        share += min(max(SAMPLES * _depth(point, own, along) + 0.5, 0.0), 1.0) / SAMPLES**2
                for channel in range(3):
                    behind = frames[n, row, column, channel]
                    frames[n, row, column, channel] = round(share * colour[channel] + (1 - share) * behind)


@kernel()
def _depth(point: complex, corners: np.ndarray, along: np.ndarray) -> float:
    """Give how far a point lies within the nearest edge."""
    depth = math.inf
    for edge in range(len(corners)):
        depth = min(depth, ((point - corners[edge]) * along[edge]).imag)
    return depth
