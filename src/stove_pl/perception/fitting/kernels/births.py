"""Explaining the pixels that are left over: by another depth order, a lost object found again, or a track birth."""

import math
from typing import Any

import numpy as np

from stove_pl.numerics.kernels import Array, helper
from stove_pl.numerics.network_kernel import length
from stove_pl.perception.fitting.kernels.alignment import evidence, fit, overlap, own_roi
from stove_pl.perception.fitting.kernels.rendering import Records, SceneModel, roi_of, span, unexplained

SEEN = 0.3  # of the birth penalty: the benefit by which a known object shows
KNOWN = 1.3  # a known object is preferred to a new one that explains up to so many times as much
FAILURES = 5  # places in a frame that nothing explains, before the search ends
CLEAN = 3.0  # a new object that is mostly occluded must explain so many times the error that remains around it
MOSTLY = 0.6  # the share of a new object that must show, for it to need no such check
SLIVER = 0.35  # a new object that shows less, in the hue of its neighbour, is only that one's rim
NEAR, FAR = 1e6, -1e6  # depths
DEPTH_STEP = 1e-3  # by which an object lies just in front of another, or just behind
TIE = 0.02  # of the birth penalty: benefits that differ by less are equal
SAME_HUE = 0.95  # the cosine between two colours' differences from the background
LEAST_DRIFT = 0.3  # radii a frame by which an unseen object may have strayed, however slow it was
GATE = 2.5  # radii by which it may be from its expected place at once


@helper
def reorder_depth(objects: Records, own: int, frame: Array, scene: SceneModel) -> None:
    """Try the object just in front of and just behind each one that it overlaps. A tie keeps its depth."""
    body = objects[own]
    best, most = body.depth, evidence(body, own_roi(objects, own, frame, scene), scene).benefit
    start = body.depth
    for other in range(len(objects)):
        if other != own and overlap(body, objects[other], scene):
            body.depth = objects[other].depth + (DEPTH_STEP if objects[other].depth >= start else -DEPTH_STEP)
            benefit = evidence(body, own_roi(objects, own, frame, scene), scene).benefit
            if benefit > most + TIE * scene.birth_penalty:
                best, most = body.depth, benefit
    body.depth = best


@helper
def place_objects(table: Records, count: int, frame: Array, scene: SceneModel) -> tuple[int, bool]:
    """Greedily put objects where the rendering lacks one. Give their new count, and whether any was put."""
    tried, failures, changed = np.zeros(frame.shape[:2], np.bool_), 0, False
    error = unexplained(table[:count], frame, scene)
    for _ in range(2 * len(table)):
        row, column, nearby = _worst(error, tried, scene)
        if nearby < SEEN * scene.birth_penalty or failures == FAILURES:
            break
        placed = _place(table, count, row, column, frame, scene)
        reach = 1 if placed >= 0 else math.ceil(scene.radius)
        tried[max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1] = True
        if placed < 0:
            failures += 1
            continue
        count, changed = max(count, placed + 1), True
        error = unexplained(table[:count], frame, scene)
    return count, changed


@helper
def _worst(error: Array, tried: Array, scene: SceneModel) -> tuple[int, int, float]:
    """Find the pixel amid the most error, and give the error within a radius of it."""
    (height, width), most, at = error.shape, 0.0, (0, 0)
    for row in range(height):
        for column in range(width):
            if 7 * error[row, column] > most and not tried[row, column]:
                amid = 2 * error[row, column] + error[max(row - 1, 0), column] + error[min(row + 1, height - 1), column]
                amid += error[row, max(column - 1, 0)] + error[row, min(column + 1, width - 1)]
                if amid > most:
                    most, at = amid, (row, column)
    reach, nearby = math.ceil(scene.radius), 0.0
    for row in range(max(at[0] - reach, 0), min(at[0] + reach + 1, height)):
        for column in range(max(at[1] - reach, 0), min(at[1] + reach + 1, width)):
            nearby += error[row, column]
    return at[0], at[1], nearby if most > 0 else 0.0


