"""A user's corrections: anchors, which are places that an object's path must pass at some frames."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stove_pl.errors import StoveError
from stove_pl.perception.footage.association import associate, reidentified
from stove_pl.perception.footage.averaging import first_template
from stove_pl.perception.footage.discovery import Discovery
from stove_pl.perception.footage.following import aligned
from stove_pl.perception.footage.records import RECORD, covers, joined, kind_of, of_kind, velocities
from stove_pl.perception.footage.resting import cut_at
from stove_pl.perception.footage.settings import Settings
from stove_pl.perception.footage.template import SearchImage

NO_PATH = np.zeros(0, RECORD)


class Anchor(NamedTuple):
    """An anchor says where an object is in one frame."""

    number: int  # of its object
    frame: int
    place: np.ndarray  # x and y, in that frame as it was filmed
    name: str  # as the user gave it


def pointed(found: Discovery, points: Sequence[Anchor], settings: Settings) -> Discovery:
    """Keep only the objects at these points, in their order. One that was not found is sought there."""
    paths: list[np.ndarray] = []
    for point in (_stabilised(point, found) for point in points):
        if (holder := _holder(dict(enumerate(found.paths)), point, found)) is None:
            found, path = _sought(found, point, NO_PATH, settings)
            found, holder = replace(found, paths=[*found.paths, path]), len(found.paths)
        if all(path is not found.paths[holder] for path in paths):
            paths.append(found.paths[holder])
    return replace(found, paths=paths)


def corrected(found: Discovery, anchors: Sequence[Anchor], settings: Settings) -> tuple[Discovery, list[int]]:
    """Make each path pass its anchors, and give the objects' numbers. Those of `found` count from 0."""
    paths = dict(enumerate(found.paths))
    settled: dict[int | None, int] = {}  # the frame of each object's last anchor
    for anchor in sorted((_stabilised(anchor, found) for anchor in anchors), key=lambda anchor: anchor.frame):
        number, own = anchor.number, paths.get(anchor.number, NO_PATH)
        holder = _holder(paths, anchor, found)
        since = max(settled.get(number, -1), settled.get(holder, -1))
        if holder is not None and holder != number and since < anchor.frame:
            other = paths[holder]
            cut = _parting(own, other, since, anchor.frame, settings)
            paths[number], paths[holder] = _spliced(own, other, cut), _spliced(other, own, cut)
        elif holder != number:
            found, new = _sought(found, anchor, own, settings)
            cut = _parting(own, new, settled.get(number, -1), anchor.frame, settings)
            cut = anchor.frame - 1 if len(new) == 1 and len(own) else cut
            later = own[(own["frame"] > new["frame"][-1]) & (cut >= 0 or len(new) == 1)]
            paths[number] = joined([_spliced(own, new, cut), later])
        settled[number], paths[number] = anchor.frame, _pinned(paths[number], anchor)
    numbers = sorted(number for number, path in paths.items() if len(path))
    return replace(found, paths=[paths[number] for number in numbers]), numbers


def _pinned(path: np.ndarray, anchor: Anchor) -> np.ndarray:
    """Move a path onto its anchor, unless that is merely a less precise click on the object's centre."""
    path, at = path.copy(), path["frame"].searchsorted(anchor.frame)
    if math.dist(path["place"][at], anchor.place) > max(path["radius"][at] / 4, 1):
        path["place"][at], path["match"][at] = anchor.place, 0
    return path


def _stabilised(anchor: Anchor, found: Discovery) -> Anchor:
    """Move an anchor from the frame as it was filmed into the stabilised one."""
    return anchor._replace(place=anchor.place - found.frames.shake(np.array([anchor.frame]), anchor.place[None])[0])


def _holder(paths: dict[int, np.ndarray], anchor: Anchor, found: Discovery) -> int | None:
    """Give the number of the nearest object that covers an anchor, if any does."""
    apart = {}
    for number, path in paths.items():
        for sighting in path[path["frame"] == anchor.frame]:
            if found.kinds[sighting["kind"]].covers(anchor.place - sighting["place"], sighting["angle"]):
                apart[number] = math.dist(anchor.place, sighting["place"])
    return min(apart, key=apart.__getitem__, default=None)


