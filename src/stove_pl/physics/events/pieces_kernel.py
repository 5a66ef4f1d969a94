"""Optimal partitioning (Jackson et al., 2005) of a path into polynomial pieces and single outliers."""

import math

import numpy as np

from stove_pl.numerics.kernels import Array, kernel

TERMS = 4  # of a cubic
LONGEST = 160  # points of a piece
# A piece of each degree needs a point to spare. But a clip may begin or end in a short rest, or a short flight.
FEWEST, AT_AN_END = (3, 3, 4, 5), (2, 3, 3, 5)
PIECE = 10.0  # the penalty for a piece, in χ²
TERM = 7.0  # for each of its terms
OUTLIER = 16.0  # and for a point that is in no piece


@kernel
def partition(times: Array, places: Array, longest_gap: float) -> tuple[Array, Array]:
    """Give the start and the degree of the piece that ends before each point (N + 1), or −1 for an outlier's degree.

    The places (N, 2) are in deviations of their noise. Givens rotations add one point at a time to the QR factors of
    a piece, which hold the residuals of all its degrees.
    """
    count = len(times)
    cost, starts, degrees = np.full(count + 1, np.inf), np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    factor, row = np.empty((TERMS, TERMS + 2)), np.empty(TERMS + 2)
    cost[0] = 0
    for start in range(count):
        if cost[start] + OUTLIER < cost[start + 1]:
            cost[start + 1], starts[start + 1], degrees[start + 1] = cost[start] + OUTLIER, start, -1
        factor[:], residual = 0, 0.0
        for last in range(start, min(start + LONGEST, count)):
            if last > start and times[last] - times[last - 1] > longest_gap:
                break
            for term in range(TERMS):
                row[term] = (times[last] - times[start]) ** term
            row[TERMS], row[TERMS + 1] = places[last, 0] - places[start, 0], places[last, 1] - places[start, 1]
            for term in range(TERMS):
                size = math.sqrt(factor[term, term] ** 2 + row[term] ** 2)
                if size > 0:
                    cos, sin = factor[term, term] / size, row[term] / size
                    for column in range(term, TERMS + 2):
                        upper, lower = factor[term, column], row[column]
                        factor[term, column], row[column] = cos * upper + sin * lower, cos * lower - sin * upper
            residual += row[TERMS] ** 2 + row[TERMS + 1] ** 2
            left, needed = residual, AT_AN_END if start == 0 or last == count - 1 else FEWEST
            for degree in range(TERMS - 1, -1, -1):
                total = cost[start] + left + PIECE + TERM * (degree + 1)
                if last + 1 - start >= needed[degree] and total < cost[last + 1]:
                    cost[last + 1], starts[last + 1], degrees[last + 1] = total, start, degree
                left += factor[degree, TERMS] ** 2 + factor[degree, TERMS + 1] ** 2
    return starts, degrees
