"""What is tried while pixels stay unexplained: another depth, a lost object in that place, or a new one."""

import math
from typing import Any

import numpy as np

from stove_pl.numerics.network_kernel import helper, length
from stove_pl.perception.fitting.kernels.objects import evidence, fit, overlap, own_view
from stove_pl.perception.fitting.kernels.picture import Look, Objects, span, unexplained, view_of

SEEN = 0.3  # of the birth_penalty: the benefit by which a known object shows
KNOWN = 1.3  # a known object is preferred to a new one that explains up to so many times as much
FAILURES = 5  # places in a frame that nothing explains, before the search ends
CLEAN = 3.0  # a new object that is mostly hidden must explain so many times the error that remains around it
MOSTLY, SLIVER = 0.6, 0.35  # visible shares
NEAR, FAR = 1e6, -1e6  # depths


@helper
def restack(objects: Objects, own: int, frame: np.ndarray, look: Look) -> None:
    """Try the object just in front of and just behind each one that it overlaps. A tie keeps its depth."""
    thing = objects[own]
    best, most = thing.depth, evidence(thing, own_view(objects, own, frame, look), look).benefit
    start = thing.depth
    for other in range(len(objects)):
        if other != own and overlap(thing, objects[other], look):
            thing.depth = objects[other].depth + (1e-3 if objects[other].depth >= start else -1e-3)
            benefit = evidence(thing, own_view(objects, own, frame, look), look).benefit
            if benefit > most + 0.02 * look.birth_penalty:
                best, most = thing.depth, benefit
    thing.depth = best


@helper
def explain(table: Objects, count: int, frame: np.ndarray, look: Look) -> tuple[int, bool]:
    """Put objects where the picture lacks one. Gives their new count, and whether any was put."""
    tried, failures, changed = np.zeros(frame.shape[:2], np.bool_), 0, False
    error = unexplained(table[:count], frame, look)
    for _ in range(2 * len(table)):
        row, column, nearby = _worst(error, tried, look)
        if nearby < SEEN * look.birth_penalty or failures == FAILURES:
            break
        placed = _place(table, count, row, column, frame, look)
        reach = 1 if placed >= 0 else math.ceil(look.radius)
        tried[max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1] = True
        if placed < 0:
            failures += 1
            continue
        count, changed = max(count, placed + 1), True
        error = unexplained(table[:count], frame, look)
    return count, changed


@helper
def _worst(error: np.ndarray, tried: np.ndarray, look: Look) -> tuple[int, int, float]:
    """The pixel amid the most error, and the error within a radius of it."""
    (height, width), most, at = error.shape, 0.0, (0, 0)
    for row in range(height):
        for column in range(width):
            if 7 * error[row, column] > most and not tried[row, column]:
                amid = 2 * error[row, column] + error[max(row - 1, 0), column] + error[min(row + 1, height - 1), column]
                amid += error[row, max(column - 1, 0)] + error[row, min(column + 1, width - 1)]
                if amid > most:
                    most, at = amid, (row, column)
    reach, nearby = math.ceil(look.radius), 0.0
    for row in range(max(at[0] - reach, 0), min(at[0] + reach + 1, height)):
        for column in range(max(at[1] - reach, 0), min(at[1] + reach + 1, width)):
            nearby += error[row, column]
    return at[0], at[1], nearby if most > 0 else 0.0


@helper
def _place(table: Objects, count: int, row: int, column: int, frame: np.ndarray, look: Look) -> int:
    """The index of the object that now covers this pixel: an unseen one, or `count` for a new one. -1 if none does.

    The table's last row is only ever a draft.
    """
    objects, draft = table[: count + 1], table[count]
    _newborn(draft, row, column, frame, look)
    chosen, most, x, y, depth = -1, 0.0, 0.0, 0.0, 0.0
    for index in range(count + 1):
        thing = objects[index]
        if (index == count and count == len(table) - 1) or (index < count and not _could_be(thing, row, column, look)):
            continue
        was_drawn, own_depth, thing.drawn = thing.drawn, thing.depth, False
        for thing_depth in (own_depth, NEAR, FAR):
            thing.depth = thing_depth
            gain, at_x, at_y = _search(objects, index, row, column, frame, look)
            worth = gain if index == count else KNOWN * gain * (1 + 0.2 * _closeness(thing, at_x, at_y))
            if gain > SEEN * look.birth_penalty and worth > most + 0.02 * look.birth_penalty:
                chosen, most, x, y, depth = index, worth, at_x, at_y, thing_depth
        thing.drawn, thing.depth = was_drawn, own_depth
    if chosen < 0:
        return -1

    thing, before = objects[chosen], objects[chosen : chosen + 1].copy()
    thing.position[0], thing.position[1], thing.drawn = x, y, True
    if chosen == count:
        thing.expected[0], thing.expected[1] = x, y
    _move_to_depth(objects, chosen, depth, look)
    # The "birth" of docs/method.md.
    if (
        fit(objects, chosen, frame, look, chosen == count).benefit
        < (1.0 if chosen == count else SEEN) * look.birth_penalty
    ):
        objects[chosen] = before[0]
        return -1
    thing.unseen = 0
    for other in range(count):
        if other != chosen and overlap(thing, objects[other], look):
            fit(objects, other, frame, look, objects[other].identity < 0)
    return chosen


