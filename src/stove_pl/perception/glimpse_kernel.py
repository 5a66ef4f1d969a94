"""The Numba versions of the proposals and the glimpses of `glimpse.py`."""

import math

import numpy as np

from stove_pl.numerics.kernels import Array, helper, kernel

BLUR = 0.6  # the deviation of the blur, in typical radii
BLANK = 1.05  # the disc that is blanked around a peak, in the object's own radii
SPOKES = 12  # points on a ring
FILLED = 0.45  # the mean foreground at which a ring still lies within an object
TAIL = 6  # deviations, beyond which the blur is below float32's rounding
MARGIN = 1.0001  # keeps a bound above what it bounds, whatever the rounding


@kernel
def peaks(foreground: Array, objects: int, radius: float, rings: Array) -> Array:
    """Find the column and row (N, O, 2) of each proposal in frames (N, H, W). Lengths are in pixels.

    `rings` are the radii that an object may have; a single one is every object's. Empty pixels are skipped, and a row
    is blurred downwards only once an upper bound on its values is the highest of all.
    """
    frames, height, width = foreground.shape
    reach = math.ceil(TAIL * BLUR * radius)
    bell = np.empty(2 * reach + 1, np.float32)
    for at in range(len(bell)):
        bell[at] = math.exp(-0.5 * ((at - reach) / (BLUR * radius)) ** 2)
    found = np.empty((frames, objects, 2), np.int64)
    across, across_highest = np.empty((height, width + 2 * reach), np.float32), np.empty(height, np.float32)
    line, highest, where = np.empty(width, np.float32), np.empty(height, np.float32), np.empty(height, np.int64)
    remaining = np.empty((height, width), np.float32)
    for n in range(frames):
        for row in range(height):
            for column in range(width):
                remaining[row, column] = foreground[n, row, column]
        top, bottom = height - height, height  # a literal 0 would make Numba compile the blur twice
        for index in range(objects):
            _blur_across(remaining, top, bottom, bell, across, across_highest)
            for row in range(max(top - reach, 0), min(bottom + reach, height)):
                bound = np.float32(0)
                for source in range(max(row - reach, 0), min(row + reach + 1, height)):
                    bound += bell[reach + row - source] * across_highest[source]
                highest[row], where[row] = MARGIN * bound, -1
            y = _first_highest(highest)
            while where[y] < 0:
                _blur_down(across, across_highest, y, bell, line)
                where[y] = _first_highest(line)
                highest[y] = line[where[y]]
                y = _first_highest(highest)
            x = where[y]
            found[n, index, 0], found[n, index, 1] = x, y
            blank = BLANK * _own_radius(remaining, x, y, rings)
            top, bottom = max(y - int(blank), 0), min(y + int(blank) + 1, height)
            for row in range(top, bottom):
                for column in range(max(x - int(blank), 0), min(x + int(blank) + 1, width)):
                    if (column - x) ** 2 + (row - y) ** 2 <= blank**2:
                        remaining[row, column] = 0
    return found


@helper
def _blur_across(image: Array, top: int, bottom: int, bell: Array, out: Array, highest: Array) -> None:
    """Blur each row into `out`, with a margin of half the bell on both sides. Rows whose `highest` is 0 are skipped."""
    for row in range(top, bottom):
        total = np.float32(0)
        for column in range(image.shape[1]):
            total += image[row, column]
        highest[row] = 0
        if total == 0:
            continue
        line = out[row]
        for column in range(len(line)):
            line[column] = 0
        for column in range(image.shape[1]):
            value = image[row, column]
            if value != 0:
                for at in range(len(bell)):
                    line[np.uint32(column + at)] += value * bell[at]  # an index with no sign allows vector instructions
        highest[row] = line[_first_highest(line)]


@helper
def _blur_down(across: Array, highest: Array, row: int, bell: Array, out: Array) -> None:
    reach = len(bell) // 2
    for column in range(len(out)):
        out[column] = 0
    for source in range(max(row - reach, 0), min(row + reach + 1, len(across))):
        if highest[source] != 0:
            weight, values = bell[reach + row - source], across[source, reach:]
            for column in range(len(out)):
                out[column] += weight * values[column]


@helper
def _first_highest(values: Array) -> int:
    best, highest = 0, values[0]
    for at in range(1, len(values)):
        if values[at] > highest:
            best, highest = at, values[at]
    return best


@helper
def _own_radius(foreground: Array, x: int, y: int, rings: Array) -> float:
    for ring in rings[:-1]:
        total = 0.0
        for spoke in range(SPOKES):
            angle = 2 * math.pi * spoke / SPOKES
            total += _interpolated(foreground, x + ring * math.cos(angle), y + ring * math.sin(angle))
        if total <= FILLED * SPOKES:
            return ring
    return rings[-1]


@helper
def _interpolated(image: Array, x: float, y: float) -> float:
    """Interpolate bilinearly, with zeros outside."""
    value, left, top = 0.0, math.floor(x), math.floor(y)
    for row in range(max(top, 0), min(top + 2, image.shape[0])):
        for column in range(max(left, 0), min(left + 2, image.shape[1])):
            value += (1 - abs(column - x)) * (1 - abs(row - y)) * image[row, column]
    return value


@kernel
def glimpses(foreground: Array, centres: Array, reach: float, cells: int, samples: int, pixel: float) -> Array:
    """Crop the squares within `reach` of the centres (N, O, 2), upright and turned by half, (2, N, O, cells²).

    Each cell is the mean of `samples`² bilinear samples. Lengths are in coordinates.
    """
    (frames, objects, _), points = centres.shape, cells * samples
    seen = np.zeros((2, frames, objects, cells * cells), np.float32)
    # For each axis and sample: the pixels on its two sides, and their weights, which are 0 outside the frame.
    pixels, weights = np.empty((2, points, 2), np.uint32), np.empty((2, points, 2), np.float32)
    cell = np.empty(points, np.uint32)
    for point in range(points):
        cell[point] = point // samples
    for n in range(frames):
        for i in range(objects):
            for axis in range(2):
                side = foreground.shape[2 - axis]
                for point in range(points):
                    at = (centres[n, i, axis] + reach * ((2 * point + 1) / points - 1)) / pixel + (side - 1) / 2
                    at = at if -1 < at < side else -2.0
                    below = math.floor(at)
                    for end in range(2):
                        inside = 0 <= below + end < side
                        pixels[axis, point, end] = below + end if inside else 0
                        weights[axis, point, end] = (1 - abs(below + end - at)) / samples if inside else 0.0
            for y in range(points):
                upper, lower = pixels[1, y, 0], pixels[1, y, 1]
                for x in range(points):
                    left, right = pixels[0, x, 0], pixels[0, x, 1]
                    of_left, of_right = weights[0, x, 0], weights[0, x, 1]
                    above = of_left * foreground[n, upper, left] + of_right * foreground[n, upper, right]
                    beneath = of_left * foreground[n, lower, left] + of_right * foreground[n, lower, right]
                    seen[0, n, i, cell[y] * cells + cell[x]] += weights[1, y, 0] * above + weights[1, y, 1] * beneath
            for at_cell in range(cells * cells):
                seen[1, n, i, at_cell] = seen[0, n, i, cells * cells - 1 - at_cell]
    return seen
