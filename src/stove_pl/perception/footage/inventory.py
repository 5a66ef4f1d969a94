"""What a model keeps of a discovery: the background, and one template for each kind of object."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stove_pl.perception.footage.anchors import Anchor, pointed
from stove_pl.perception.footage.discovery import Discovery, NothingMoves
from stove_pl.perception.footage.records import Record, joined, kind_of, poses
from stove_pl.perception.footage.resting import take_out_resting
from stove_pl.perception.footage.settings import Settings
from stove_pl.perception.footage.template import RIM, SearchImage, Template
from stove_pl.perception.footage.tracks import Track, noise_of


@dataclass(frozen=True)
class Inventory:
    """An inventory is what a model needs to find the same objects in other clips."""

    background: np.ndarray  # (H, W, C) uint8
    kinds: list[Template]
    points: np.ndarray  # (points, 3): the kind, x and y of each object that was pointed at
    objects: int  # at most so many were there at once
    noise: float  # the deviation of a position in plain view, in pixels


def inventory(found: Discovery, takes: np.ndarray, points: Sequence[Anchor], settings: Settings) -> Inventory:
    """Take stock. Unless the user points at some, twins of the moving objects that rest are objects too."""
    found = pointed(found, points, settings) if points else found
    if not found.paths:
        raise NothingMoves
    kinds: list[Template] = []
    own_kinds = []
    for path in found.paths:
        twins = (index for index, kind in enumerate(kinds) if _stands_for(kind, path, found, settings))
        own_kinds.append(next(twins, len(kinds)))
        if own_kinds[-1] == len(kinds):
            kinds.append(found.kinds[kind_of(path)])
    background, resting, places = found.background, 0, np.zeros((0, 3))
    if points:
        nearest = [_pointed_record(path, points) for path in found.paths]
        places = np.column_stack([own_kinds, [record["place"] for record in nearest]])
    else:
        by_kind = [
            joined([found.paths[n] for n in np.flatnonzero(np.equal(own_kinds, kind))]) for kind in range(len(kinds))
        ]
        grounds = [np.unique(own["behind"].round(), axis=0)[:, : background.shape[2]] for own in by_kind]
        new, background, resting = take_out_resting(kinds, background, grounds, settings)
        kinds += new
    tracks = [Track.of(path, found.kinds, takes, background.shape, settings) for path in found.paths]
    at_once = int(np.bincount(joined(found.paths)["frame"]).max())
    return Inventory(background, kinds, places, at_once + resting, noise_of(tracks))


def _pointed_record(path: np.ndarray, points: Sequence[Anchor]) -> Record:
    """Give a path's record in the first point's frame that it has, or else the one nearest to the first point's."""
    frame = min((point.frame for point in points), key=lambda frame: frame not in path["frame"])
    return path[np.abs(path["frame"] - frame).argmin()]


def _stands_for(kind: Template, path: np.ndarray, found: Discovery, settings: Settings) -> bool:
    """Tell whether a template matches the object on a path nearly as well as its own does."""
    usual = path[path["match"].argsort()[len(path) * 3 // 4]]
    if abs(math.log(kind.radius / usual["radius"])) > settings.size_change:
        return False
    image = SearchImage.of(found.frames[usual["frame"]], found.background.astype(np.float32))
    needed = (1 + settings.alike) / 2 * max(usual["match"], settings.sure)
    return kind.search(image, poses(usual), RIM, math.pi).match > needed
