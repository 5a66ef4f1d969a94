"""The moments of each flat colour in a frame, and the poses that they give. It needs no background and no template.

A colour's row has its area, its centroid, and four harmonics, of which the k-th turns by exp(ikθ) with the body.
Places are complex numbers, in pixels from the top left corner.
"""

import cv2
import numpy as np

from stove_pl.perception.flat_colours import SAME, has_colour, unmixed

AREA, PLACE, HARMONICS = 0, 1, slice(2, 6)
ORDERS = np.arange(1, 5)
DISTINCT = 55  # grey levels between two colours of the palette; a nearer one is a body's rim
MOST_COLOURS = 12  # in the palette
FEWEST = 3  # flat pixels that show a colour, and steps that show a motion
CORE = np.ones((2, 2), np.uint8)  # the smallest flat part
RIM = np.ones((3, 3), np.uint8)  # grows a part by a pixel
FAINT = 2.0  # a harmonic of this size, over the square root of the area, is noise
ANGLES = np.linspace(-np.pi, np.pi, 48, endpoint=False)
SWAY = 0.25  # the share by which a body's area may differ from its usual one
RIGID = 0.6  # the share of its frames in which it must keep within that
SMALL = 0.2  # what has only this share of the largest mover's area may be a gauge,
RIGID_IF_SMALL = 0.95  # and must keep within it in this share of its frames
STILL = 0.05  # pixels that the centroid of a resting body moves in a step
TRAVEL = 0.15  # the share of its size by which a body must leave its mean place
AWAY = 0.1  # the share of its frames in which it must be so far away
PARTLY = 0.08  # a body whose area is off by this share is partly occluded
OCCLUDED_WEIGHT = 1e-3  # of such a body's pose


def palette_of(frame: np.ndarray) -> np.ndarray:
    """Give the flat colours (P, C) of a uint8 frame (H, W, C). The first is the most common one, the background's."""
    colours, counts = np.unique(frame[_is_flat(frame)], axis=0, return_counts=True)
    palette: list[np.ndarray] = []
    for colour in colours[np.argsort(-counts)][: np.count_nonzero(counts >= FEWEST)].astype(float):
        if all(np.linalg.norm(colour - other) > DISTINCT for other in palette):
            palette.append(colour)
    return np.array(palette[:MOST_COLOURS] or [frame[0, 0]], float)


def moments_of(frame: np.ndarray, palette: np.ndarray) -> np.ndarray:
    """Give each colour's row (P, 6). The background's has only an area: that of flat colours outside the palette."""
    rows, known = np.zeros((len(palette), 6), complex), has_colour(frame, palette[0])
    for index, row in enumerate(rows[1:], 1):
        places, shares = covered(frame, palette, index)
        known[places.imag.astype(int), places.real.astype(int)] = True
        if (area := shares.sum()) >= FEWEST:
            offsets = places - (centroid := shares @ places / area)
            squared = np.square(np.abs(offsets))
            harmonics = np.array([offsets * squared, offsets**2, offsets**3, offsets**4])
            row[:] = area, centroid, *(harmonics @ shares / (np.abs(harmonics) @ shares + 1e-9))
    rows[0, AREA] = np.count_nonzero(_is_flat(frame) & ~known)
    return rows


