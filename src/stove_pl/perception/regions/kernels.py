"""The kernels of the tracker `regions`: connected components of one colour, and their greedy data association."""

import numpy as np

from stove_pl.numerics.kernels import Array, compiled, without_allocation

KIND, LOW, HIGH, COVERED_LOW, COVERED_HIGH, WIDTH = 0, 1, 3, 5, 7, 9  # a region's columns; each but KIND is x, then y
BACKGROUND, UNKNOWN = -1, -2  # labels beside the kinds
FAINT = 20.0  # levels of 255: a colour this near to another is the same
SOLID = 0.55  # the opacity from which a pixel belongs to a region
BRIDGED = 0.05  # of the longer side: two pieces are one region if something no wider than this lies across it
SYMMETRIC = 0.35  # pixels between a region's centroid and its box's centre
FREE = -1  # the slot of a region that is not followed
LATER = 1e4  # more than any distance
CUT = 0.2  # of the reach: a region that changes so much was cut or joined, so its step is no velocity
OVERLAPPING = 0.5  # of its half extent: how near to its expected place an object of another colour is the same one
BLEND_MISFIT = 0.03  # of its squared contrast, by which a pixel may miss a blend, beyond FAINT
OPAQUE = 0.85  # the opacity above which a pixel has a known colour, and is no new one


@compiled(fastmath=True)
def labelled(frame: Array, background: Array, palette: Array) -> tuple[Array, Array]:
    """Explain each pixel of (H, W, C) as `background + opacity (palette[kind] - background)`. Give both, (H, W)."""
    height, width, channels = frame.shape
    labels, opacity = np.empty((height, width), np.int8), np.empty((height, width), np.float32)
    last, kind, share = -1, BACKGROUND, 0.0
    for y in range(height):
        for x in range(width):
            code = 0
            for channel in range(channels):
                code = 256 * code + frame[y, x, channel]
            if code != last:
                last = code
                kind, share = _blend(frame[y, x], background, palette)
            labels[y, x], opacity[y, x] = kind, share
    return labels, opacity


@without_allocation
def _blend(pixel: Array, background: Array, palette: Array) -> tuple[int, float]:
    contrast = 0.0
    for channel in range(len(pixel)):
        contrast += (pixel[channel] - background[channel]) ** 2
    if contrast < FAINT**2:
        return BACKGROUND, 0.0
    best, best_share, least = UNKNOWN, 0.0, FAINT**2 + BLEND_MISFIT * contrast
    for kind in range(len(palette)):
        along, full = 0.0, 1e-9
        for channel in range(len(pixel)):
            along += (pixel[channel] - background[channel]) * (palette[kind, channel] - background[channel])
            full += (palette[kind, channel] - background[channel]) ** 2
        share = min(max(along / full, 0.0), 1.0)
        miss = contrast - 2 * share * along + share**2 * full + FAINT * (1 - share)  # among equals, the more opaque
        if miss < least:
            best, best_share, least = kind, share, miss
    return best, best_share


@compiled(fastmath=True)
def regions(labels: Array, opacity: Array) -> Array:
    """Give the regions (R, WIDTH) that are at least two pixels thick. Thinner lines belong to the scenery."""
    height, width = labels.shape
    waiting = np.zeros((height, width), np.bool_)
    for y in range(height - 1):
        for x in range(width - 1):
            kind = labels[y, x]
            if kind >= 0 and kind == labels[y, x + 1] == labels[y + 1, x] == labels[y + 1, x + 1]:
                faintest = min(opacity[y, x], opacity[y, x + 1], opacity[y + 1, x], opacity[y + 1, x + 1])
                if faintest > SOLID:
                    waiting[y, x] = waiting[y, x + 1] = waiting[y + 1, x] = waiting[y + 1, x + 1] = True
    found, pixels = [], np.empty((height * width, 2), np.int32)
    for y in range(height):
        for x in range(width):
            if waiting[y, x]:
                count = _fill(labels, waiting, x, y, pixels)
                found.append(_measured(labels, opacity, pixels[:count]))
    table = np.empty((len(found), WIDTH), np.float32)
    for index, region in enumerate(found):
        table[index] = region
    return table