@helper
def _place(table: Records, count: int, row: int, column: int, frame: Array, scene: SceneModel) -> int:
    """Cover this pixel, and give the object's index: that of an unseen one, `count` for a birth, or -1 for none.

    The table's last row is only ever a draft.
    """
    objects, draft = table[: count + 1], table[count]
    _propose_birth(draft, row, column, frame, scene)
    chosen, most, x, y, depth = -1, 0.0, 0.0, 0.0, 0.0
    for index in range(count + 1):
        body = objects[index]
        if (index == count and count == len(table) - 1) or (index < count and not _could_be(body, row, column)):
            continue
        was_drawn, own_depth, body.drawn = body.drawn, body.depth, False
        for trial_depth in (own_depth, NEAR, FAR):
            body.depth = trial_depth
            gain, at_x, at_y = _search(objects, index, row, column, frame, scene)
            worth = gain if index == count else KNOWN * gain * (1 + 0.2 * _closeness(body, at_x, at_y))
            if gain > SEEN * scene.birth_penalty and worth > most + TIE * scene.birth_penalty:
                chosen, most, x, y, depth = index, worth, at_x, at_y, trial_depth
        body.drawn, body.depth = was_drawn, own_depth
    if chosen < 0:
        return -1

    body, before = objects[chosen], objects[chosen : chosen + 1].copy()
    body.position[0], body.position[1], body.drawn = x, y, True
    if chosen == count:
        body.expected[0], body.expected[1] = x, y
    _move_to_depth(objects, chosen, depth, scene)
    # The "birth" of docs/method.md.
    is_birth = chosen == count
    if fit(objects, chosen, frame, scene, is_birth).benefit < (1.0 if is_birth else SEEN) * scene.birth_penalty:
        objects[chosen] = before[0]
        return -1
    body.unseen = 0
    for other in range(count):
        if other != chosen and overlap(body, objects[other], scene):
            fit(objects, other, frame, scene, objects[other].identity < 0)
    return chosen


@helper
def _propose_birth(body: Any, row: int, column: int, frame: Array, scene: SceneModel) -> None:
    body.identity, body.drawn, body.unseen, body.visible = -1, False, 0, 1.0
    body.radius = body.known_radius = scene.radius
    body.radius_weight, body.colour_weight, body.depth = (scene.noise / scene.radius_std) ** 2, 0.0, 0.0
    for channel in range(frame.shape[2]):
        body.colour[channel] = frame[row, column, channel]
        body.depth += scene.layering[channel] * body.colour[channel]
    body.position[0], body.position[1] = column + 0.5, row + 0.5
    for axis in range(2):
        body.expected[axis], body.velocity[axis], body.covariance[axis] = body.position[axis], 0.0, 0.0
        body.position_variance[axis] = body.velocity_variance[axis] = scene.radius**2


@helper
def _could_be(body: Any, row: int, column: int) -> bool:
    """Gate by distance: tell whether the object is unseen, and could have got here since it was last seen."""
    speed = max(2 * length(body.velocity[0], body.velocity[1]), LEAST_DRIFT * body.radius)
    away = length(column + 0.5 - body.expected[0], row + 0.5 - body.expected[1])
    return body.unseen > 0 and away < GATE * body.radius + speed * body.unseen


@helper
def _closeness(body: Any, x: float, y: float) -> float:
    """Give 1 at the predicted position, and less further from it."""
    variance = body.position_variance[0] + body.position_variance[1] + body.radius**2
    return variance / (variance + (x - body.expected[0]) ** 2 + (y - body.expected[1]) ** 2)