@helper
def _newborn(thing: Any, row: int, column: int, frame: np.ndarray, look: Look) -> None:
    thing.identity, thing.drawn, thing.unseen, thing.visible = -1, False, 0, 1.0
    thing.radius = thing.known_radius = look.radius
    thing.radius_weight, thing.colour_weight, thing.depth = (look.noise / look.radius_std) ** 2, 0.0, 0.0
    for channel in range(frame.shape[2]):
        thing.colour[channel] = frame[row, column, channel]
        thing.depth += look.layering[channel] * thing.colour[channel]
    thing.position[0], thing.position[1] = column + 0.5, row + 0.5
    for axis in range(2):
        thing.expected[axis], thing.velocity[axis], thing.covariance[axis] = thing.position[axis], 0.0, 0.0
        thing.position_variance[axis] = thing.velocity_variance[axis] = look.radius**2


@helper
def _could_be(thing: Any, row: int, column: int, look: Look) -> bool:
    """Whether it is unseen, and could have got here since it was last seen."""
    speed = max(2 * length(thing.velocity[0], thing.velocity[1]), 0.3 * thing.radius)
    away = length(column + 0.5 - thing.expected[0], row + 0.5 - thing.expected[1])
    return thing.unseen > 0 and away < 2.5 * thing.radius + speed * thing.unseen


@helper
def _closeness(thing: Any, x: float, y: float) -> float:
    """From 1 at the predicted position toward 0."""
    variance = thing.position_variance[0] + thing.position_variance[1] + thing.radius**2
    return variance / (variance + (x - thing.expected[0]) ** 2 + (y - thing.expected[1]) ** 2)


@helper
def _search(
    objects: Objects, own: int, row: int, column: int, frame: np.ndarray, look: Look
) -> tuple[float, float, float]:
    """Of the discs around whole pixels that cover this one, the one that lowers the error most: its gain, x and y."""
    thing = objects[own]
    reach = int(thing.radius)
    view = view_of(objects, own, column + 0.5, row + 0.5, 2.0 * reach + 1, frame, look)
    height, width = view.through.shape
    sums = np.zeros((height, width + 1))  # of the gain, along each row
    for y in range(height):
        for x in range(width):
            sums[y, x + 1] = sums[y, x] + 2 * view.agreement[y, x] - view.contrast[y, x]
    halves = np.empty(2 * reach + 1, np.int64)
    for down in range(-reach, reach + 1):
        halves[down + reach] = int(math.sqrt(max((thing.radius - 0.3) ** 2 - down**2, 0.0)))
    most, best = -np.inf, (0.0, 0.0, 0.0)
    for down in range(-reach, reach + 1):
        for across in range(-halves[down + reach], halves[down + reach] + 1):
            x, y, gain = column + across - view.left, row + down - view.top, 0.0
            for line in range(max(y - reach, 0), min(y + reach + 1, height)):
                half = halves[line - y + reach]
                gain += sums[line, min(max(x + half + 1, 0), width)] - sums[line, min(max(x - half, 0), width)]
            centre_x, centre_y = column + across + 0.5, row + down + 0.5
            worth = gain + 0.1 * look.birth_penalty * _closeness(thing, centre_x, centre_y)
            if worth > most:
                most, best = worth, (gain, centre_x, centre_y)
    return best


@helper
def _move_to_depth(objects: Objects, own: int, depth: float, look: Look) -> None:
    """Toward `depth`, but no further than past the objects that it overlaps."""
    thing = objects[own]
    nearest = farthest = thing.depth
    for other in range(len(objects)):
        if other != own and overlap(thing, objects[other], look):
            nearest, farthest = max(nearest, objects[other].depth + 1e-3), min(farthest, objects[other].depth - 1e-3)
    thing.depth = min(max(depth, farthest), nearest)


@helper
def drop_patches(objects: Objects, frame: np.ndarray, look: Look) -> None:
    """Where an object is drawn badly, a new one behind it mends a part of the error. A true one mends all of it."""
    for index in range(len(objects)):
        thing = objects[index]
        nearest = _nearest_overlapping(objects, index, look) if thing.identity < 0 else -1
        if nearest < 0:
            continue
        found = evidence(thing, own_view(objects, index, frame, look), look)
        shown = found.visible + found.sheltered
        if shown < MOSTLY:
            error, reach = unexplained(objects, frame, look), thing.radius + look.radius
            top, bottom = span(thing.position[1], reach, 0, frame.shape[0])
            left, right = span(thing.position[0], reach, 0, frame.shape[1])
            is_rim = shown < SLIVER and _same_hue(thing, objects[nearest], look)
            thing.drawn = not is_rim and found.benefit > CLEAN * error[top:bottom, left:right].sum()


@helper
def _nearest_overlapping(objects: Objects, own: int, look: Look) -> int:
    """Or -1."""
    nearest, least, x, y = -1, np.inf, objects[own].position[0], objects[own].position[1]
    for other in range(len(objects)):
        apart = length(objects[other].position[0] - x, objects[other].position[1] - y)
        if other != own and apart < least and overlap(objects[own], objects[other], look):
            nearest, least = other, apart
    return nearest


@helper
def _same_hue(thing: Any, other: Any, look: Look) -> bool:
    """Whether its colour is a blend of the other's with the background."""
    height, width, channels = look.background.shape
    row, column = int(min(max(thing.position[1], 0), height - 1)), int(min(max(thing.position[0], 0), width - 1))
    both = own = others = 0.0
    for channel in range(channels):
        background = look.background[row, column, channel]
        first, second = thing.colour[channel] - background, other.colour[channel] - background
        both, own, others = both + first * second, own + first**2, others + second**2
    return both > 0.95 * math.sqrt(own * others)
