"""The forces and links that the search tries, with values to start from."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np

from stove_pl.numerics.circles import centre_of_forces, fitted_circle
from stove_pl.physics.identification.windows import Windows, in_a_row
from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.terms.forces import Curve
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.term import Typical

CURVE_DEGREES = {"between": 7, "drag": 4}  # of the polynomial in each role
FIELD_DEGREES = {"few": 3, "many": 5}  # of the scene's polynomial, by the count of windows
RIGID = 0.025  # the most that a link's length may scatter, as a share of it
BENT = 0.3  # and as a share of how much the path scatters about its best straight line
FEWEST_FRAMES = 12  # of a path that may show a link
PROPOSALS = 6  # circles that are tried for each kind, or pair of kinds
MOST_CLIPS = 64  # in which links are sought
LEAST_CHARGE = 0.01  # of the first kind, as a share of all charges' norm, since the others are stated as its multiples


class Candidates:
    """These are the forces of the `library` that are worth trying on some tracks."""

    def __init__(self, tracks: Windows, library: Collection[str]) -> None:
        self.library, self.kinds = library, int(tracks.kind.max()) + 1
        self.places = tracks.position[tracks.moving]
        first, second = np.triu_indices(tracks.kind.shape[1], 1)
        apart = np.linalg.norm(tracks.position[:, :, first] - tracks.position[:, :, second], axis=-1)
        both = tracks.seen[..., first] & tracks.seen[..., second]
        self.distances = apart[both & (tracks.moving[..., first] | tracks.moving[..., second])]
        self.speeds = np.linalg.norm(np.diff(tracks.position, axis=1), axis=-1)[in_a_row(tracks.moving, 2)]
        self.anchor = _anchor(tracks)

    @property
    def roles(self) -> list[str]:
        return ["between", "scene", "drag"] if len(self.distances) else ["scene", "drag"]

    def named(self, role: str) -> Iterator[Law]:
        """Give the library's forces in a role, the simplest first."""
        spread = float(np.sqrt(self.places.var(0).sum())) + 1e-9
        anchor = dict(zip("xy", self.anchor.tolist(), strict=True))
        typical = Typical(self._scales(role), anchor, spread, float(np.median(self.speeds)) + 1e-9)
        terms = [term for term in TERMS.values() if term.name in self.library and role in term.roles]
        for strengths in self._strengths(role):
            yield from filter(None, (term.candidate(role, strengths, typical) for term in terms))

    def unnamed(self, role: str, laws: Laws, few: bool) -> Law:
        """Give a polynomial, which can be any smooth force in this role. It depends on the kinds as `laws` do there."""
        if role == "scene":
            degree = FIELD_DEGREES["few" if few else "many"]
            x, y = self.places.mean(0).tolist()
            frame = {"x": x, "y": y, "unit": float(np.abs(self.places - [x, y]).max()) + 1e-9, "degree": degree}
            powers = [(i, j) for i, j in product(range(degree + 1), repeat=2) if i + j <= degree]
            weights = {f"{axis}:{i}:{j}": 0.0 for axis in range(2) for i, j in powers}
            following = {"follow": 0.0} if len(self.distances) else {}
            return Law("field", role, frame | weights | following, tuple(frame))
        strengths = next((law.strengths(self.kinds) for law in laws.in_role(role)), np.ones((self.kinds, self.kinds)))
        strengths = strengths / (np.abs(strengths).max() + 1e-30)
        pairs = combinations_with_replacement(range(self.kinds), 2)
        held = {f"strength:{a}:{b}": float(strengths[a, b]) for a, b in pairs} | self._scales(role)
        return Law("curve", role, held | {f"chebyshev:{n}": 0.0 for n in range(CURVE_DEGREES[role] + 1)}, tuple(held))

    def masses(self) -> list[Law]:
        values = {f"log_mass:{kind}": 0.0 for kind in range(1, self.kinds)}
        return [Law("masses", "masses", values)] if values and "masses" in self.library else []

    def rescaled(self, law: Law) -> Law:
        """Give a law the range of distances from where its anchor has come to lie."""
        if not (law.role == "scene" and isinstance(TERMS[law.name], Curve)):
            return law
        distances = np.linalg.norm(self.places - [law.values["x"], law.values["y"]], axis=1) / law.values["unit"]
        least = float(distances.min()) if law.values["least"] else 0.0
        return law.with_values({"least": least, "most": float(distances.max())})

    def _strengths(self, role: str) -> Iterator[dict[str, float]]:
        yield {"strength": 0.0}
        if self.kinds > 1:
            pairs = combinations_with_replacement(range(self.kinds), 2)
            yield {f"strength:{a}:{b}": 0.0 for a, b in pairs if a == b or role == "between"}

    def _scales(self, role: str) -> dict[str, float]:
        x = {"between": self.distances, "drag": self.speeds}.get(role)
        x = np.linalg.norm(self.places - self.anchor, axis=1) if x is None else x
        unit = float(np.median(x)) + 1e-9
        least, most = (np.quantile(x, [0.0005, 0.9995]) / unit).tolist()
        return {"unit": unit, "least": max(least, 0.02), "most": max(most, 1.1)}


