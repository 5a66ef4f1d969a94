"""From one frame to the next: predict, fit, repair, and update what is believed of each object."""

from typing import Any

import numpy as np

from stove_pl.numerics.network_kernel import helper, kernel, length
from stove_pl.perception.fitting.kernels.objects import (
    MEMORY,
    SURPRISE,
    Evidence,
    evidence,
    fit,
    overlap,
    own_view,
    recolour,
)
from stove_pl.perception.fitting.kernels.picture import Look, Objects, back_to_front
from stove_pl.perception.fitting.kernels.repairs import SEEN, drop_patches, explain, restack

ROUNDS = 3
# Frames for which an object is kept unseen: in the open, behind other objects, and behind still things.
LOST, HIDDEN, SHELTERED = 8, 40, 1000
ALIKE = 0.15  # in colour, and in the logarithm of the radius


@kernel
def advance(
    tables: Objects, counts: np.ndarray, births: np.ndarray, frames: np.ndarray, motion: np.ndarray, look: Look
) -> None:
    """Take the first `counts` (B) objects of tables (B, O + 1) into frames (B, H, W, C), in place.

    `motion` (B, ·, 3, 2) is each object's predicted position and velocity, and the deviation of an impulse that the
    prediction missed. `births` (B) counts the identities given out.
    """
    for clip in range(len(tables)):
        table, frame = tables[clip], frames[clip]
        for index in range(counts[clip]):
            _predict(table[index], motion[clip, index])
        objects = table[: _settle(table, counts[clip], frame, look)]
        drop_patches(objects, frame, look)
        _untangle(objects)
        counts[clip] = 0
        for index in range(len(objects)):
            _update(objects, index, frame, look)
        for index in range(len(objects)):
            if objects[index].unseen >= 0:
                if objects[index].identity < 0:
                    objects[index].identity, births[clip] = births[clip], births[clip] + 1
                table[counts[clip]] = objects[index]
                counts[clip] += 1


@helper
def _predict(thing: Any, motion: np.ndarray) -> None:
    """P' = F P Fᵀ + Q, where F adds the velocity to the position, and Q is an impulse, which shifts both alike."""
    # The "track prediction" of docs/method.md.
    for axis in range(2):
        thing.position[axis] = thing.expected[axis] = motion[0, axis]
        thing.velocity[axis] = motion[1, axis]
        thing.position_variance[axis] += 2 * thing.covariance[axis] + thing.velocity_variance[axis]
        thing.covariance[axis] += thing.velocity_variance[axis]
        _add_impulse(thing, axis, motion[2, axis] ** 2)
    thing.unseen += 1


@helper
def _add_impulse(thing: Any, axis: int, variance: float) -> None:
    thing.position_variance[axis] += variance
    thing.covariance[axis] += variance
    thing.velocity_variance[axis] += variance


@helper
def _settle(table: Objects, count: int, frame: np.ndarray, look: Look) -> int:
    """Fit and repair in turns, until the picture stays the same. Gives the new count."""
    unseen = np.empty(len(table), np.int64)
    for index in range(count):
        unseen[index] = table[index].unseen
    known = count
    for turn in range(ROUNDS):
        objects, changed = table[:count], False
        for index in back_to_front(objects)[::-1]:
            thing = objects[index]
            if not thing.drawn:
                continue
            is_new = index >= known
            if is_new:
                recolour(objects, index, frame, look)
                thing.colour_weight = 0.0
            found = fit(objects, index, frame, look, is_new)
            if found.misfit > SEEN * look.birth_penalty:
                restack(objects, index, frame, look)
                found, changed = fit(objects, index, frame, look, is_new), True
            if found.benefit < (look.birth_penalty if is_new else -SEEN * look.birth_penalty) and (
                turn > 0 or found.visible > 0.5
            ):
                thing.drawn, changed = False, True
            thing.unseen = 0 if is_new or found.benefit > SEEN * look.birth_penalty else unseen[index]
        count, placed = explain(table, count, frame, look)
        if not (changed or placed):
            break
    for index in range(known):
        table[index].unseen = unseen[index]
    return count


