"""The outlines of rigid bodies, and tracing them in an image to a fraction of a pixel.

Lengths are in pixels. In arrays, a point is the complex number x + iy, so that turning it is a multiplication.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import Self

import numpy as np
import shapely
from contourpy import contour_generator

Point = tuple[float, float]

STRAIGHT = 0.8  # pixels by which a contour may leave an edge
ROUNDED = 1.2  # pixels at each end of an edge, over which an image rounds a corner
ROUND_PIXELS = 0.12  # a disc's contour leaves its circle by less than so many pixels,
ROUND_SHARE = 0.025  # plus this share of the radius
CONVEX = 1.02  # an outline is convex if its hull has no more than so many times its area
ALIKE = 0.95  # of its area, that an outline must share with itself once it is turned by a symmetry
CONVEX_UNION = 1.002  # as CONVEX, for two pieces that are joined
MOST_SYMMETRY = 8  # the highest order that is tried
PARALLEL = 0.05  # the sine of the angle below which two lines do not cross


def as_complex(points: object) -> np.ndarray:
    """Convert points (..., 2) to complex numbers (...)."""
    return np.asarray(points, float) @ (1, 1j)


def as_pairs(points: np.ndarray | complex) -> np.ndarray:
    """Convert complex numbers (...) to points (..., 2)."""
    return np.stack([np.real(points), np.imag(points)], axis=-1)


@dataclass(frozen=True)
class Outline:
    """An outline is a polygon with these corners, or else a disc about the origin."""

    corners: tuple[Point, ...] = ()
    radius: float = 0.0

    @classmethod
    def of(cls, polygon: shapely.Polygon) -> Self:
        """Take a polygon's corners, in the order that turns from x toward y."""
        return cls(tuple(shapely.orient_polygons(polygon).exterior.coords)[:-1])

    @cached_property
    def polygon(self) -> shapely.Polygon:
        return shapely.Polygon(self.corners) if self.corners else shapely.Point(0, 0).buffer(self.radius, quad_segs=16)

    @cached_property
    def ring(self) -> np.ndarray:
        """Give the corners as complex numbers, with the first one again at the end."""
        return as_complex(shapely.orient_polygons(self.polygon).exterior.coords)

    @property
    def reach(self) -> float:
        """Give the distance from the origin to its furthest point."""
        return float(np.abs(self.ring).max())

    @cached_property
    def centroid(self) -> complex:
        return complex(*self.polygon.centroid.coords[0])

    @cached_property
    def gyration(self) -> float:
        """Give the moment of inertia of a unit mass that is spread evenly over it, about its centroid."""
        one, other = self.ring[:-1] - self.centroid, self.ring[1:] - self.centroid
        products = one.conj() * other
        return float(np.average(abs(one) ** 2 + products.real + abs(other) ** 2, weights=products.imag)) / 6

    @cached_property
    def symmetry(self) -> int:
        """Count the turns within a full one that leave a polygon as it is."""
        turned = {order: self.placed(0, 2 * math.pi / order) for order in range(2, MOST_SYMMETRY + 1)}
        shared = {order: (own & self.polygon).area / self.polygon.area for order, own in turned.items()}
        return max((order for order in shared if shared[order] > ALIKE), default=1)

    def scaled(self, factor: float) -> Self:
        return type(self)(tuple((factor * x, factor * y) for x, y in self.corners), factor * self.radius)

    def placed(self, place: complex, angle: float = 0.0) -> shapely.Polygon:
        """Give its polygon, turned about the origin and then moved to a place."""
        return shapely.Polygon(as_pairs(place + np.exp(1j * angle) * self.ring))


def contours(coverage: np.ndarray) -> list[np.ndarray]:
    """Give the closed lines on which an image (H, W) is one half, by marching squares, from its top left corner."""
    lines = contour_generator(z=np.pad(coverage.astype(float), 1)).lines(0.5)
    return [as_complex(line) - (0.5 + 0.5j) for line in lines]


def traced(coverage: np.ndarray, tolerance: float = STRAIGHT) -> tuple[Outline, complex]:
    """Give the outline of the largest shape in an image (H, W) from 0 to 1, about its centroid, and that place."""
    contour = max(contours(coverage), key=len)
    rough = shapely.Polygon(as_pairs(contour))
    centre, radius = complex(*rough.centroid.coords[0]), math.sqrt(rough.area / math.pi)
    if np.abs(contour - centre).std() < ROUND_PIXELS * tolerance / STRAIGHT + ROUND_SHARE * radius:
        return Outline(radius=radius), centre
    polygon = sharpened(contour, tolerance)
    centre = complex(*polygon.centroid.coords[0])
    return Outline.of(Outline.of(polygon).placed(-centre)), centre


