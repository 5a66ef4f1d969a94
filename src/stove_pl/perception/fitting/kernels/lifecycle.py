"""The life of a track: prediction by a Kalman filter, alignment, birth, occlusion and death."""

from typing import Any

import numpy as np

from stove_pl.numerics.kernels import Array, helper, kernel
from stove_pl.numerics.network_kernel import length
from stove_pl.perception.fitting.kernels import alignment
from stove_pl.perception.fitting.kernels.alignment import PixelSums, evidence, fit, overlap, own_roi, recolour
from stove_pl.perception.fitting.kernels.births import SEEN, place_objects, reject_false_births, reorder_depth
from stove_pl.perception.fitting.kernels.rendering import Records, SceneModel, back_to_front

ROUNDS = 3  # of alignments and births in a frame, at most
LOST = 8  # frames for which an object is kept unseen in the open
BEHIND_OBJECT = 40  # likewise, behind other objects
BEHIND_OCCLUDER = 1000  # and behind a static occluder
OCCLUDED = 0.3  # the share of an object that a static occluder must cover for that
EXPOSED = 0.5  # the visible share from which an object must show in the pixels
MEASURABLE = 0.6  # the visible share from which its radius is fitted
ALIKE = 0.15  # the difference of two objects that look alike: in each channel, and as a share of the radius


@kernel
def advance(tables: Records, counts: Array, births: Array, frames: Array, motion: Array, scene: SceneModel) -> None:
    """Take the first `counts` (B) objects of tables (B, O + 1) into frames (B, H, W, C), in place.

    `motion` (B, ·, 3, 2) is each object's predicted position and velocity, and the deviation of an impulse that the
    prediction missed. `births` (B) counts the identities given out.
    """
    for clip in range(len(tables)):
        table, frame = tables[clip], frames[clip]
        for index in range(counts[clip]):
            _predict(table[index], motion[clip, index])
        objects = table[: _settle(table, counts[clip], frame, scene)]
        reject_false_births(objects, frame, scene)
        _undo_swaps(objects)
        counts[clip] = 0
        for index in range(len(objects)):
            _update(objects, index, frame, scene)
        for index in range(len(objects)):
            if objects[index].unseen >= 0:
                if objects[index].identity < 0:
                    objects[index].identity, births[clip] = births[clip], births[clip] + 1
                table[counts[clip]] = objects[index]
                counts[clip] += 1


@helper
def _predict(body: Any, motion: Array) -> None:
    """The Kalman prediction is P' = F P Fᵀ + Q, where Q is an impulse, which shifts position and velocity alike."""
    # The "track prediction" of docs/method.md.
    for axis in range(2):
        body.position[axis] = body.expected[axis] = motion[0, axis]
        body.velocity[axis] = motion[1, axis]
        body.position_variance[axis] += 2 * body.covariance[axis] + body.velocity_variance[axis]
        body.covariance[axis] += body.velocity_variance[axis]
        _add_impulse(body, axis, motion[2, axis] ** 2)
    body.unseen += 1


@helper
def _add_impulse(body: Any, axis: int, variance: float) -> None:
    body.position_variance[axis] += variance
    body.covariance[axis] += variance
    body.velocity_variance[axis] += variance


@helper
def _settle(table: Records, count: int, frame: Array, scene: SceneModel) -> int:
    """Alternate alignments and births until the rendering stays the same, and give the new count."""
    unseen = np.empty(len(table), np.int64)
    for index in range(count):
        unseen[index] = table[index].unseen
    known = count
    for turn in range(ROUNDS):
        objects, changed = table[:count], False
        for index in back_to_front(objects)[::-1]:
            body = objects[index]
            if not body.drawn:
                continue
            is_new = index >= known
            if is_new:
                recolour(objects, index, frame, scene)
                body.colour_weight = 0.0
            found = fit(objects, index, frame, scene, is_new)
            if found.misfit > SEEN * scene.birth_penalty:
                reorder_depth(objects, index, frame, scene)
                found, changed = fit(objects, index, frame, scene, is_new), True
            needed = (1.0 if is_new else -SEEN) * scene.birth_penalty
            if found.benefit < needed and (turn > 0 or found.visible > EXPOSED):
                body.drawn, changed = False, True
            body.unseen = 0 if is_new or found.benefit > SEEN * scene.birth_penalty else unseen[index]
        count, placed = place_objects(table, count, frame, scene)
        if not (changed or placed):
            break
    for index in range(known):
        table[index].unseen = unseen[index]
    return count