@helper
def _untangle(objects: Objects) -> None:
    """Two that look alike change places if each is then nearer to where it was expected."""
    for first in range(len(objects)):
        for second in range(first):
            one, other = objects[first], objects[second]
            if one.identity < 0 or other.identity < 0 or not _look_alike(one, other):
                continue
            kept = _surprise(one, one.position) + _surprise(other, other.position)
            if _surprise(one, other.position) + _surprise(other, one.position) < kept:
                for axis in range(2):
                    one.position[axis], other.position[axis] = other.position[axis], one.position[axis]
                one.depth, other.depth, one.drawn, other.drawn = other.depth, one.depth, other.drawn, one.drawn


@helper
def _look_alike(one: Any, other: Any) -> bool:
    difference = abs(one.radius / other.radius - 1)
    for channel in range(3):
        difference = max(difference, abs(one.colour[channel] - other.colour[channel]))
    return difference < ALIKE


@helper
def _surprise(thing: Any, position: np.ndarray) -> float:
    variance = thing.position_variance[0] + thing.position_variance[1] + (0.5 * thing.radius) ** 2
    return ((position[0] - thing.expected[0]) ** 2 + (position[1] - thing.expected[1]) ** 2) / variance


@helper
def _update(objects: Objects, own: int, frame: np.ndarray, look: Look) -> None:
    """Take in what the frame showed of the object. One that is gone gets an `unseen` of -1."""
    thing, patience = objects[own], LOST
    thing.visible = 0.0
    if thing.drawn:
        found = evidence(thing, own_view(objects, own, frame, look), look)
        if found.benefit > SEEN * look.birth_penalty:
            thing.unseen, is_plain = 0, found.misfit < found.benefit
            if is_plain:
                recolour(objects, own, frame, look)
            found = fit(objects, own, frame, look, is_plain and found.visible > 0.6)
            thing.known_radius = thing.radius
            if is_plain and found.visible > 0.6:
                least = (look.noise / look.radius_std) ** 2
                thing.radius_weight = max(MEMORY * thing.radius_weight + found.rr, least)
        elif found.visible > 0.5 and not _is_covered(objects, own, look):
            thing.drawn = False
        if thing.drawn:
            thing.visible = found.visible
            patience = SHELTERED if found.sheltered > 0.3 else HIDDEN
            _correct(thing, found, look)
    if not thing.drawn:
        thing.position[0], thing.position[1] = thing.expected[0], thing.expected[1]
    outside_x = max(-thing.position[0], thing.position[0] - frame.shape[1], 0.0)
    outside_y = max(-thing.position[1], thing.position[1] - frame.shape[0], 0.0)
    has_left = length(outside_x, outside_y) > thing.radius
    if has_left or thing.unseen > patience or (thing.identity < 0 and not thing.drawn):
        thing.unseen, thing.drawn = -1, False


@helper
def _is_covered(objects: Objects, own: int, look: Look) -> bool:
    """In front of another of its colour, an object changes no pixel, although nothing hides it."""
    for other in range(len(objects)):
        if other != own and overlap(objects[own], objects[other], look) and _look_alike(objects[own], objects[other]):
            return True
    return False


@helper
def _correct(thing: Any, found: Evidence, look: Look) -> None:
    """The Kalman update. The fit has found the position already; the velocity follows by its covariance with that."""
    # The "track update" of docs/method.md.
    off = length(thing.position[0] - thing.expected[0], thing.position[1] - thing.expected[1])
    for axis in range(2):
        if thing.identity >= 0:
            _add_impulse(thing, axis, max((off / SURPRISE) ** 2 - thing.position_variance[axis], 0.0))
    xx = found.xx / look.noise**2 + 1 / thing.position_variance[0]
    yy = found.yy / look.noise**2 + 1 / thing.position_variance[1]
    determinant = xx * yy - (found.xy / look.noise**2) ** 2
    for axis in range(2):
        variance, gain = (xx if axis else yy) / determinant, thing.covariance[axis] / thing.position_variance[axis]
        thing.velocity[axis] += gain * (thing.position[axis] - thing.expected[axis])
        thing.velocity_variance[axis] += gain**2 * (variance - thing.position_variance[axis])
        thing.position_variance[axis], thing.covariance[axis] = variance, gain * variance
