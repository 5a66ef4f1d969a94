"""Giving each region the slot of the object that it continues."""

import numpy as np
from numba import njit

FREE = -1
OVERLAPPING = 0.5  # of its half extent: how near to its expected place an object of another colour is the same one


@njit(cache=True)
def slots(
    starts: np.ndarray, kind: np.ndarray, centre: np.ndarray, extent: np.ndarray, reach: float, most: int, reuse: bool
) -> np.ndarray:
    """The slot (R) of each region, or FREE beyond `most` objects. Frame t has the regions starts[t] to starts[t + 1].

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
                miss = np.hypot(centre[j, 0] - centre[i, 0] - moved[i, 0], centre[j, 1] - centre[i, 1] - moved[i, 1])
                step = np.hypot(centre[j, 0] - centre[i, 0], centre[j, 1] - centre[i, 1])
                resized = abs(extent[j, 0] - extent[i, 0]) + abs(extent[j, 1] - extent[i, 1])
                if slot[i] != FREE and kind[i] == kind[j] and step < reach:
                    cost[i - old, j - new] = miss + resized
                elif slot[i] != FREE and miss + resized < OVERLAPPING * min(extent[i, 0], extent[i, 1]):
                    cost[i - old, j - new] = 10 * reach + miss
        while cost.size and cost.min() < np.inf:
            i, j = divmod(cost.argmin(), end - new)
            slot[new + j], moved[new + j] = slot[old + i], centre[new + j] - centre[old + i]
            last_used[slot[old + i]] = frame
            cost[i, :] = cost[:, j] = np.inf
        for j in range(new, end):
            if slot[j] == FREE:
                free = (last_used < frame - 1).argmax() if reuse else last_used.argmin()
                if last_used[free] < frame - 1:
                    slot[j], last_used[free] = free, frame
    return slot