@helper
def _search(
    objects: Records, own: int, row: int, column: int, frame: Array, scene: SceneModel
) -> tuple[float, float, float]:
    """Try the discs around whole pixels that cover this one, and give the gain, x and y of the best."""
    body = objects[own]
    reach = int(body.radius)
    roi = roi_of(objects, own, column + 0.5, row + 0.5, 2.0 * reach + 1, frame, scene)
    height, width = roi.through.shape
    sums = np.zeros((height, width + 1))  # of the gain, along each row
    for y in range(height):
        for x in range(width):
            sums[y, x + 1] = sums[y, x] + 2 * roi.agreement[y, x] - roi.contrast[y, x]
    halves = np.empty(2 * reach + 1, np.int64)
    for down in range(-reach, reach + 1):
        halves[down + reach] = int(math.sqrt(max((body.radius - 0.3) ** 2 - down**2, 0.0)))
    most, best = -np.inf, (0.0, 0.0, 0.0)
    for down in range(-reach, reach + 1):
        for across in range(-halves[down + reach], halves[down + reach] + 1):
            x, y, gain = column + across - roi.left, row + down - roi.top, 0.0
            for line in range(max(y - reach, 0), min(y + reach + 1, height)):
                half = halves[line - y + reach]
                gain += sums[line, min(max(x + half + 1, 0), width)] - sums[line, min(max(x - half, 0), width)]
            centre_x, centre_y = column + across + 0.5, row + down + 0.5
            worth = gain + 0.1 * scene.birth_penalty * _closeness(body, centre_x, centre_y)
            if worth > most:
                most, best = worth, (gain, centre_x, centre_y)
    return best


@helper
def _move_to_depth(objects: Records, own: int, depth: float, scene: SceneModel) -> None:
    """Move the object toward `depth`, but no further than past the objects that it overlaps."""
    body = objects[own]
    nearest = farthest = body.depth
    for other in range(len(objects)):
        if other != own and overlap(body, objects[other], scene):
            nearest = max(nearest, objects[other].depth + DEPTH_STEP)
            farthest = min(farthest, objects[other].depth - DEPTH_STEP)
    body.depth = min(max(depth, farthest), nearest)


@helper
def reject_false_births(objects: Records, frame: Array, scene: SceneModel) -> None:
    """Drop new objects that only mend a part of the error of a badly drawn one. A true one mends all of it."""
    for index in range(len(objects)):
        body = objects[index]
        nearest = _nearest_overlapping(objects, index, scene) if body.identity < 0 else -1
        if nearest < 0:
            continue
        found = evidence(body, own_roi(objects, index, frame, scene), scene)
        shown = found.visible + found.occluded
        if shown < MOSTLY:
            error, reach = unexplained(objects, frame, scene), body.radius + scene.radius
            top, bottom = span(body.position[1], reach, 0, frame.shape[0])
            left, right = span(body.position[0], reach, 0, frame.shape[1])
            is_rim = shown < SLIVER and _same_hue(body, objects[nearest], scene)
            body.drawn = not is_rim and found.benefit > CLEAN * error[top:bottom, left:right].sum()


@helper
def _nearest_overlapping(objects: Records, own: int, scene: SceneModel) -> int:
    """Give the index of the nearest object that overlaps this one, or -1."""
    nearest, least, x, y = -1, np.inf, objects[own].position[0], objects[own].position[1]
    for other in range(len(objects)):
        apart = length(objects[other].position[0] - x, objects[other].position[1] - y)
        if other != own and apart < least and overlap(objects[own], objects[other], scene):
            nearest, least = other, apart
    return nearest


@helper
def _same_hue(body: Any, other: Any, scene: SceneModel) -> bool:
    """Tell whether its colour is a blend of the other's with the background."""
    height, width, channels = scene.background.shape
    row, column = int(min(max(body.position[1], 0), height - 1)), int(min(max(body.position[0], 0), width - 1))
    both = own = others = 0.0
    for channel in range(channels):
        background = scene.background[row, column, channel]
        first, second = body.colour[channel] - background, other.colour[channel] - background
        both, own, others = both + first * second, own + first**2, others + second**2
    return both > SAME_HUE * math.sqrt(own * others)
