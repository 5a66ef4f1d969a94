"""Aligning one object with a frame by Gauss-Newton (Lucas and Kanade, 1981), while the others stay as they are."""

import math
from typing import Any, NamedTuple

import numpy as np

from stove_pl.numerics.kernels import Array, helper
from stove_pl.numerics.network_kernel import length
from stove_pl.perception.fitting.kernels.rendering import Records, Roi, SceneModel, opacity, roi_of, span

SLACK = 2.0  # pixels that an object can move before its region of interest is drawn again
ROIS = 5  # times that it is drawn, at most
STEPS = 6  # of Gauss-Newton, within each
LONGEST_STEP = 1.5  # pixels
SETTLED = 0.01  # pixels; a shorter step ends the alignment
DAMPING = 0.7  # the factor by which the steps shrink after each overshoot
RESIZING_STEP = 0.5  # pixels; the radius is fitted only once the position's step is shorter
MOST_GROWTH = 0.5  # pixels by which the radius changes in a step
SURPRISE = 3.0  # deviations; a prediction that is further off than this pulls less and less
MEMORY = 0.95  # what remains, after a frame, of the weight of an object's earlier size and colour


class PixelSums(NamedTuple):
    """These are sums over an object's pixels, with its opacity α, the residual r and the Jacobian J."""

    benefit: float  # by how much it lowers the squared error
    misfit: float  # Σ α |r|²
    visible: float  # the share of it that is not occluded
    occluded: float  # the share of it that is behind a static occluder
    gradient_x: float  # Jᵀ r, for the position
    gradient_y: float
    xx: float  # Jᵀ J, the normal matrix, which falls to zero in each direction that an occlusion removes
    xy: float
    yy: float
    gradient_r: float
    rr: float


@helper
def own_roi(objects: Records, own: int, frame: Array, scene: SceneModel) -> Roi:
    """Render the region of interest around an object, with room for it to move."""
    body = objects[own]
    return roi_of(objects, own, body.position[0], body.position[1], scene.reach * body.radius + SLACK, frame, scene)


@helper
def evidence(body: Any, roi: Roi, scene: SceneModel) -> PixelSums:
    """Sum what the pixels of its region of interest say of an object, where it now is."""
    x, y, reach, scale = body.position[0], body.position[1], scene.reach * body.radius, 1 / body.radius
    first_row, last_row = span(y, reach, roi.top, roi.through.shape[0])
    first_column, last_column = span(x, reach, roi.left, roi.through.shape[1])
    benefit = misfit = shown = occluded = gradient_x = gradient_y = xx = xy = yy = gradient_r = rr = 0.0
    for row in range(first_row, last_row):
        for column in range(first_column, last_column):
            across, down = (roi.left + column + 0.5 - x) * scale, (roi.top + row + 0.5 - y) * scale
            cover, dx, dy = opacity(scene.template, across, down)
            agreement, contrast = roi.agreement[row, column], roi.contrast[row, column]
            gain, error = cover * (2 * agreement - cover * contrast), 0.0
            for channel in range(roi.rest.shape[2]):
                error += roi.rest[row, column, channel] ** 2
            benefit, misfit = benefit + gain, misfit + cover * (error - gain)
            shown += cover * roi.through[row, column]
            occluded += cover * scene.front[roi.top + row, roi.left + column]
            by_x, by_y, residual = -dx * scale, -dy * scale, agreement - cover * contrast
            by_radius = by_x * across + by_y * down
            gradient_x, gradient_y = gradient_x + by_x * residual, gradient_y + by_y * residual
            xx, xy, yy = xx + contrast * by_x**2, xy + contrast * by_x * by_y, yy + contrast * by_y**2
            gradient_r, rr = gradient_r + by_radius * residual, rr + contrast * by_radius**2
    area = math.pi * body.radius**2
    visible = min(shown / area, 1.0)
    return PixelSums(benefit, misfit, visible, occluded / area, gradient_x, gradient_y, xx, xy, yy, gradient_r, rr)


