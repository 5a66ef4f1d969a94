"""Fitting one object to a frame, while the others stay as they are."""

import math
from typing import Any, NamedTuple

import numpy as np

from stove_pl.numerics.network_kernel import helper, length
from stove_pl.perception.fitting.kernels.picture import Look, Objects, View, opacity, span, view_of

SLACK = 2.0  # pixels that an object can move before its surroundings are drawn again
VIEWS, STEPS, LONGEST_STEP, SETTLED = 5, 6, 1.5, 0.01
SURPRISE = 3.0  # deviations; a prediction that is further off than this pulls less and less
MEMORY = 0.95  # what remains, after a frame, of the weight of an object's earlier size and colour


class Evidence(NamedTuple):
    """Sums over an object's pixels, with its opacity α and the residual r."""

    benefit: float  # by how much it lowers the squared error
    misfit: float  # Σ α |r|²
    visible: float  # the share of it that nothing hides
    sheltered: float  # the share of it that is behind still things
    pull_x: float  # Jᵀ r, for the position
    pull_y: float
    xx: float  # Jᵀ J: the information, which falls to zero, by direction, as the object is hidden
    xy: float
    yy: float
    pull_radius: float
    rr: float


@helper
def own_view(objects: Objects, own: int, frame: np.ndarray, look: Look) -> View:
    thing = objects[own]
    return view_of(objects, own, thing.position[0], thing.position[1], look.reach * thing.radius + SLACK, frame, look)


@helper
def evidence(thing: Any, view: View, look: Look) -> Evidence:
    x, y, reach, scale = thing.position[0], thing.position[1], look.reach * thing.radius, 1 / thing.radius
    first_row, last_row = span(y, reach, view.top, view.through.shape[0])
    first_column, last_column = span(x, reach, view.left, view.through.shape[1])
    benefit = misfit = shown = sheltered = pull_x = pull_y = xx = xy = yy = pull_radius = rr = 0.0
    for row in range(first_row, last_row):
        for column in range(first_column, last_column):
            across, down = (view.left + column + 0.5 - x) * scale, (view.top + row + 0.5 - y) * scale
            cover, slope_x, slope_y = opacity(look.template, across, down)
            agreement, contrast = view.agreement[row, column], view.contrast[row, column]
            gain, error = cover * (2 * agreement - cover * contrast), 0.0
            for channel in range(view.rest.shape[2]):
                error += view.rest[row, column, channel] ** 2
            benefit, misfit = benefit + gain, misfit + cover * (error - gain)
            shown += cover * view.through[row, column]
            sheltered += cover * look.front[view.top + row, view.left + column]
            by_x, by_y, residual = -slope_x * scale, -slope_y * scale, agreement - cover * contrast
            by_radius = by_x * across + by_y * down
            pull_x, pull_y = pull_x + by_x * residual, pull_y + by_y * residual
            xx, xy, yy = xx + contrast * by_x**2, xy + contrast * by_x * by_y, yy + contrast * by_y**2
            pull_radius, rr = pull_radius + by_radius * residual, rr + contrast * by_radius**2
    area = math.pi * thing.radius**2
    return Evidence(
        benefit, misfit, min(shown / area, 1.0), sheltered / area, pull_x, pull_y, xx, xy, yy, pull_radius, rr
    )


@helper
def prior_weight(thing: Any, axis: int, look: Look) -> float:
    """Of the pull toward the prediction, beside the pixels' squared errors. Its tails are heavy, for collisions."""
    off = length(thing.position[0] - thing.expected[0], thing.position[1] - thing.expected[1])
    return look.noise**2 / max(thing.position_variance[axis], (off / SURPRISE) ** 2)


@helper
def fit(objects: Objects, own: int, frame: np.ndarray, look: Look, resize: bool) -> Evidence:
    """Gauss-Newton on the position, and the radius if `resize`: (Jᵀ J + prior) step = Jᵀ r + prior (expected - x)."""
    # The "picture fit" of docs/method.md.
    thing, step_x, step_y, damping = objects[own], 0.0, 0.0, 1.0
    for _ in range(VIEWS):
        view, x, y, radius = own_view(objects, own, frame, look), thing.position[0], thing.position[1], thing.radius
        for _ in range(STEPS):
            found = evidence(thing, view, look)
            weight_x, weight_y = prior_weight(thing, 0, look), prior_weight(thing, 1, look)
            pull_x = found.pull_x + weight_x * (thing.expected[0] - thing.position[0])
            pull_y = found.pull_y + weight_y * (thing.expected[1] - thing.position[1])
            if pull_x * step_x + pull_y * step_y < 0:  # the last step went too far
                damping *= 0.7
            xx, yy = found.xx + weight_x, found.yy + weight_y
            scale = damping / (xx * yy - found.xy**2)
            step_x, step_y = scale * (yy * pull_x - found.xy * pull_y), scale * (xx * pull_y - found.xy * pull_x)
            stride, growth = length(step_x, step_y), 0.0
            if resize and stride < 0.5:
                pull = found.pull_radius + thing.radius_weight * (thing.known_radius - thing.radius)
                growth = damping * pull / (found.rr + thing.radius_weight)
                growth = min(max(growth, look.smallest - thing.radius, -0.5), look.largest - thing.radius, 0.5)
            shortening = min(LONGEST_STEP / stride, 1.0)
            thing.position[0] += shortening * step_x
            thing.position[1] += shortening * step_y
            thing.radius += growth
            if stride + abs(growth) < SETTLED:
                return found
            if length(thing.position[0] - x, thing.position[1] - y) + thing.radius - radius > SLACK:
                break
    return evidence(thing, own_view(objects, own, frame, look), look)


@helper
def recolour(objects: Objects, own: int, frame: np.ndarray, look: Look) -> None:
    """The colour with the least squared error, in this frame and the earlier ones. The rim's pixels count less."""
    thing, view = objects[own], own_view(objects, own, frame, look)
    pull, weight = np.zeros(3), 0.0
    for row in range(view.through.shape[0]):
        for column in range(view.through.shape[1]):
            across, down = view.left + column + 0.5 - thing.position[0], view.top + row + 0.5 - thing.position[1]
            share = view.through[row, column] * opacity(look.template, across / thing.radius, down / thing.radius)[0]
            weight += share**4
            for channel in range(frame.shape[2]):
                drawn = share * (thing.colour[channel] - view.behind[row, column, channel])
                pull[channel] += share**3 * (view.rest[row, column, channel] - drawn)
    thing.colour_weight = MEMORY * thing.colour_weight + weight
    for channel in range(frame.shape[2]):
        thing.colour[channel] = min(max(thing.colour[channel] + pull[channel] / (thing.colour_weight + 1), 0.0), 1.0)


@helper
def overlap(first: Any, second: Any, look: Look) -> bool:
    apart = length(first.position[0] - second.position[0], first.position[1] - second.position[1])
    return first.drawn and second.drawn and apart < look.reach * (first.radius + second.radius)
