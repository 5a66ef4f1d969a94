"""Sudden changes of velocity in tracks, and the collisions, walls and discs that they suggest."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stove_pl.physics.identification.windows import Impulses, Windows, in_a_row
from stove_pl.physics.laws import Law
from stove_pl.physics.terms.surfaces import normal_of

SUDDEN = 12.0  # deviations of the noise that an impulse must exceed; its own deviation is 2 of them
TOUCHING = 1.35  # sums of radii, within which an impulse is put down to the other object
ALIGNED = math.cos(math.radians(15))  # of an impulse with a surface's normal
TRESPASS = 0.003  # the share of positions that may lie behind a surface
PROPOSALS = 64  # walls, and as many discs, that each round of RANSAC draws
MOST_IMPULSES = 1500  # that are read
MOST_SURFACES = 12  # that are proposed
MOST_PLACES = 4000  # at which a surface is tested for trespass
MOST_RESTITUTION = 1.2  # that a fit starts from
CENTRAL = 0.8  # the least cosine between a collision's impulse and the line of centres


def find_impulses(tracks: Windows, noise: float) -> tuple[Impulses, np.ndarray]:
    """Find the impulses, and whether any object's acceleration (N, T) is disturbed in each frame.

    An impulse between two frames shows in both their second differences, and not in the median of those around them.
    """
    acceleration = np.diff(tracks.position, n=2, axis=1)
    around = sliding_window_view(np.pad(acceleration, [(0, 0), (3, 3), (0, 0), (0, 0)], "reflect"), 7, axis=1)
    steady = np.partition(around, 3, axis=-1)[..., 3]
    sudden = (acceleration - steady) * in_a_row(tracks.seen, 3)[..., None]
    limit = SUDDEN * noise + 0.7 * np.linalg.norm(steady, axis=-1)
    disturbed = np.pad((np.linalg.norm(sudden, axis=-1) > limit).any(-1), [(0, 0), (1, 1)])

    change = sudden[:, :-1] + sudden[:, 1:]
    size = np.linalg.norm(change, axis=-1)
    near = np.pad(size, [(0, 0), (1, 1), (0, 0)])
    peak = (size > limit[:, 1:]) & (size >= near[:, :-2]) & (size > near[:, 2:]) & in_a_row(tracks.seen, 4)
    clip, step, index = at = peak.nonzero()
    time = ((sudden[:, 1:][at] * change[at]).sum(-1) / size[at] ** 2).clip(0, 1)
    here = tracks.position[clip, step + 1, index]
    before = here - tracks.position[clip, step, index] + steady[at] * (0.5 + time[:, None])
    return Impulses(clip, step + 1, index, here + time[:, None] * before, before, change[at], time), disturbed


def propose_contacts(tracks: Windows, impulses: Impulses, noise: float) -> list[Law]:
    impulses = impulses[:: len(impulses) // MOST_IMPULSES + 1]
    if not len(impulses):
        return []
    collision, between = _collision(tracks, impulses)
    surfaces, restitutions = _surfaces(tracks, impulses[~between], noise)
    if not surfaces:
        return collision
    rebound = Law("rebound", "contact", {"restitution": float(np.median(restitutions)), "delay": 0.0}, ("delay",))
    return [*collision, rebound, *surfaces]


def _collision(tracks: Windows, impulses: Impulses) -> tuple[list[Law], np.ndarray]:
    """Propose a collision, if any impulses (E) came as another object was near, and say which did."""
    clip, every = impulses.clip, np.arange(len(impulses))
    last, now, following, later = (tracks.position[clip, impulses.frame + step] for step in (-1, 0, 1, 2))
    offset = impulses.place[:, None] - (now + impulses.time[:, None, None] * (now - last))
    gap = np.linalg.norm(offset, axis=-1) / (tracks.radius[clip] + tracks.radius[clip, impulses.index, None])
    gap[~(tracks.meets[clip, impulses.index] & tracks.seen[clip, impulses.frame])] = np.inf
    gap[every, impulses.index] = np.inf
    other = gap.argmin(1)
    offset, gap = offset[every, other], gap[every, other]
    between = (gap < TOUCHING) & ((offset * impulses.normal).sum(-1) > CENTRAL * np.linalg.norm(offset, axis=-1))
    if not between.any():
        return [], between
    closing, parting = (
        ((velocity[every, impulses.index] - velocity[every, other]) * impulses.normal).sum(-1)[between]
        for velocity in (last - now, later - following)
    )
    restitution = np.median(parting / closing.clip(min=1e-9)).clip(0, MOST_RESTITUTION)
    values = {"reach": float(np.median(gap[between])), "restitution": float(restitution), "delay": 0.0}
    return [Law("collision", "contact", values, ("delay",))], between


def _surfaces(tracks: Windows, impulses: Impulses, noise: float) -> tuple[list[Law], list[float]]:
    """Find walls and discs by sequential RANSAC (Fischler and Bolles, 1981), and the restitution of each inlier."""
    radii = np.broadcast_to(tracks.radius[:, None], tracks.weight.shape)[tracks.seen]
    stride = len(radii) // MOST_PLACES + 1
    visited, radii = tracks.position[tracks.seen][::stride], radii[::stride]
    speed = float(np.median(np.linalg.norm(impulses.before, axis=-1))) if len(impulses) else 0.0
    tolerance = 0.15 * float(np.median(radii)) + 0.3 * speed + 4 * noise
    impulses = impulses[(impulses.before * impulses.change).sum(-1) < 0]
    fewest, rng = 1 + len(impulses) // 100, np.random.default_rng(0)
    surfaces: list[Law] = []
    restitutions: list[float] = []

    while len(impulses) >= fewest and len(surfaces) < MOST_SURFACES:
        normal = impulses.normal
        touched = impulses.place - tracks.radius[impulses.clip, impulses.index, None] * normal
        proposals = [_wall(touched[[one]], normal[[one]]) for one in rng.permutation(len(impulses))[:PROPOSALS]]
        proposals += [_disc(touched[two], normal[two]) for two in rng.integers(len(impulses), size=(PROPOSALS, 2))]
        best, most = None, np.zeros(len(impulses), bool)
        for surface in proposals:
            for _ in range(2):
                if (on := _on(surface, touched, normal, tolerance)).sum() > most.sum() / 2:
                    surface = (_wall if surface.name == "wall" else _disc)(touched[on], normal[on])
            enough = on.sum() > most.sum() and (surface.name == "wall" or _is_round(surface, normal[on]))
            if enough and (_distance(surface, visited)[0] < radii - tolerance).mean() <= TRESPASS:
                best, most = surface, on
        if best is None or most.sum() < fewest:
            break
        surfaces.append(best)
        closing = -(impulses.before * normal).sum(-1)[most]
        restitutions += list((np.linalg.norm(impulses.change[most], axis=-1) / closing - 1).clip(0, MOST_RESTITUTION))
        impulses = impulses[np.abs(_distance(best, touched)[0]) > 2 * tolerance]
    return surfaces, restitutions


def _wall(touched: np.ndarray, normal: np.ndarray) -> Law:
    x, y = normal.mean(0)
    angle = math.atan2(y, x)
    return Law("wall", "contact", {"angle": angle, "offset": float(np.median(touched @ [x, y])) / math.hypot(x, y)})


def _disc(touched: np.ndarray, normal: np.ndarray) -> Law:
    """Fit touched = centre + radius × normal, by least squares."""
    turned = normal - normal.mean(0)
    radius = float((turned * touched).sum() / (np.square(turned).sum() + 1e-9))
    x, y = touched.mean(0) - radius * normal.mean(0)
    return Law("disc", "contact", {"x": float(x), "y": float(y), "radius": radius})


def _is_round(disc: Law, normal: np.ndarray) -> bool:
    """Tell whether its normals turn by more than a wall's may."""
    return disc.values["radius"] > 0 and len(normal) > 2 and float(np.linalg.norm(normal.mean(0))) < ALIGNED


def _distance(surface: Law, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure how far points (·, 2) lie in front of the surface, and give its normal there."""
    values = surface.values
    if surface.name == "wall":
        return points @ normal_of(surface) - values["offset"], normal_of(surface)
    offset = points - [values["x"], values["y"]]
    distance = np.hypot(*offset.T) + 1e-12
    return distance - values["radius"], offset / distance[:, None]


def _on(surface: Law, touched: np.ndarray, normal: np.ndarray, tolerance: float) -> np.ndarray:
    distance, own = _distance(surface, touched)
    return (np.abs(distance) < tolerance) & ((own * normal).sum(-1) > ALIGNED)
