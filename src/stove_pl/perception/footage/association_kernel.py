"""The costs of linking records from frame to frame, and the Viterbi pass over them. There is no torch version.

Records are those of `records.py`, in the order of their frames. Costs are negative log-likelihoods with heavy tails,
so that a bounce or a change of light is dear but possible.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stove_pl.numerics.kernels import Array, helper, kernel

Record = Any
BEAM = 4  # hypotheses that end in one record, each from another before it; the first begins there


class Costs(NamedTuple):
    """These are the fields of `Settings` that the kernels need."""

    birth: float
    skipped: int
    jitter: float
    agility: float
    size_change: float
    colour_change: float


@helper
def _distance(a: Record, b: Record) -> float:
    return math.hypot(a.place[0] - b.place[0], a.place[1] - b.place[1])


@helper
def _holds(a: Record, b: Record) -> bool:
    """Tell whether the ellipse of `a` holds the centre of `b`."""
    x, y, cosine, sine = b.place[0] - a.place[0], b.place[1] - a.place[1], math.cos(a.axis), math.sin(a.axis)
    return ((cosine * x + sine * y) / a.major) ** 2 + ((cosine * y - sine * x) / a.minor) ** 2 < 1


@kernel
def distinct(blobs: Array, tolerance: float, most: int, clear: float) -> Array:
    """Mark the `most` first blobs, and any `clear` ones, that repeat no earlier one to within a share of its radius."""
    kept, count = np.zeros(len(blobs), np.bool_), 0
    for index in range(len(blobs)):
        blob, is_new = blobs[index], count < most or blobs[index].quality > clear
        for other in range(index):
            apart = _distance(blob, blobs[other]) + abs(blob.radius - blobs[other].radius)
            is_new = is_new and not (kept[other] and apart < tolerance * (blob.radius + 2))
        kept[index], count = is_new, count + is_new
    return kept


@helper
def _appearance_cost(a: Record, b: Record, costs: Costs) -> float:
    """Give the cost of a change of size and colour."""
    size = math.log((a.radius + 1) / (b.radius + 1)) / costs.size_change
    colour = 0.0
    for channel in range(3):
        colour += (a.colour[channel] - b.colour[channel]) ** 2 / 3
    colour /= (costs.colour_change * max(a.contrast, b.contrast)) ** 2
    cost = math.log((1 + size**2) * (1 + colour) ** 2)
    return min(cost, 1.0) if a.kind == b.kind >= 0 else cost


@helper
def _motion_cost(a: Record, b: Record, vx: float, vy: float, costs: Costs) -> float:
    """Give the cost of going from `a`, at this velocity, to `b`, by a Cauchy distribution. NaN is any velocity."""
    frames, radius = abs(b.frame - a.frame), min(a.radius, b.radius) + 1
    x, y = (b.place[0] - a.place[0]) / frames, (b.place[1] - a.place[1]) / frames
    if math.isnan(vx):
        return math.log1p(math.hypot(x, y) / radius)
    spread = costs.jitter * radius + costs.agility * min(math.hypot(x, y), math.hypot(vx, vy))
    return 1.5 * math.log1p(((x - vx) ** 2 + (y - vy) ** 2) * frames / spread**2) + math.log1p(spread / radius)


@kernel
def viterbi(records: Array, rewards: Array, costs: Costs) -> tuple[Array, Array]:
    """Give the score of each hypothesis, and the one that it continues or -1. Record r has those from r × BEAM on."""
    scores = np.full((len(records), BEAM), -np.inf)
    origins = np.full((len(records), BEAM), -1)
    velocities = np.full((len(records), BEAM, 2), np.nan)
    for index in range(len(records)):
        here = records[index]
        birth = costs.birth if here.frame else 0.0  # what is there at first needs no birth
        scores[index, 0] = rewards[index] - birth
        for earlier in range(index - 1, -1, -1):
            there = records[earlier]
            frames = here.frame - there.frame
            if frames > costs.skipped + 1:
                break
            if frames == 0:
                continue
            appearance = _appearance_cost(there, here, costs) + frames - 1
            best, origin = -np.inf, -1
            for slot in range(BEAM if appearance < costs.birth else 0):
                if scores[earlier, slot] - appearance > best:
                    vx, vy = velocities[earlier, slot, 0], velocities[earlier, slot, 1]
                    cost = appearance + _motion_cost(there, here, vx, vy, costs)
                    if cost < costs.birth and scores[earlier, slot] - cost > best:
                        best, origin = scores[earlier, slot] - cost, earlier * BEAM + slot
            worst = 1
            for slot in range(2, BEAM):
                worst = slot if scores[index, slot] < scores[index, worst] else worst
            if best + rewards[index] > scores[index, worst]:
                scores[index, worst], origins[index, worst] = best + rewards[index], origin
                for axis in range(2):
                    velocities[index, worst, axis] = (here.place[axis] - there.place[axis]) / frames
    return scores.reshape(-1), origins.reshape(-1)


@kernel
def claim_paths(records: Array, ends: Array, origins: Array) -> tuple[Array, Array]:
    """Trace the hypotheses `ends` back in turn, but pass over any that runs into an earlier path.

    Give the path that owns each record or -1, and mark the records that are owned or overlap one that is.
    """
    owners, taken = np.full(len(records), -1), np.zeros(len(records), np.bool_)
    blocked = np.zeros(len(origins), np.bool_)
    for path, end in enumerate(ends):
        state = end
        while state >= 0 and not (taken[state // BEAM] or blocked[state]):
            state = origins[state]
        stop, state = state, end
        while state != stop:
            blocked[state], index = True, state // BEAM
            state = origins[state]
            if stop >= 0:
                continue
            owners[index], first = path, index
            while first > 0 and records[first - 1].frame == records[index].frame:
                first -= 1
            for other in range(first, len(records)):
                if records[other].frame != records[index].frame:
                    break
                one, own = records[other], records[index]
                taken[other] |= _holds(one, own) or _holds(own, one)
    return owners, taken


@kernel
def link_costs(heads: Array, tails: Array, onward: Array, backward: Array, costs: Costs) -> tuple[Array, Array]:
    """Give the costs of motion and of appearance for linking each of `heads`, which end a path, to each of `tails`.

    The motion is judged both ways in time, by the velocities `onward` of the heads and `backward` of the tails.
    One that is within a frame of touching another may go on at any velocity.
    """
    motion, appearance = np.full((len(heads), len(tails)), np.inf), np.zeros((len(heads), len(tails)))
    for row in range(len(heads)):
        may_collide = False
        for other in range(len(heads)):
            closing = math.hypot(onward[row, 0] - onward[other, 0], onward[row, 1] - onward[other, 1])
            gap = _distance(heads[row], heads[other]) - heads[row].radius - heads[other].radius
            may_collide |= other != row and abs(heads[row].frame - heads[other].frame) <= 1 and gap < closing
        for column in range(len(tails)):
            head, tail = heads[row], tails[column]
            appearance[row, column] = _appearance_cost(head, tail, costs)
            if head.frame < tail.frame:
                forth = _motion_cost(head, tail, onward[row, 0], onward[row, 1], costs)
                back = _motion_cost(tail, head, backward[column, 0], backward[column, 1], costs)
                struck = 1 + _motion_cost(head, tail, np.nan, np.nan, costs) if may_collide else np.inf
                motion[row, column] = min((forth + back) / 2, struck)
    return motion, appearance