def covered(frame: np.ndarray, palette: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the pixels in and around a colour's flat parts, and the share of each that it covers.

    A pixel on an edge is a mixture with one other colour. Thin lines have no flat part, and so are left out.
    """
    is_own = has_colour(frame, palette[index])
    core = cv2.dilate(cv2.erode(is_own.view(np.uint8), CORE), CORE, anchor=(0, 0))
    rows, columns = np.divmod(np.flatnonzero(cv2.dilate(core, RIM, iterations=2)), frame.shape[1])
    shares, others = is_own[rows, columns].astype(float), np.delete(palette, index, axis=0)
    is_mixed = shares == 0
    shares[is_mixed] = unmixed(frame[rows[is_mixed], columns[is_mixed]], palette[index], others)
    return columns + 1j * rows + (0.5 + 0.5j), shares


def bodies_among(moments: np.ndarray, is_first: np.ndarray) -> tuple[np.ndarray, float]:
    """Choose the colours that are rigid and move, from rows (T, P, 6) of episodes that begin where `is_first`.

    Give also the area of all else that moves or appears, as a share of theirs.
    """
    areas, steps = moments[..., AREA].real, np.abs(np.diff(moments[..., PLACE], axis=0))[~is_first[1:]]
    usual = _usual(areas)
    steadiness = (np.abs(areas - usual) < SWAY * usual).sum(0) / (areas > 0).sum(0).clip(min=1)
    is_small = usual < SMALL * usual[1:].max(initial=0, where=np.median(steps, axis=0)[1:] > STILL)
    is_rigid = steadiness > np.where(is_small, RIGID_IF_SMALL, RIGID)
    # The centroid of a pattern on the ground moves too, but only while something covers a part of it.
    places = np.ma.array(moments[..., PLACE], mask=np.abs(areas - usual) > PARTLY * usual)
    travels = (np.abs(places - places.mean(0)) > TRAVEL * np.sqrt(usual)).mean(0).filled(0) > AWAY
    is_body = is_rigid & travels & (np.count_nonzero(steps > 4 * STILL, axis=0) >= FEWEST)
    is_other = ~is_rigid & (np.median(steps, axis=0) > STILL)
    is_body[0], is_other[0] = False, True
    return np.flatnonzero(is_body), float(areas.mean(0) @ is_other / max(usual @ is_body, 1))


def displaced(moments: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Give the colours that two frames' rows (P, 6) show alike, but in other places."""
    areas, distances = moments[:, AREA].real, np.abs(moments[:, PLACE] - other[:, PLACE])
    is_alike = np.abs(other[:, AREA].real - areas) < PARTLY * areas
    return np.flatnonzero(is_alike & (distances > TRAVEL * np.sqrt(areas)))


def references_of(moments: np.ndarray) -> np.ndarray:
    """Give each body's row (K, 6) at the angle 0, from rows (T, K, 6). Its area's tolerance stands for its place."""
    areas = moments[..., AREA].real
    deviations = np.abs(areas / (usual := _usual(areas)) - 1)
    references = moments[deviations.argmin(0), np.arange(moments.shape[1])]
    references[:, AREA], references[:, PLACE] = usual, np.clip(5 * np.quantile(deviations, 0.4, axis=0), PARTLY, SWAY)
    poses, weights = poses_of(moments, references)
    upright = moments[..., HARMONICS] * np.exp(-1j * ORDERS * poses[..., 2:])
    harmonics = (weights[..., None] * upright).sum(0) / weights.sum(0)[:, None]
    # The angle 0 is the one that it mostly has.
    harmonics *= np.exp(1j * ORDERS * np.angle((weights * np.exp(1j * poses[..., 2])).sum(0))[:, None])
    references[:, HARMONICS] = harmonics * (np.abs(harmonics) > FAINT / np.sqrt(usual[:, None]))
    return references


def poses_of(moments: np.ndarray, references: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the x, y and angle (..., K, 3) of bodies, and their weights (..., K). Of equal angles, take the least."""
    products = moments[..., HARMONICS] * references[:, HARMONICS].conj()
    scores = (products @ np.exp(-1j * ORDERS[:, None] * ANGLES)).real
    angles = ANGLES[(scores + (0.02 * scores.max(-1, keepdims=True) + 1e-9) * np.cos(ANGLES)).argmax(-1)]
    for _ in range(2):  # Newton's method
        turned = products * np.exp(-1j * ORDERS * angles[..., None])
        angles = angles + (turned.imag @ ORDERS) / (np.abs(turned) @ ORDERS**2 + 1e-12)
    areas, places = moments[..., AREA].real, moments[..., PLACE]
    is_whole = np.abs(areas / references[:, AREA].real - 1) < references[:, PLACE].real
    angles = angles * (areas > (1 - SWAY) * references[:, AREA].real)  # a part of it tells none
    weights = np.where(is_whole, 1.0, OCCLUDED_WEIGHT * (areas > 0))
    return np.stack([places.real, places.imag, angles], axis=-1), weights


def _usual(areas: np.ndarray) -> np.ndarray:
    """Give each colour's median area (P), in the frames that show it."""
    return np.ma.median(np.ma.masked_equal(areas, 0), axis=0).filled(0)


def _is_flat(frame: np.ndarray) -> np.ndarray:
    """Tell which pixels have the colour of three neighbours."""
    spread = cv2.morphologyEx(frame, cv2.MORPH_GRADIENT, CORE)
    return cv2.inRange(spread, (0,) * frame.shape[2], (SAME // 4,) * frame.shape[2]) > 0