@without_allocation
def _fill(labels: Array, waiting: Array, x: int, y: int, pixels: Array) -> int:
    """Flood-fill the region at (x, y) from `waiting` into `pixels`, and count them."""
    height, width = labels.shape
    kind, reach = labels[y, x], max(int(BRIDGED * max(height, width)), 1)
    pixels[0, 0], pixels[0, 1], waiting[y, x] = x, y, False
    done, count = 0, 1
    while done < count:
        for step_x, step_y in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            x, y = pixels[done, 0], pixels[done, 1]
            for distance in range(reach):
                x, y = x + step_x, y + step_y
                if not (0 <= x < width and 0 <= y < height) or labels[y, x] == BACKGROUND:
                    break
                if labels[y, x] == kind:
                    if waiting[y, x]:
                        pixels[count, 0], pixels[count, 1], waiting[y, x] = x, y, False
                        count += 1
                        break
                    if distance == 0:
                        break
        done += 1
    return count


@compiled(fastmath=True)
def _measured(labels: Array, opacity: Array, pixels: Array) -> Array:
    region = np.empty(WIDTH, np.float32)
    region[KIND] = kind = labels[pixels[0, 1], pixels[0, 0]]
    left, right, top, bottom = pixels[:, 0].min(), pixels[:, 0].max(), pixels[:, 1].min(), pixels[:, 1].max()
    region[LOW], region[COVERED_LOW] = _edge(labels, opacity, pixels, 0, left, -1)
    region[HIGH], region[COVERED_HIGH] = _edge(labels, opacity, pixels, 0, right, 1)
    region[LOW + 1], region[COVERED_LOW + 1] = _edge(labels, opacity, pixels, 1, top, -1)
    region[HIGH + 1], region[COVERED_HIGH + 1] = _edge(labels, opacity, pixels, 1, bottom, 1)

    if (region[LOW:COVERED_LOW] % 1 == 0).all():  # hard edges, which are exact
        return region
    mass, moment_x, moment_y = 0.0, 0.0, 0.0
    for y in range(max(top - 1, 0), min(bottom + 2, labels.shape[0])):
        for x in range(max(left - 1, 0), min(right + 2, labels.shape[1])):
            weight = opacity[y, x] * (labels[y, x] == kind)
            mass, moment_x, moment_y = mass + weight, moment_x + weight * (x + 0.5), moment_y + weight * (y + 0.5)
    # The centroid is the more precise, but it is the box's centre only in a symmetric region that nothing occludes.
    for axis, centroid in enumerate((moment_x / mass, moment_y / mass)):
        shift = centroid - (region[LOW + axis] + region[HIGH + axis]) / 2
        if abs(shift) < SYMMETRIC:
            region[LOW + axis] += shift
            region[HIGH + axis] += shift
    return region


@without_allocation
def _edge(labels: Array, opacity: Array, pixels: Array, axis: int, last: int, outward: int) -> tuple[float, bool]:
    """Find where the opacity falls to a half beyond the `last` pixels along an axis, and whether that is occluded."""
    height, width = labels.shape
    beyond, covered, count = 0.0, 0, 0
    for index in range(len(pixels)):
        if pixels[index, axis] != last:
            continue
        x, y = pixels[index, 0], pixels[index, 1]
        next_x, next_y = x + outward * (axis == 0), y + outward * (axis == 1)
        inner, outer = opacity[y, x], 0.0
        if not (0 <= next_x < width and 0 <= next_y < height):
            covered += 1
        elif labels[next_y, next_x] == labels[y, x]:
            outer = opacity[next_y, next_x]
        else:
            covered += labels[next_y, next_x] != BACKGROUND
        beyond += inner + outer - 0.5
        count += 1
    return last + 0.5 + outward * beyond / count, 2 * covered > count


@compiled()
def new_colour(frame: Array, labels: Array, opacity: Array) -> tuple[int, int]:
    """Find a pixel (y, x) of a flat patch whose colour the palette lacks, or give (-1, -1).

    A colour that is a blend of known ones must fill 3 × 3 pixels, since edges have such colours. Any other, 2 × 2.
    """
    height, width = labels.shape
    for y in range(height - 1):
        for x in range(width - 1):
            if labels[y, x] == BACKGROUND or opacity[y, x] > OPAQUE:
                continue
            side = 2 if labels[y, x] == UNKNOWN else 3
            patch = frame[y : y + side, x : x + side]
            if patch.shape[:2] == (side, side) and (patch == frame[y, x]).all():
                return y, x
    return -1, -1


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
