"""The tracker's record of an object, and rendering objects back to front by the painter's algorithm."""

import math
from typing import Any, NamedTuple

import numpy as np

from stove_pl.numerics.kernels import Array, helper

MARGIN = 1.5  # the template reaches this far, in radii

OBJECT = np.dtype(
    [
        ("identity", "i8"),  # -1 in the frame of its birth
        ("position", "f8", 2),
        ("velocity", "f8", 2),
        ("expected", "f8", 2),  # the predicted position
        ("position_variance", "f8", 2),  # on each axis, of a Kalman filter
        ("covariance", "f8", 2),
        ("velocity_variance", "f8", 2),
        ("radius", "f8"),
        ("known_radius", "f8"),  # from the earlier frames, which have this weight:
        ("radius_weight", "f8"),
        ("colour", "f8", 3),
        ("colour_weight", "f8"),
        ("depth", "f8"),  # higher is nearer
        ("drawn", "?"),  # if not, it is lost: it was not where it should have shown
        ("visible", "f8"),  # the share of it that is not occluded
        ("unseen", "i8"),  # for so many frames, no pixel has spoken for it
    ],
    align=True,
)
Records = Any  # an array of OBJECT


class SceneModel(NamedTuple):
    """This is what a model has learned of how its videos look."""

    template: Array  # (S + 2, S + 2): an object's opacity, with a border of zeros
    reach: float  # in radii; the template is clear beyond it
    background: Array  # (H, W, C)
    front: Array  # (H, W): the opacity of the static occluders
    layering: Array  # (C): a new object's depth is this times its colour
    radius: float  # the typical one, its deviation, and its range
    radius_std: float
    smallest: float
    largest: float
    noise: float  # the deviation of a pixel from its drawing
    birth_penalty: float  # of an object, in squared error


class Roi(NamedTuple):
    """This is the region of interest around one object. With its opacity α at a pixel, the squared error there is

    |rest - α through (colour - behind)|² = |rest|² - 2 α agreement + α² contrast
    """

    top: int
    left: int
    rest: Array  # (h, w, C): the frame, minus the rendering without the object
    behind: Array  # (h, w, C)
    through: Array  # (h, w): the share that the things in front let through
    agreement: Array  # (h, w)
    contrast: Array  # (h, w)


@helper
def opacity(template: Array, x: float, y: float) -> tuple[float, float, float]:
    """Interpolate the template at an offset from its centre, in radii. Give the value and its gradient."""
    scale = (len(template) - 2) / (2 * MARGIN)
    u, v = (x + MARGIN) * scale + 0.5, (y + MARGIN) * scale + 0.5
    if not (0 <= u < len(template) - 1 and 0 <= v < len(template) - 1):
        return 0.0, 0.0, 0.0
    column, row = int(u), int(v)
    upper_slope = template[row, column + 1] - template[row, column]
    lower_slope = template[row + 1, column + 1] - template[row + 1, column]
    upper = template[row, column] + (u - column) * upper_slope
    lower = template[row + 1, column] + (u - column) * lower_slope
    slope = upper_slope + (v - row) * (lower_slope - upper_slope)
    return upper + (v - row) * (lower - upper), scale * slope, scale * (lower - upper)


@helper
def span(centre: float, reach: float, first: int, count: int) -> tuple[int, int]:
    """Give the start and stop of the pixels within `reach` of `centre`, among `count` from `first` on."""
    start = min(max(math.ceil(centre - reach - 0.5) - first, 0), count)
    return start, min(max(math.floor(centre + reach - 0.5) + 1 - first, start), count)


@helper
def paint(canvas: Array, through: Array, top: int, left: int, body: Any, scene: SceneModel) -> None:
    """Draw an object over a canvas (h, w, C) whose corner is at (left, top), and dim `through` (h, w) by it."""
    x, y, reach, scale = body.position[0], body.position[1], scene.reach * body.radius, 1 / body.radius
    first_row, last_row = span(y, reach, top, canvas.shape[0])
    first_column, last_column = span(x, reach, left, canvas.shape[1])
    for row in range(first_row, last_row):
        for column in range(first_column, last_column):
            cover = opacity(scene.template, (left + column + 0.5 - x) * scale, (top + row + 0.5 - y) * scale)[0]
            through[row, column] *= 1 - cover
            for channel in range(canvas.shape[2]):
                canvas[row, column, channel] += cover * (body.colour[channel] - canvas[row, column, channel])


@helper
def back_to_front(objects: Records) -> Array:
    """Give the indices of the objects by rising depth, with a stable insertion sort."""
    order = np.arange(len(objects))
    for index in range(1, len(objects)):
        while index > 0 and objects[order[index - 1]].depth > objects[order[index]].depth:
            order[index - 1], order[index] = order[index], order[index - 1]
            index -= 1
    return order


@helper
def roi_of(objects: Records, own: int, x: float, y: float, reach: float, frame: Array, scene: SceneModel) -> Roi:
    """Render all but `objects[own]` within `reach` of (x, y), apart for those behind it and those in front."""
    (top, bottom), (left, right) = span(y, reach, 0, frame.shape[0]), span(x, reach, 0, frame.shape[1])
    height, width, channels = bottom - top, right - left, frame.shape[2]
    behind, rest = np.empty((height, width, channels)), np.zeros((height, width, channels))
    through, unused = np.ones((height, width)), np.ones((height, width))
    for row in range(height):
        for column in range(width):
            for channel in range(channels):
                behind[row, column, channel] = scene.background[top + row, left + column, channel]
    is_nearer = False
    for other in back_to_front(objects):
        if other == own:
            is_nearer = True
        elif objects[other].drawn:  # the nearer ones are drawn over black, into `rest`
            paint(rest if is_nearer else behind, through if is_nearer else unused, top, left, objects[other], scene)

    agreement, contrast, colour = np.zeros((height, width)), np.zeros((height, width)), objects[own].colour
    for row in range(height):
        for column in range(width):
            front = scene.front[top + row, left + column]
            through[row, column] *= 1 - front
            for channel in range(channels):
                nearer = (1 - front) * rest[row, column, channel]
                nearer += front * scene.background[top + row, left + column, channel]
                without = nearer + through[row, column] * behind[row, column, channel]
                rest[row, column, channel] = frame[top + row, left + column, channel] - without
                change = through[row, column] * (colour[channel] - behind[row, column, channel])
                agreement[row, column] += rest[row, column, channel] * change
                contrast[row, column] += change * change
    return Roi(top, left, rest, behind, through, agreement, contrast)


@helper
def unexplained(objects: Records, frame: Array, scene: SceneModel) -> Array:
    """Give the squared error (H, W) of the rendering, as far as the frame also differs from the background."""
    canvas, error = scene.background.copy(), np.ones(frame.shape[:2])
    for index in back_to_front(objects):
        if objects[index].drawn:
            paint(canvas, error, 0, 0, objects[index], scene)
    for row in range(frame.shape[0]):
        for column in range(frame.shape[1]):
            from_drawn = from_background = 0.0
            for channel in range(frame.shape[2]):
                shown, background = frame[row, column, channel], scene.background[row, column, channel]
                from_drawn += (shown - canvas[row, column, channel]) ** 2
                from_background += (shown - background) ** 2
            error[row, column] = min(from_drawn, from_background) * (1 - scene.front[row, column])
    return error