def _spliced(before: np.ndarray, after: np.ndarray, cut: int) -> np.ndarray:
    return joined([before[before["frame"] <= cut], after[after["frame"] > cut]])


def _parting(own: np.ndarray, other: np.ndarray, since: int, until: int, settings: Settings) -> int:
    """Give the frame after which an object went on as the path `other`: the last in which they met, or it was lost.

    If they never meet, it was that path all along, or since its last anchor. -1 is before all frames.
    """
    early = own[(own["frame"] >= max(since, other["frame"][0] - settings.patience)) & (own["frame"] < until)]
    if len(own) and until not in own["frame"] and len(early := own[own["frame"] < until]):
        return int(early["frame"][-1])
    if not len(early):
        return since if until in own["frame"] or not len(own) else max(since, other["frame"][0] - 1, 0)
    theirs = np.stack([np.interp(early["frame"], other["frame"], axis) for axis in other["place"].T], axis=1)
    reach = early["radius"] + other["radius"].mean() + np.linalg.norm(velocities(early), axis=1)
    apart = np.linalg.norm(early["place"] - theirs, axis=1) / reach
    if not len(meetings := np.flatnonzero(apart < settings.search)):
        return since
    last = meetings[-1]
    while last > 0 and apart[last - 1] < apart[last]:
        last -= 1
    return int(early["frame"][last])


def _sought(found: Discovery, anchor: Anchor, own: np.ndarray, settings: Settings) -> tuple[Discovery, np.ndarray]:
    """Find the path through an anchor that no object covers. `own` is the path that its object has so far."""
    mark = np.zeros(1, RECORD)
    mark["frame"], mark["place"], mark["kind"], mark["contrast"] = anchor.frame, anchor.place, len(found.kinds), 1
    frame, background, template = found.frames[anchor.frame], found.background, None
    if len(own):
        mark["kind"], known = kind_of(own), found.kinds[kind_of(own)]
        mark["radius"] = mark["major"] = mark["minor"] = known.radius
        image = SearchImage.of(frame, background.astype(np.float32))
        seen = known.search(image, np.append(anchor.place, 0), known.radius, math.pi)
        template = known if seen.match > settings.sure and seen.outlined > settings.stands_out else None
    hint = _blobs_through(found, anchor, settings)
    if template is None and len(hint):
        template = first_template(hint, found.frames, background, settings)
    elif template is None and len(own):  # the object is occluded, and the user knows where
        return found, mark
    elif template is None:
        if (cut := cut_at(anchor.place, frame, background, settings)) is None:
            raise StoveError(
                f"no object stands out at {anchor.name}; point at the middle of one, in a frame that shows it"
            )
        template, pose, background = cut
        mark["place"], mark["radius"], mark["major"] = pose[:2], template.radius, template.radius
    found = replace(found, background=background, kinds=[*found.kinds, template])
    hints = [of_kind(hint if len(hint) else mark, len(found.kinds) - 1)]
    paths = dict(enumerate(reidentified(aligned(hints, found.frames, background, found.kinds, settings), settings)))
    holder = _holder(paths, anchor, found)
    return found, hints[0] if holder is None else paths[holder]


def _blobs_through(found: Discovery, anchor: Anchor, settings: Settings) -> np.ndarray:
    """Give the best path through a blob at the anchor, of blobs that belong to no object."""
    blobs, is_free = found.blobs, np.ones(len(found.blobs), bool)
    for path in found.paths:
        nearest = path[path["frame"].searchsorted(blobs["frame"]).clip(max=len(path) - 1)]
        is_near = np.linalg.norm(nearest["place"] - blobs["place"], axis=1) < nearest["radius"]
        is_free &= ~(is_near & (nearest["frame"] == blobs["frame"]))
    blobs = blobs[is_free]
    there = [index for index in np.flatnonzero(blobs["frame"] == anchor.frame) if covers(blobs[index], anchor.place)]
    if not there:
        return NO_PATH
    off_centre = np.linalg.norm(blobs["place"][there] - anchor.place, axis=1) / (blobs["major"][there] + 1)
    best = there[(blobs["quality"][there] - off_centre / 2).argmax()]
    merits = blobs["quality"].copy()
    merits[best] = len(found.frames) + settings.birth  # more than any path could gain without it
    paths = associate(blobs, merits, settings)
    return next(path for path in paths if (path == blobs[best]).any())
