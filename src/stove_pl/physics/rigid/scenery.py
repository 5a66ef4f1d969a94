"""What never moves: read from the background, and solid where the tracks say so."""

import numpy as np
import shapely
from scipy import ndimage

from stove_pl.numerics.outlines import Outline, as_complex, contours, convex_pieces, sharpened
from stove_pl.physics.rigid.world import RigidWorld, Sightings

FAINTEST = 25.0  # grey levels by which scenery differs from the open background
BEYOND = 16  # pixels by which it is continued past the frame's edges, and that a wall there is thick
SMALLEST = 9  # pixels of area
TOUCH = 1.0  # pixels; a body that is nearer touches it
DEEP = 2.0  # pixels; a body that is further in passes through it
FEWEST_TOUCHES = 3  # sightings that show it to be solid
MOST_PASSING = 0.1  # the share of those that may pass through it
MOST_SIGHTINGS = 3000


def solid_scenery(world: RigidWorld, seen: Sightings, background: np.ndarray) -> tuple[Outline, ...]:
    """Give the parts of a background (H, W, C) in grey levels, and its edges, that bodies touch and do not enter."""
    sightings = np.argwhere(seen.weights > 0)
    clip, frame, slot = sightings[:: len(sightings) // MOST_SIGHTINGS + 1].T
    poses, (height, width) = seen.poses[clip, frame, slot], background.shape[:2]
    placed = zip(seen.kinds[clip, slot], as_complex(poses[:, :2]), poses[:, 2], strict=True)
    bodies = shapely.STRtree([world.outlines[kind].placed(place, angle) for kind, place, angle in placed])
    columns, rows = poses[:, :2].astype(int).clip(0, (width - 1, height - 1)).T
    contrast = np.linalg.norm(background - np.median(background[rows, columns], axis=0), axis=-1)
    coverage = contrast / np.maximum(ndimage.maximum_filter(contrast, 5), 2 * FAINTEST)

    def is_solid(region: shapely.Polygon, inner: shapely.Polygon) -> bool:
        touching, within = len(bodies.query(region, "dwithin", TOUCH)), len(bodies.query(inner, "intersects"))
        return touching >= FEWEST_TOUCHES and within <= MOST_PASSING * touching

    # A region too thin to have an inside is entered by any body that holds a part of its middle.
    proposals = regions_of(coverage) + walls(width, height)
    regions = [(own, own.buffer(-min(DEEP, own.area / own.length))) for own in proposals]
    return tuple(piece for region, inner in regions if is_solid(region, inner) for piece in convex_pieces(region))


def regions_of(coverage: np.ndarray, tolerance: float = 0.8) -> list[shapely.Polygon]:
    """Give the polygons, with their holes, that an image (H, W) from 0 to 1 shows."""
    whole = shapely.Polygon()
    for contour in contours(np.pad(coverage, BEYOND, "edge")):
        if len(contour) > SMALLEST:
            whole = whole ^ sharpened(contour - BEYOND * (1 + 1j), tolerance)
    return [part for part in shapely.get_parts(whole) if part.area > SMALLEST]


def walls(width: float, height: float) -> list[shapely.Polygon]:
    """Give the boxes beyond a frame's four edges. Those at its sides go on past its ends."""
    left, top, right, bottom = -BEYOND, -BEYOND, width + BEYOND, height + BEYOND
    boxes = (
        (left, -height, 0, 2 * height),
        (width, -height, right, 2 * height),
        (left, top, right, 0),
        (left, height, right, bottom),
    )
    return [shapely.box(*box) for box in boxes]