def traced_about_middle(opacity: np.ndarray) -> Outline:
    """Give the outline in a square template (S, S), about its middle. A disc stays about its own centre."""
    outline, centroid = traced(opacity)
    return Outline.of(outline.placed(centroid - len(opacity) * (0.5 + 0.5j))) if outline.corners else outline


def sharpened(contour: np.ndarray, tolerance: float = STRAIGHT) -> shapely.Polygon:
    """Fit a polygon to a closed contour: cut it into edges (Douglas and Peucker, 1973), and meet their lines."""
    points = np.roll(contour[:-1], -int(np.abs(contour[:-1] - contour.mean()).argmax()))
    points = np.append(points, points[0])
    simple = shapely.LineString(as_pairs(points)).simplify(tolerance, preserve_topology=False)
    cuts = [*np.abs(as_complex(simple.coords)[:-1, None] - points[:-1]).argmin(1), len(points) - 1]
    edges = [points[first : last + 1] for first, last in pairwise(cuts)]
    while len(edges) > 3 and (needless := _needless(edges, tolerance)) is not None:
        edges = needless
    corners = [_corner(edges[index - 1], edge) for index, edge in enumerate(edges)]
    polygon = shapely.Polygon(as_pairs(np.array(corners))) if len(corners) > 2 else shapely.Polygon()
    return polygon if polygon.is_valid and polygon.area else shapely.MultiPoint(as_pairs(contour)).convex_hull


def _needless(edges: list[np.ndarray], tolerance: float) -> list[np.ndarray] | None:
    """Give the edges with one less, if one only cuts a corner or goes on straight from the last."""
    for index in np.argsort([abs(edge[-1] - edge[0]) for edge in edges]):
        before, own, after, *rest = edges[index - 1 :] + edges[: index - 1]
        is_short = abs(own[-1] - own[0]) < 3 * ROUNDED
        if is_short and (corner := _crossing(before, after)) and np.abs(own - corner).min() < 1.5 * ROUNDED:
            return [before, after, *rest]
        middle, along = _line(both := np.append(before, own))
        if np.abs(((_inner(both) - middle) / along).imag).max() < tolerance:
            return [both, after, *rest]
    return None


def _inner(edge: np.ndarray) -> np.ndarray:
    """Give an edge without its rounded ends."""
    inner = edge[np.minimum(abs(edge - edge[0]), abs(edge - edge[-1])) > min(ROUNDED, abs(edge[-1] - edge[0]) / 4)]
    return inner if len(inner) > 1 else edge


def _line(edge: np.ndarray) -> tuple[complex, complex]:
    """Fit a line to an edge, by total least squares. Give a point and the direction."""
    inner = _inner(edge)
    return inner.mean(), np.exp(0.5j * np.angle(np.square(inner - inner.mean()).sum()))


def _crossing(one: np.ndarray, other: np.ndarray) -> complex | None:
    (here, along), (there, across) = _line(one), _line(other)
    sine = (across / along).imag
    return None if abs(sine) < PARALLEL else there - across * ((there - here) / along).imag / sine


def _corner(before: np.ndarray, after: np.ndarray) -> complex:
    rough, crossing = (before[-1] + after[0]) / 2, _crossing(before, after)
    return crossing if crossing and abs(crossing - rough) < 3 * ROUNDED else rough


def convex_pieces(polygon: shapely.Polygon) -> list[Outline]:
    """Cut a polygon into triangles, and join those while they stay convex (Hertel and Mehlhorn, 1983)."""
    if polygon.convex_hull.area <= CONVEX * polygon.area:
        return [Outline.of(polygon.convex_hull)]
    pieces = list(shapely.constrained_delaunay_triangles(polygon).geoms)
    while pair := next((pair for pair in combinations(pieces, 2) if _is_convex(*pair)), None):
        pieces = [*(piece for piece in pieces if piece not in pair), (pair[0] | pair[1]).convex_hull]
    return [Outline.of(piece) for piece in pieces]


def _is_convex(one: shapely.Polygon, other: shapely.Polygon) -> bool:
    return one.intersects(other) and (one | other).convex_hull.area <= CONVEX_UNION * (one.area + other.area)
