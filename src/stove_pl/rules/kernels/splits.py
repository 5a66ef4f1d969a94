"""Finding the best split by minimum description length (Rissanen, 1978), from histograms. All costs are in nats.

Each example is a row of statistics, which add up over a leaf. For classes, they are one-hot. For a motion y with
regressors r, they are 1, y and y², and then r, r² and r y for each regressor.
"""

import numpy as np

from stove_pl.numerics.kernels import Array, compiled, without_allocation

BINS = 256  # of a feature's histogram, so that a bin is one byte
PARAMETER = 3.0  # the cost of a line's intercept or slope
PRECISION = 0.05  # pixels: a motion is not worth describing more finely
COARSE = 0.1  # nor is it worth a split to describe it more finely than this
REGRESSOR_BIAS = 1.02  # the factor on a line's squared error, so that among equals the constant wins
ORDER_BIAS = 0.002  # added to that for each earlier regressor, so that the first one wins next


@without_allocation
def class_cost(counts: Array) -> float:
    """Give n H: the number of examples, times the entropy of their classes."""
    total, cost = 0.0, 0.0
    for count in counts:
        if count > 0.5:
            total += count
            cost -= count * np.log(count)
    return cost + total * np.log(total)


@without_allocation
def best_line(sums: Array) -> tuple[float, int, float, float]:
    """Choose the cheapest of y = a, y = b r and y = a + b r, and give its squared error, regressor, a and b."""
    n, y, yy = sums[0], sums[1], sums[2]
    floor = n * PRECISION**2
    dearer = np.exp(2 * PARAMETER / n)  # one parameter costs as much as this factor on the squared error
    least, parameters, which, intercept, slope = max(yy - y * y / n, 0.0) + floor, 1, 0, y / n, 0.0
    for index in range(len(sums) // 3 - 1):
        r, rr, ry = sums[3 + 3 * index], sums[4 + 3 * index], sums[5 + 3 * index]
        bias = REGRESSOR_BIAS + ORDER_BIAS * index
        if rr > 1e-6:
            error = bias * (max(yy - ry * ry / rr, 0.0) + floor)
            if error < least:
                least, parameters, which, intercept, slope = error, 1, index, 0.0, ry / rr
        spread, covariance = rr - r * r / n, ry - r * y / n
        if spread > 1e-3 * n and n > 2:
            error = bias * dearer * (max(yy - y * y / n - covariance**2 / spread, 0.0) + floor)
            if error < least:
                least, parameters, which, slope = error, 2, index, covariance / spread
                intercept = (y - slope * r) / n
    return least / (dearer if parameters == 2 else 1.0), which, intercept, slope


@compiled(fastmath=True)
def best_split(
    bins: Array, lengths: Array, statistics: Array, rows: Array, classes: bool
) -> tuple[float, float, int, int]:
    """Give what the best split of `rows` saves, its own length, its feature, and the last bin below its threshold.

    `statistics` has a row for each of `rows`. `bins` (Q, N) are the features' values, and `lengths` (Q, BINS) the
    description length of a threshold above each bin.
    """
    width, total = statistics.shape[1], statistics.sum(0)
    floor = len(rows) * COARSE**2
    whole = class_cost(total) if classes else best_line(total)[0] + floor
    best = (0.0, np.inf, -1, 0)
    histogram, filled = np.zeros((BINS, width)), np.zeros(BINS, np.bool_)
    below, above = np.empty(width), np.empty(width)
    for feature in range(len(bins)):
        for index, row in enumerate(rows):
            at = bins[feature, row]
            filled[at] = True
            for column in range(width):
                histogram[at, column] += statistics[index, column]
        below[:], last = 0.0, -1
        for at in range(BINS):
            if not filled[at]:
                continue
            if last >= 0:
                for column in range(width):
                    above[column] = total[column] - below[column]
                if classes:
                    saved = whole - class_cost(below) - class_cost(above)
                else:
                    parts = best_line(below)[0] + best_line(above)[0] + floor
                    saved = 0.5 * len(rows) * np.log(whole / parts) - PARAMETER
                length = lengths[feature, last:at].min()
                if saved - length > best[0] - best[1]:
                    best = (saved, length, feature, last)
            for column in range(width):
                below[column] += histogram[at, column]
                histogram[at, column] = 0.0
            filled[at], last = False, at
    return best
