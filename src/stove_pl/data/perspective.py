"""Taking the perspective out of a rectangle that was filmed at a slant."""

from collections.abc import Sequence

import numpy as np

from stove_pl.errors import StoveError

UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


def homography(corners: Sequence[float]) -> np.ndarray:
    """The matrix (3, 3) that takes the unit square to four corners, given as x, y, x, y, ..."""
    rows = []
    for (u, v), (x, y) in zip(UNIT_SQUARE, np.reshape(corners, (4, 2)), strict=True):
        rows += [[u, v, 1, 0, 0, 0, -u * x, -v * x], [0, 0, 0, u, v, 1, -u * y, -v * y]]
    return np.append(np.linalg.solve(rows, np.array(corners, float)), 1).reshape(3, 3)


def rectangle(corners: Sequence[float], source: tuple[int, int], sides: Sequence[float]) -> tuple[float, float]:
    """The rectangle's width and height seen from above, with the area that it has in the source's pixels.

    Unless its `sides` are known, the lens is taken to be a phone's, whose focal length is the frame's longer side.
    """
    points = np.reshape(corners, (4, 2))
    edges = np.roll(points, -1, axis=0) - points
    turns = edges[:, 0] * np.roll(edges[:, 1], -1) - edges[:, 1] * np.roll(edges[:, 0], -1)
    if (turns <= 0).any():
        raise StoveError("the corners do not go clockwise around a table; start at its top left, then the top right")
    if not sides:
        camera = np.array([[max(source), 0, source[0] / 2], [0, max(source), source[1] / 2], [0, 0, 1]])
        sides = np.linalg.norm(np.linalg.solve(camera, homography(corners))[:, :2], axis=0).tolist()
    scale = np.sqrt(turns.sum() / 4 / np.prod(sides))
    return float(scale * sides[0]), float(scale * sides[1])
