"""Quasi-static pushing: a body moves only while a round pusher or a wall presses on it, and no further than it must.

This is the ellipsoidal limit surface of Lynch, Maekawa and Tanie (1992). A pose is the x and y of the body's tracked
point, and its angle.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from stove_pl.numerics.kernels import Array, helper, kernel
from stove_pl.physics.mechanisms.motion_kernel import Equations, advance, room_for

STRIDE = 0.25  # of its radius, that the pusher moves in a substep
MOST_SUBSTEPS = 48
NEARNESS = 0.02  # the cost of a pixel between pusher and body
HASTE = 0.004  # the cost of a squared pixel of the pusher's step


class Contact(NamedTuple):
    ring: Array  # complex: the body's corners about its centre of friction, with the first again at the end
    centre: complex  # that centre, in the body's own frame
    gyration: float  # the squared arm at which a push turns it as much as it shifts it
    reach: float  # of its furthest corner
    radius: float  # of the pusher
    friction: float  # between the two
    low: complex  # the corners of the walls
    high: complex


@helper
def _pressed(contact: Contact, place: complex, angle: float, pusher: complex, moved: complex) -> tuple[complex, float]:
    """Move the centre and the angle until the body is clear of the walls, and of the pusher that has `moved`."""
    turn, ring = cmath.rect(1.0, angle), contact.ring
    own, least, arm, normal = (pusher - place) / turn, math.inf, 0j, 0j
    for edge in range(len(ring) - 1):
        along = ring[edge + 1] - ring[edge]
        share = ((own - ring[edge]) * along.conjugate()).real / (along.real**2 + along.imag**2)
        point = ring[edge] + min(max(share, 0.0), 1.0) * along
        squared = (point - own).real ** 2 + (point - own).imag ** 2
        if squared < least:
            least, arm, normal = squared, point, point - own
    if not 0 < least < contact.radius**2:
        return place, angle
    distance = math.sqrt(least)
    arm, normal = arm * turn, normal * turn / distance
    place, angle = _yielded(contact, place, angle, arm, normal, contact.radius - distance, moved, contact.friction)
    from_low, from_high = place - contact.low, contact.high - place
    if min(from_low.real, from_low.imag, from_high.real, from_high.imag) < contact.reach:
        for corner in ring[1:]:
            arm = corner * cmath.rect(1.0, angle)
            x, y = (place + arm).real, (place + arm).imag
            inward = complex(
                min(max(x, contact.low.real), contact.high.real) - x,
                min(max(y, contact.low.imag), contact.high.imag) - y,
            )
            if inward:
                place, angle = _yielded(contact, place, angle, arm, inward / abs(inward), abs(inward), 0j, 0.0)
    return place, angle


@helper
def _yielded(
    contact: Contact,
    place: complex,
    angle: float,
    arm: complex,
    normal: complex,
    depth: float,
    moved: complex,
    friction: float,
) -> tuple[complex, float]:
    """Apply the impulse that undoes an overlap, and that within the friction cone keeps the contact from slipping."""
    lever, side = (arm.conjugate() * normal).imag, (arm.conjugate() * normal).real
    direct = 1 + lever**2 / contact.gyration
    cross = lever * side / contact.gyration
    across = 1 + side**2 / contact.gyration
    slip = (moved * normal.conjugate()).imag
    ratio = min(max((direct * slip - cross * depth) / max(across * depth - cross * slip, 1e-9), -friction), friction)
    impulse = normal * complex(1, ratio) * depth / max(direct + cross * ratio, 0.2)
    return place + impulse, angle + (arm.conjugate() * impulse).imag / contact.gyration


@helper
def _shoved(contact: Contact, place: complex, angle: float, before: Array, after: Array) -> tuple[complex, float]:
    """Move the pusher between two states (4), along a cubic Hermite curve."""
    start, shift = complex(before[0], before[1]), complex(after[0] - before[0], after[1] - before[1])
    early, late, last = complex(before[2], before[3]) - shift, complex(after[2], after[3]) - shift, start
    way = abs(shift) + (abs(early) + abs(late)) / 6
    if abs(start - place) > contact.reach + contact.radius + way:
        return place, angle
    substeps = min(int(way / (STRIDE * contact.radius)) + 1, MOST_SUBSTEPS)
    for substep in range(1, substeps + 1):
        time = substep / substeps
        pusher = start + time * (shift + (1 - time) * ((1 - time) * early - time * late))
        place, angle = _pressed(contact, place, angle, pusher, pusher - last)
        last = pusher
    return place, angle


@kernel
def pushed(contact: Contact, poses: Array, before: Array, after: Array) -> Array:
    """Give the poses (B, 3) after the pusher has gone from states (B, 4) to others."""
    poses = poses.copy()
    for row, (x, y, angle) in enumerate(poses):
        place = complex(x, y) + cmath.rect(1.0, angle) * contact.centre
        place, angle = _shoved(contact, place, angle, before[row], after[row])
        place -= cmath.rect(1.0, angle) * contact.centre
        poses[row, 0], poses[row, 1], poses[row, 2] = place.real, place.imag, angle
    return poses


@kernel
def costs(equations: Equations, contact: Contact, start: Array, pose: Array, goal: Array, plans: Array) -> Array:
    """Give the costs of encoded plans (P, S, A): the body's distances from its goal, and most of all the last."""
    totals, room, state, before = np.zeros(len(plans)), room_for(equations), start.copy(), start.copy()
    wanted = complex(goal[0], goal[1]) + cmath.rect(1.0, goal[2]) * contact.centre
    for plan in range(len(plans)):
        state[:], place, angle = start, complex(pose[0], pose[1]) + cmath.rect(1.0, pose[2]) * contact.centre, pose[2]
        for step in range(plans.shape[1]):
            before[:] = state
            advance(equations, state, plans[plan, step], room)
            place, angle = _shoved(contact, place, angle, before, state)
            turn = (angle - goal[2] + math.pi) % (2 * math.pi) - math.pi
            distance = math.hypot(abs(place - wanted), 0.6 * contact.reach * turn)
            gap = max(abs(complex(state[0], state[1]) - place) - contact.reach - 2 * contact.radius, 0.0)
            haste = (state[0] - before[0]) ** 2 + (state[1] - before[1]) ** 2
            weight = 1 + plans.shape[1] * (step == plans.shape[1] - 1)
            totals[plan] += distance * weight + NEARNESS * gap + HASTE * haste
    return totals
