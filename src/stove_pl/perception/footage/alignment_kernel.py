"""Template matching and Lucas-Kanade alignment of a textured template with a frame. There is no torch version.

Frames are uint8 (H, W, C), and colours run to 255. A pixel's centre has whole coordinates. A pose is (x, y, angle), and
a template a list of points. `free` (H, W) is 0 where another object has been found.
"""

import math
from typing import NamedTuple

import numpy as np

from stove_pl.numerics.kernels import Array, helper, kernel
from stove_pl.numerics.network_kernel import length

STEPS = 12  # of Gauss-Newton, at most
SETTLED = 0.01  # pixels; a shorter step is the last
LONGEST_STEP = 1.5  # pixels
LARGEST_TURN = 0.2  # radians in a step
OPAQUE = 0.995  # the opacity from which no background shows through
CLAIMED = 0.1  # the opacity above which a pixel belongs to a template
GLANCE = 12  # points, in random order, after which a pose that does harm is given up
OUTLIER = 0.3  # of a template's contrast: the squared error at which a point's weight halves

Colour = tuple[float, float, float]  # grey is the first of the three


class Points(NamedTuple):
    """These are samples of a template, in random order."""

    offsets: Array  # (N, 2)
    colours: Array  # (N, C); those around the object have some of its own colours
    opacities: Array  # (N): 0 for those that lie around the object


@helper
def sample(image: Array, x: float, y: float) -> Colour:
    """Interpolate bilinearly. Beyond the edge, give the edge's value."""
    x, y = min(max(x, 0.0), image.shape[1] - 1.001), min(max(y, 0.0), image.shape[0] - 1.001)
    column, row = np.uint64(x), np.uint64(y)  # unsigned indices need no check for a sign
    across, down, right, below = x - column, y - row, column + np.uint64(1), row + np.uint64(1)

    def blend(channel: int) -> float:
        upper = (1 - across) * image[row, column, channel] + across * image[row, right, channel]
        lower = (1 - across) * image[below, column, channel] + across * image[below, right, channel]
        return (1 - down) * upper + down * lower

    return (blend(0), blend(1), blend(2)) if image.shape[2] == 3 else (blend(0), 0.0, 0.0)


@helper
def _turned(points: Points, index: int, cosine: float, sine: float) -> tuple[float, float]:
    x, y = points.offsets[index, 0], points.offsets[index, 1]
    return cosine * x - sine * y, sine * x + cosine * y


@helper
def _free_at(free: Array, x: float, y: float) -> float:
    inside = -0.5 <= x < free.shape[1] - 0.5 and -0.5 <= y < free.shape[0] - 0.5
    return free[int(y + 0.5), int(x + 0.5)] if inside else 0.0


@kernel
def search(core: Points, contrast: float, frame: Array, background: Array, free: Array, poses: Array) -> Array:
    """Give, for each pose (P, 3), by how much the template lowers the frame's squared error, over `contrast`.

    An object that rests for long is in the background too, so half of the gain is that of the match alone.
    """
    gains = np.zeros(len(poses))
    for pose in range(len(poses)):
        cosine, sine = math.cos(poses[pose, 2]), math.sin(poses[pose, 2])
        for index in range(len(core.offsets)):
            if index == GLANCE and gains[pose] < -GLANCE * contrast / 4:
                gains[pose] *= len(core.offsets) / GLANCE
                break
            x, y = _turned(core, index, cosine, sine)
            x, y = x + poses[pose, 0], y + poses[pose, 1]
            if _free_at(free, x, y) > 0:
                row, column, without, drawn = int(y + 0.5), int(x + 0.5), 0.0, 0.0
                for channel in range(frame.shape[2]):
                    without += (frame[row, column, channel] - background[row, column, channel]) ** 2
                    drawn += (frame[row, column, channel] - core.colours[index, channel]) ** 2
                gains[pose] += (min(without, contrast) + contrast) / 2 - min(drawn, contrast)
    return gains / (contrast * len(core.offsets))