@helper
def _undo_swaps(objects: Records) -> None:
    """Undo identity switches: two alike objects change places if each is then nearer to its prediction."""
    for first in range(len(objects)):
        for second in range(first):
            one, other = objects[first], objects[second]
            if one.identity < 0 or other.identity < 0 or not _look_alike(one, other):
                continue
            kept = _mahalanobis(one, one.position) + _mahalanobis(other, other.position)
            if _mahalanobis(one, other.position) + _mahalanobis(other, one.position) < kept:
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
def _mahalanobis(body: Any, position: Array) -> float:
    variance = body.position_variance[0] + body.position_variance[1] + (0.5 * body.radius) ** 2
    return ((position[0] - body.expected[0]) ** 2 + (position[1] - body.expected[1]) ** 2) / variance


@helper
def _update(objects: Records, own: int, frame: Array, scene: SceneModel) -> None:
    """Take in what the frame showed of the object. One that is gone gets an `unseen` of -1."""
    body, patience = objects[own], LOST
    body.visible = 0.0
    if body.drawn:
        found = evidence(body, own_roi(objects, own, frame, scene), scene)
        if found.benefit > SEEN * scene.birth_penalty:
            body.unseen, is_plain = 0, found.misfit < found.benefit
            if is_plain:
                recolour(objects, own, frame, scene)
            found = fit(objects, own, frame, scene, is_plain and found.visible > MEASURABLE)
            body.known_radius = body.radius
            if is_plain and found.visible > MEASURABLE:
                least = (scene.noise / scene.radius_std) ** 2
                body.radius_weight = max(alignment.MEMORY * body.radius_weight + found.rr, least)
        elif found.visible > EXPOSED and not _is_covered(objects, own, scene):
            body.drawn = False
        if body.drawn:
            body.visible = found.visible
            patience = BEHIND_OCCLUDER if found.occluded > OCCLUDED else BEHIND_OBJECT
            _correct(body, found, scene)
    if not body.drawn:
        body.position[0], body.position[1] = body.expected[0], body.expected[1]
    outside_x = max(-body.position[0], body.position[0] - frame.shape[1], 0.0)
    outside_y = max(-body.position[1], body.position[1] - frame.shape[0], 0.0)
    has_left = length(outside_x, outside_y) > body.radius
    if has_left or body.unseen > patience or (body.identity < 0 and not body.drawn):
        body.unseen, body.drawn = -1, False


@helper
def _is_covered(objects: Records, own: int, scene: SceneModel) -> bool:
    """Tell whether it overlaps another of its colour, where it changes no pixel although nothing occludes it."""
    for other in range(len(objects)):
        if other != own and overlap(objects[own], objects[other], scene) and _look_alike(objects[own], objects[other]):
            return True
    return False


@helper
def _correct(body: Any, found: PixelSums, scene: SceneModel) -> None:
    """Do the Kalman update. The alignment has found the position, and the velocity follows by its covariance."""
    # The "track update" of docs/method.md.
    off = length(body.position[0] - body.expected[0], body.position[1] - body.expected[1])
    for axis in range(2):
        if body.identity >= 0:
            _add_impulse(body, axis, max((off / alignment.SURPRISE) ** 2 - body.position_variance[axis], 0.0))
    xx = found.xx / scene.noise**2 + 1 / body.position_variance[0]
    yy = found.yy / scene.noise**2 + 1 / body.position_variance[1]
    determinant = xx * yy - (found.xy / scene.noise**2) ** 2
    for axis in range(2):
        variance, gain = (xx if axis else yy) / determinant, body.covariance[axis] / body.position_variance[axis]
        body.velocity[axis] += gain * (body.position[axis] - body.expected[axis])
        body.velocity_variance[axis] += gain**2 * (variance - body.position_variance[axis])
        body.position_variance[axis], body.covariance[axis] = variance, gain * variance