def simpler(law: Law, kinds: int) -> Iterator[Law]:
    """Give the same law with fewer free values."""
    for name, parameter in TERMS[law.name].parameters.items():
        if parameter.preferred is not None and name in law.values and name not in law.pinned:
            yield law.pinning({name: parameter.preferred})
    if law.role == "between" and law.is_named and "strength" not in law.values:
        # Strengths that are products of charges are a matrix of rank one.
        sizes, vectors = np.linalg.eigh(law.strengths(kinds))
        size = sizes[np.abs(sizes).argmax()]
        vector = vectors[:, np.abs(sizes).argmax()]
        if abs(vector[0]) > LEAST_CHARGE:
            others = {name: value for name, value in law.values.items() if not name.startswith("strength:")}
            charges = {f"charge:{kind}": float(vector[kind] / vector[0]) for kind in range(1, kinds)}
            yield replace(law, values={"strength": float(size * vector[0] ** 2)} | charges | others)


def _anchor(tracks: Windows) -> np.ndarray:
    """Find the point toward which the objects accelerate."""
    usable = in_a_row(tracks.moving, 5)
    place = tracks.position[:, 2:-2][usable]
    if not len(place):
        return np.zeros(2)
    acceleration = (tracks.position[:, 4:] + tracks.position[:, :-4])[usable] - 2 * place
    return centre_of_forces(place, acceleration)


def propose_links(tracks: Windows, noise: float) -> list[Law]:
    tracks, links = tracks[:MOST_CLIPS], []
    moving = tracks.moving
    kinds = range(tracks.kind.max() + 1)
    objects = tracks.kind.shape[1]
    for kind in kinds:
        members = zip(*(tracks.kind == kind).nonzero(), strict=True)
        paths = [tracks.position[clip, moving[clip, :, index], index] for clip, index in members]
        for (x, y), length in _circles(paths, noise, len(tracks), anchored=True):
            links.append(Law("link", "link", {"x": float(x), "y": float(y), "length": length}, kinds=(kind,)))
    for first, second in combinations_with_replacement(kinds, 2):
        paired = (tracks.kind == first)[:, :, None] & (tracks.kind == second)[:, None]
        paired &= np.tri(objects, k=-1, dtype=bool) | (first != second)
        offsets = [
            (tracks.position[clip, :, i] - tracks.position[clip, :, j])[moving[clip, :, i] & moving[clip, :, j]]
            for clip, i, j in zip(*paired.nonzero(), strict=True)
        ]
        for _, length in _circles(offsets, noise, len(tracks), anchored=False):
            links.append(Law("link", "link", {"length": length}, kinds=(first, second)))
    return links


def _circles(paths: list[np.ndarray], noise: float, clips: int, anchored: bool) -> list[tuple[np.ndarray, float]]:
    """Find the circles on which a path (·, 2) lies in most clips. If not `anchored`, their centre is 0."""
    paths = sorted((path for path in paths if len(path) >= FEWEST_FRAMES), key=_bend, reverse=True)
    circles = []
    for _ in range(PROPOSALS):
        if not paths:
            break
        centre, radius = fitted_circle(paths[0], anchored)
        on = [_scatter(path, centre, radius) < RIGID * radius for path in paths]
        if on[0] and 2 * sum(on) >= clips:
            points = np.concatenate([path for path, lies in zip(paths, on, strict=True) if lies])
            centre, radius = fitted_circle(points, anchored)
            if max(_scatter(points, centre, radius), 3 * noise) < BENT * _bend(paths[0]):
                circles.append((centre, radius))
        paths = [path for path, lies in zip(paths[1:], on[1:], strict=True) if not (on[0] and lies)]
    return circles


def _scatter(points: np.ndarray, centre: np.ndarray, radius: float) -> float:
    return float(np.sqrt(np.square(np.linalg.norm(points - centre, axis=1) - radius).mean()))


def _bend(points: np.ndarray) -> float:
    """Measure how much points scatter about their best straight line."""
    return float(np.sqrt(np.linalg.eigvalsh(np.cov(points.T))[0].clip(min=0)))
