"""Distances that stay the same in tracks, and the rigid links that they suggest."""

from itertools import combinations_with_replacement

import numpy as np

from stove_pl.physics.identification.windows import Windows
from stove_pl.physics.laws import Law

RIGID = 0.025  # the most that a link's length may scatter, as a share of it
BENT = 0.3  # and as a share of how much the path scatters about its best straight line
FEWEST_FRAMES, SEEDS, MOST_CLIPS = 12, 6, 64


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
    """The centres and radii of those on which a path (·, 2) lies in most clips. If not `anchored`, the centre is 0."""
    paths = sorted((path for path in paths if len(path) >= FEWEST_FRAMES), key=_bend, reverse=True)
    circles = []
    for _ in range(SEEDS):
        if not paths:
            break
        centre, radius = _circle(paths[0], anchored)
        on = [_scatter(path, centre, radius) < RIGID * radius for path in paths]
        if on[0] and 2 * sum(on) >= clips:
            points = np.concatenate([path for path, lies in zip(paths, on, strict=True) if lies])
            centre, radius = _circle(points, anchored)
            if max(_scatter(points, centre, radius), 3 * noise) < BENT * _bend(paths[0]):
                circles.append((centre, radius))
        paths = [path for path, lies in zip(paths[1:], on[1:], strict=True) if not (on[0] and lies)]
    return circles


def _circle(points: np.ndarray, anchored: bool) -> tuple[np.ndarray, float]:
    """|p|² = 2 centre · p + constant is linear. On a short arc that is biased, so Gauss-Newton steps follow."""
    centre, ones = np.zeros(2), np.ones(len(points))
    if anchored:
        centre = np.linalg.lstsq(np.column_stack([2 * points, ones]), np.square(points).sum(1), rcond=None)[0][:2]
        for _ in range(5):
            distance = np.linalg.norm(points - centre, axis=1) + 1e-12
            jacobian = np.column_stack([(points - centre) / distance[:, None], ones])
            centre = centre + np.linalg.lstsq(jacobian, distance, rcond=None)[0][:2]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


def _scatter(points: np.ndarray, centre: np.ndarray, radius: float) -> float:
    return float(np.sqrt(np.square(np.linalg.norm(points - centre, axis=1) - radius).mean()))


def _bend(points: np.ndarray) -> float:
    """How much points scatter about their best straight line."""
    return float(np.sqrt(np.linalg.eigvalsh(np.cov(points.T))[0].clip(min=0)))
