"""Data association by greedy nearest neighbours: each region gets the slot of the object that it continues."""

import numpy as np

from stove_pl.numerics.kernels import Array, compiled, without_allocation

FREE = -1
LATER = 1e4  # more than any distance
CUT = 0.2  # of the reach: a region that changes so much was cut or joined, so its step is no velocity
OVERLAPPING = 0.5  # of its half extent: how near to its expected place an object of another colour is the same one


@compiled()
def slots(starts: Array, kind: Array, centre: Array, extent: Array, reach: float, most: int, reuse: bool) -> Array:
    """Give each region's slot (R), or FREE beyond `most` objects. Frame t has the regions starts[t] to starts[t + 1].

    Nearest pairs are linked first. A slot stays empty for at least a frame between two objects, and without `reuse`
    it serves a second one only when all have been used.
    """
    slot, moved = np.full(len(kind), FREE), np.zeros_like(centre)
    last_used = np.full(most, -2)
    for frame in range(len(starts) - 1):
        old, new, end = starts[max(frame - 1, 0)], starts[frame], starts[frame + 1]
        cost = np.full((new - old, end - new), np.inf)
        for i in range(old, new):
            for j in range(new, end):
                if slot[i] != FREE:
                    cost[i - old, j - new] = _cost(kind, centre, extent, moved, i, j, reach)
        while cost.size and cost.min() < np.inf:
            i, j = divmod(cost.argmin(), end - new)
            cost[i, :] = cost[:, j] = np.inf
            i, j = old + i, new + j
            slot[j], last_used[slot[i]] = slot[i], frame
            if np.abs(extent[j] - extent[i]).sum() < CUT * reach:
                moved[j] = centre[j] - centre[i]
        for j in range(new, end):
            if slot[j] == FREE:
                free = (last_used < frame - 1).argmax() if reuse else last_used.argmin()
                if last_used[free] < frame - 1:
                    slot[j], last_used[free] = free, frame
    return slot


@without_allocation
def _cost(kind: Array, centre: Array, extent: Array, moved: Array, i: int, j: int, reach: float) -> float:
    """Give the cost of linking region i to j. One that overlaps the expected box comes before any other."""
    step_x, step_y = centre[j, 0] - centre[i, 0], centre[j, 1] - centre[i, 1]
    miss_x, miss_y = abs(step_x - moved[i, 0]), abs(step_y - moved[i, 1])
    cost = np.hypot(miss_x, miss_y) + abs(extent[j, 0] - extent[i, 0]) + abs(extent[j, 1] - extent[i, 1])
    if kind[i] != kind[j]:
        return cost + 2 * LATER if cost < OVERLAPPING * min(extent[i, 0], extent[i, 1]) else np.inf
    if miss_x < extent[i, 0] + extent[j, 0] and miss_y < extent[i, 1] + extent[j, 1]:
        return cost
    return cost + LATER if np.hypot(step_x, step_y) < reach else np.inf