@kernel
def refine(
    points: Points, contrast: float, frame: Array, background: Array, free: Array, pose: Array, stiffness: Array
) -> None:
    """Align the pose in place, by Gauss-Newton with Cauchy weights (Lucas and Kanade, 1981).

    The residuals are r = frame - α colour - (1 - α) background, and `stiffness` (3) holds the pose near its start.
    """
    start, row = pose.copy(), np.empty(3)
    for _ in range(STEPS):
        normal_matrix, gradient = np.zeros((3, 3)), np.empty(3)
        for axis in range(3):
            normal_matrix[axis, axis], gradient[axis] = stiffness[axis], stiffness[axis] * (start[axis] - pose[axis])
        cosine, sine = math.cos(pose[2]), math.sin(pose[2])
        for index in range(len(points.offsets)):
            across, down = _turned(points, index, cosine, sine)
            x, y, opacity = pose[0] + across, pose[1] + down, points.opacities[index]
            if _free_at(free, x, y) == 0:
                continue
            error = xx = xy = yy = along_x = along_y = 0.0
            here = _own(frame, background, x, y, opacity)
            left, right = _own(frame, background, x - 0.5, y, opacity), _own(frame, background, x + 0.5, y, opacity)
            above, below = _own(frame, background, x, y - 0.5, opacity), _own(frame, background, x, y + 0.5, opacity)
            for channel in range(frame.shape[2]):
                residual = here[channel] - opacity * points.colours[index, channel]
                by_x, by_y = right[channel] - left[channel], below[channel] - above[channel]
                error, along_x, along_y = error + residual**2, along_x + by_x * residual, along_y + by_y * residual
                xx, xy, yy = xx + by_x**2, xy + by_x * by_y, yy + by_y**2
            weight = 1 / (contrast + error / OUTLIER)
            for axis in range(3):  # the point moves by (u, v) with this part of the pose
                if axis == 0:
                    u, v = 1.0, 0.0
                elif axis == 1:
                    u, v = 0.0, 1.0
                else:
                    u, v = -down, across
                gradient[axis] -= weight * (u * along_x + v * along_y)
                row[0], row[1] = u * xx + v * xy, u * xy + v * yy
                row[2] = across * row[1] - down * row[0]
                for other in range(3):
                    normal_matrix[axis, other] += weight * row[other]
        _solve(normal_matrix, gradient)
        stride, turn = length(gradient[0], gradient[1]), abs(gradient[2])
        shortening = min(LONGEST_STEP / stride, LARGEST_TURN / (turn + 1e-9), 1.0)
        for axis in range(3):
            pose[axis] += shortening * gradient[axis]
        if stride + turn < SETTLED:
            return


@helper
def _own(frame: Array, background: Array, x: float, y: float, opacity: float) -> Colour:
    """Subtract from the frame the share of the background that shows through."""
    shown, through = sample(frame, x, y), 1 - opacity
    behind = sample(background, x, y) if opacity < OPAQUE else (0.0, 0.0, 0.0)
    return shown[0] - through * behind[0], shown[1] - through * behind[1], shown[2] - through * behind[2]


@helper
def _solve(matrix: Array, vector: Array) -> None:
    """Solve a positive definite system in place, by Gauss-Jordan elimination."""
    for pivot in range(len(vector)):
        for row in range(len(vector)):
            factor = matrix[row, pivot] / matrix[pivot, pivot] if row != pivot else 0.0
            vector[row] -= factor * vector[pivot]
            for column in range(len(vector)):
                matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(len(vector)):
        vector[row] /= matrix[row, row]


@kernel
def assess(
    points: Points, contrast: float, frame: Array, background: Array, free: Array, pose: Array, colours: Array
) -> tuple[float, float, float, float]:
    """Give the four shares that `Sighting` names. Fill `colours` (2, C) with the frame's and the background's means."""
    misfit = under = outlined = inner = outer = whole = 0.0
    cosine, sine = math.cos(pose[2]), math.sin(pose[2])
    for index in range(len(points.offsets)):
        x, y = _turned(points, index, cosine, sine)
        x, y, opacity = x + pose[0], y + pose[1], points.opacities[index]
        weight, error, change, unlike = _free_at(free, x, y), 0.0, 0.0, 0.0
        in_frame, in_background = sample(frame, x, y), sample(background, x, y)
        for channel in range(frame.shape[2]):
            shown, behind = in_frame[channel], in_background[channel]
            error += (shown - (1 - opacity) * behind - opacity * points.colours[index, channel]) ** 2
            change += (shown - behind) ** 2
            unlike += (shown - points.colours[index, channel]) ** 2
            if opacity > 0.5:
                colours[0, channel] += weight * shown
                colours[1, channel] += weight * behind
        error, change = min(error / contrast, 1.0), min(change / contrast, 1.0)
        if opacity > 0.5:
            misfit, under, inner, whole = misfit + weight * error, under + weight * change, inner + weight, whole + 1
        elif opacity == 0:
            outlined, outer = outlined + weight * min(unlike / contrast, 1.0), outer + weight
    colours /= max(inner, 1)
    return (inner - misfit) / max(inner, 1), under / max(inner, 1), outlined / max(outer, 1), inner / max(whole, 1)


@kernel
def claim(opacity: Array, pose: Array, free: Array) -> None:
    """Mark the pixels that a template with these opacities (S, S, 1) covers."""
    middle, cosine, sine = (len(opacity) - 1) / 2, math.cos(pose[2]), math.sin(pose[2])
    for row in range(max(int(pose[1] - middle), 0), min(int(pose[1] + middle) + 2, free.shape[0])):
        for column in range(max(int(pose[0] - middle), 0), min(int(pose[0] + middle) + 2, free.shape[1])):
            x, y = column - pose[0], row - pose[1]
            if sample(opacity, middle + cosine * x + sine * y, middle - sine * x + cosine * y)[0] > CLAIMED:
                free[row, column] = 0


@kernel
def resample(image: Array, pose: Array, out: Array) -> None:
    """Fill a uint8 image (h, w, C) with what lies around `pose` in a frame."""
    cosine, sine = math.cos(pose[2]), math.sin(pose[2])
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            across, down = column - (out.shape[1] - 1) / 2, row - (out.shape[0] - 1) / 2
            x, y = pose[0] + cosine * across - sine * down, pose[1] + sine * across + cosine * down
            colour = sample(image, x, y)
            for channel in range(out.shape[2]):
                out[row, column, channel] = colour[channel] + 0.5