@helper
def prior_weight(body: Any, axis: int, scene: SceneModel) -> float:
    """Weigh the prediction against the pixels' squared errors. The prior's tails are heavy, for collisions."""
    off = length(body.position[0] - body.expected[0], body.position[1] - body.expected[1])
    return scene.noise**2 / max(body.position_variance[axis], (off / SURPRISE) ** 2)


@helper
def fit(objects: Records, own: int, frame: Array, scene: SceneModel, resize: bool) -> PixelSums:
    """Fit the position, and the radius if `resize`, by (Jᵀ J + prior) step = Jᵀ r + prior (expected - x)."""
    # The "alignment" of docs/method.md.
    body, step_x, step_y, damping = objects[own], 0.0, 0.0, 1.0
    for _ in range(ROIS):
        roi, x, y, radius = own_roi(objects, own, frame, scene), body.position[0], body.position[1], body.radius
        for _ in range(STEPS):
            found = evidence(body, roi, scene)
            weight_x, weight_y = prior_weight(body, 0, scene), prior_weight(body, 1, scene)
            gradient_x = found.gradient_x + weight_x * (body.expected[0] - body.position[0])
            gradient_y = found.gradient_y + weight_y * (body.expected[1] - body.position[1])
            if gradient_x * step_x + gradient_y * step_y < 0:  # the last step went too far
                damping *= DAMPING
            xx, yy = found.xx + weight_x, found.yy + weight_y
            scale = damping / (xx * yy - found.xy**2)
            step_x = scale * (yy * gradient_x - found.xy * gradient_y)
            step_y = scale * (xx * gradient_y - found.xy * gradient_x)
            stride, growth = length(step_x, step_y), 0.0
            if resize and stride < RESIZING_STEP:
                gradient = found.gradient_r + body.radius_weight * (body.known_radius - body.radius)
                growth = damping * gradient / (found.rr + body.radius_weight)
                growth = max(growth, scene.smallest - body.radius, -MOST_GROWTH)
                growth = min(growth, scene.largest - body.radius, MOST_GROWTH)
            shortening = min(LONGEST_STEP / stride, 1.0)
            body.position[0] += shortening * step_x
            body.position[1] += shortening * step_y
            body.radius += growth
            if stride + abs(growth) < SETTLED:
                return found
            if length(body.position[0] - x, body.position[1] - y) + body.radius - radius > SLACK:
                break
    return evidence(body, own_roi(objects, own, frame, scene), scene)


@helper
def recolour(objects: Records, own: int, frame: Array, scene: SceneModel) -> None:
    """Fit the colour by recursive least squares, in which the rim's pixels count less."""
    body, roi = objects[own], own_roi(objects, own, frame, scene)
    gradient, weight = np.zeros(3), 0.0
    for row in range(roi.through.shape[0]):
        for column in range(roi.through.shape[1]):
            across, down = roi.left + column + 0.5 - body.position[0], roi.top + row + 0.5 - body.position[1]
            share = roi.through[row, column] * opacity(scene.template, across / body.radius, down / body.radius)[0]
            weight += share**4
            for channel in range(frame.shape[2]):
                drawn = share * (body.colour[channel] - roi.behind[row, column, channel])
                gradient[channel] += share**3 * (roi.rest[row, column, channel] - drawn)
    body.colour_weight = MEMORY * body.colour_weight + weight
    for channel in range(frame.shape[2]):
        body.colour[channel] = min(max(body.colour[channel] + gradient[channel] / (body.colour_weight + 1), 0.0), 1.0)


@helper
def overlap(first: Any, second: Any, scene: SceneModel) -> bool:
    """Tell whether two objects are drawn, and their templates meet."""
    apart = length(first.position[0] - second.position[0], first.position[1] - second.position[1])
    return first.drawn and second.drawn and apart < scene.reach * (first.radius + second.radius)
