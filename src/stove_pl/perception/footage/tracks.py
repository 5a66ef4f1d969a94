"""From an object's sightings to its track: a pose in every frame that it is there, with a deviation and any doubts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from stove_pl.numerics.noise import jitter
from stove_pl.perception.footage.association import look_alike
from stove_pl.perception.footage.evidence import Evidence
from stove_pl.perception.footage.records import distances, kind_of, together, velocities
from stove_pl.perception.footage.settings import Settings
from stove_pl.perception.footage.template import Template

LEAST_JITTER = 0.02  # pixels
LEAST_VISIBLE = 0.25  # the visible share below which a position's deviation grows no further
DRIFT = 0.25  # radii a frame, by which the deviation of an object that is not seen grows


@dataclass(frozen=True, eq=False)
class Track:
    """A track is one object's pose in each of the N frames that it is there."""

    kind: int
    template: Template
    frames: np.ndarray  # (N)
    poses: np.ndarray  # (N, 3); the angle is 0 unless the template turns
    match: np.ndarray  # (N): 0 where its template was not found
    visible: np.ndarray  # (N): 0 where it was not seen, and is interpolated

    @classmethod
    def of(
        cls, path: np.ndarray, kinds: Sequence[Template], takes: np.ndarray, shape: Sequence[int], settings: Settings
    ) -> Self:
        """Bridge a path's gaps, unless they are long, span two `takes` (T), or the object has left the frame."""
        kind, seen, at_border = kind_of(path), path["frame"], is_at_border(path, shape)
        steps = np.diff(seen)
        has_left = at_border[1:] & at_border[:-1] & (steps > settings.skipped + 1)
        is_bridged = (steps <= settings.patience) & (np.diff(takes[seen]) == 0) & ~has_left
        frames = np.arange(seen[0], seen[-1] + 1)
        before = seen.searchsorted(frames, "right") - 1
        keeps = (frames == seen[before]) | np.append(is_bridged, False)[before]
        frames, before = frames[keeps], before[keeps]
        poses = np.stack([np.interp(frames, seen, axis) for axis in (*path["place"].T, 0 * seen)], axis=1)
        if kinds[kind].turns and len(turned := path[(path["kind"] == kind) & (path["match"] > 0)]):
            poses[:, 2] = np.interp(frames, turned["frame"], np.unwrap(turned["angle"]))
        match, visible = (path[name][before] * (frames == seen[before]) for name in ("match", "visible"))
        return cls(kind, kinds[kind], frames, poses, match, visible)

    def deviations(self, noise: float, settings: Settings) -> np.ndarray:
        """Give the deviation (N) of each position, where `noise` is that of one in plain view. Both are in pixels."""
        unseen = ndimage.distance_transform_edt(self.visible == 0).clip(max=settings.patience)
        is_rough = (self.visible > 0) & (self.match < settings.sure)
        return noise / self.visible.clip(min=LEAST_VISIBLE) + DRIFT * self.template.radius * (unseen + is_rough / 2)


def noise_of(tracks: Sequence[Track]) -> float:
    """Give the deviation of a position in plain view, in pixels."""
    return max(jitter([track.poses[:, :2] for track in tracks]), LEAST_JITTER)


def is_at_border(path: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Tell of each record whether the object could be crossing the border of frames (H, W, ...) in the next."""
    inward = np.minimum(path["place"], np.subtract(shape[1::-1], path["place"]))
    return (inward < 2 * (path["radius"][:, None] + np.abs(velocities(path)))).any(1)


class Doubt(NamedTuple):
    """A doubt says why a track may be wrong in some frames."""

    own: int  # the index of the object
    frames: np.ndarray
    reason: str  # it completes "Object 0 ...", and has {} for the number of any other object
    other: int = -1


def doubts(
    paths: Sequence[np.ndarray], tracks: Sequence[Track], takes: np.ndarray, shape: Sequence[int], settings: Settings
) -> Iterator[Doubt]:
    """Say where tracks may be wrong."""
    for index, (path, track) in enumerate(zip(paths, tracks, strict=True)):
        is_last = np.diff(track.frames, append=len(takes) + 1) > 1
        ends = track.frames[is_last & (np.diff(takes, append=-1) == 0)[track.frames]]
        is_weak = 0 < Evidence.of(path, settings).quality < settings.fair
        is_rough = (track.visible > 0) & (track.match < settings.sure)
        found = {
            "is not seen, so its place is interpolated": track.frames[track.visible == 0],
            "matches its template poorly, so its place is rough": track.frames[is_rough],
            "is lost within the picture": np.setdiff1d(ends, path["frame"][is_at_border(path, shape)]),
            "barely stands out, so it may be no object": track.frames if is_weak else ends[:0],
        }
        yield from (Doubt(index, frames, reason) for reason, frames in found.items() if len(frames))
    for index, other in combinations(range(len(paths)), 2):
        ours, theirs = together(paths[index], paths[other])
        reach = ours["radius"] + theirs["radius"]
        if len(ours) and look_alike(paths[index], paths[other], settings):
            closing = np.linalg.norm(velocities(ours) - velocities(theirs), axis=1)
            # Slow objects that touch cannot change places, but those that overlap or are fast can.
            is_ambiguous = distances(ours, theirs) < np.maximum(closing, settings.clear * reach)
            if is_ambiguous.any():
                reason = "may be swapped with object {}, which looks alike"
                yield Doubt(index, ours["frame"][is_ambiguous], reason, other)
