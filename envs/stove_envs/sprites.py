"""The gravity scene, with a triangle, a square, a circle or a star in place of each ball."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from stove_envs.drawing import FINE, draw_stamps
from stove_envs.gravity import Gravity
from stove_envs.scene import Episodes

SHAPES = ("triangle", "square", "circle", "star")
AREA = 25 / 9  # of each shape, in radii²: a little less than the ball's


@dataclass(frozen=True, kw_only=True)
class Sprites(Gravity):
    """This is the gravity scene with a triangle, a square, a circle or a star in place of each ball.

    Shapes are chosen with replacement for each sequence, and do not turn. A position is the shape's centroid.
    """

    def draw_shapes(self, position: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """Draw positions (N, T, O, 2) of objects (N, O), indices into `SHAPES`, into uint8 frames (N, T, H, W)."""
        pixels, (count, length) = self.resolution / self.arena, position.shape[:2]
        centres = position.reshape(-1, self.objects, 2) * pixels
        stamps = _stamps(self.radius * pixels)
        frames = draw_stamps(centres, stamps, shapes.repeat(length, axis=0), self.resolution)
        return frames.reshape(count, length, self.resolution, self.resolution)

    def episodes(self, count: int, length: int, rng: np.random.Generator) -> Episodes:
        """Simulate `count` videos of `length` frames, and draw them with random shapes."""
        world = self.trajectories(count, length, rng)
        shapes = rng.integers(len(SHAPES), size=(count, self.objects))
        return Episodes(self.draw_shapes(world.position, shapes), *self.in_frame(world))


@cache
def _stamps(radius: float) -> np.ndarray:
    """Give the share (shapes, S, S) of a pixel that each shape covers, for offsets in steps of 1 / FINE pixels."""
    reach = int(FINE * (1.6 * radius + 2))
    y, x = (np.mgrid[-reach:reach, -reach:reach] + 0.5) / (FINE * radius * np.sqrt(AREA))  # so that the area is 1
    far, near = np.maximum(abs(x), abs(y)), np.minimum(abs(x), abs(y))
    tip = 2**-0.25  # of a star whose inner corners are half as far out
    masks = [
        np.maximum(y, (np.sqrt(3) * abs(x) - y) / 2) < 3**-0.75,
        far < 0.5,
        np.hypot(x, y) < np.pi**-0.5,
        far + (2 * np.sqrt(2) - 1) * near < tip,
    ]
    shares = np.array(masks, float)
    for axis in (1, 2):
        shares = np.lib.stride_tricks.sliding_window_view(shares, FINE, axis=axis).mean(-1)
    return np.ascontiguousarray(shares)
