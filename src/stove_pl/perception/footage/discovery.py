"""Finding the kinds of objects in some takes, those that a user points at, and the background without them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from stove_pl.errors import StoveError
from stove_pl.perception.footage.averaging import averaged, empty_background, filled, split_by_colour
from stove_pl.perception.footage.following import Track, follow
from stove_pl.perception.footage.proposals import FAINTEST, LARGEST, Proposal, bodies, propose_templates
from stove_pl.perception.footage.resting import take_out_resting
from stove_pl.perception.footage.stabilising import Stabiliser, refuse_panning
from stove_pl.perception.footage.template import Template

MOST_VALUES, MOST_FRAMES = 2**28, 1200  # that are looked at
MOST_KINDS = 12  # that move
RIGID = 0.75  # the mean match of a kind's objects
MOST_POINTS = 32


class Click(NamedTuple):
    take: int
    frame: int
    place: np.ndarray  # x and y
    name: str  # as the user gave it


class NothingRigid(StoveError):
    """No object was found."""


@dataclass(frozen=True)
class FootageModel:
    background: np.ndarray  # (H, W, C) float32
    kinds: list[Template]
    anchors: np.ndarray  # (points, 3): the kind, x and y of each object that was pointed at
    tracks: list[list[Track]]  # in each take that was looked at


def discover(
    takes: Sequence[np.ndarray], points: Sequence[Click] = (), empty: np.ndarray | None = None
) -> FootageModel:
    """Search the first frames of uint8 takes (T, H, W, C). `empty` is the background, if it is known."""
    takes = _first_frames(takes)
    refuse_panning(takes)
    takes, background = _stabilised(takes, empty)
    kinds, tracks = _moving_kinds(takes, background)
    for ghosts in (True, False):
        background = empty_background(takes, tracks) if empty is None else empty
        count = split_by_colour(takes, tracks) if ghosts else len(kinds)
        by_kind = [[track for its in tracks for track in its if track.kind == index] for index in range(count)]
        averages = [(averaged(index, takes, tracks, background), own) for index, own in enumerate(by_kind)]
        averages = [(kind, own) for kind, own in averages if kind and any(track.travels for track in own)]
        kinds = [kind for kind, _ in averages if kind]
        if kinds and not ghosts and empty is None:
            grounds = [_grounds(own, background) for _, own in averages]
            resting, background = take_out_resting(kinds, background, grounds)
            kinds += resting
        tracks = [follow(take, background, kinds, ghosts) for take in takes]
    found = FootageModel(background, kinds, np.zeros((0, 3)), tracks)
    found = _pointed(found, takes, points) if points else found
    if not any(found.tracks):
        raise NothingRigid(
            "no rigid object travels through the frames; give a part of the video in which one does, with --start "
            "and --length, or --crop to it if it is small, or --point at it"
        )
    return found


def _pointed(found: FootageModel, takes: list[np.ndarray], points: Sequence[Click]) -> FootageModel:
    """Keep only the kinds at these points. One that was not found is cut from the frame."""
    background, kinds, anchors = found.background, [], []
    for point in points:
        if point.take >= len(takes) or point.frame >= len(takes[point.take]):
            raise StoveError(f"--point {point.name} is too late; give one of the first {sum(map(len, takes))} frames")
        if (known := kind_at(point, found.tracks[point.take], background.shape[:2])) is None:
            kind, background = cut_at(point, takes[point.take][point.frame], background)
        else:
            kind = found.kinds[known]
        kinds += [kind] * (kind not in kinds)
        anchors.append([kinds.index(kind), *point.place])
    tracks = [chosen(follow(take, background, kinds), np.array(anchors), len(points)) for take in takes]
    return FootageModel(background, kinds, np.array(anchors), tracks)


def _first_frames(takes: Sequence[np.ndarray]) -> list[np.ndarray]:
    chosen = []
    left = min(MOST_FRAMES, MOST_VALUES // math.prod(takes[0].shape[1:]))
    for take in takes:
        if min(left, len(take)) > 3:
            chosen.append(np.asarray(take[:left]))
            left -= len(chosen[-1])
    if not chosen:
        raise StoveError("no take has four frames in a row; give a longer video, or pass --keep all")
    return chosen


def _stabilised(takes: list[np.ndarray], empty: np.ndarray | None) -> tuple[list[np.ndarray], np.ndarray]:
    """Stabilise the takes. The median of shaken frames is blurred, but serves as the reference."""
    nothing: list[list[Track]] = [[] for _ in takes]
    blurred = empty_background(takes, nothing) if empty is None else empty
    stabilised = [np.empty(take.shape, np.uint8) for take in takes]
    for take, out in zip(takes, stabilised, strict=True):
        stabiliser = Stabiliser(blurred)
        for index, frame in enumerate(take):
            out[index] = stabiliser.stabilised(frame)
    return stabilised, empty_background(stabilised, nothing) if empty is None else empty


def _moving_kinds(takes: list[np.ndarray], background: np.ndarray) -> tuple[list[Template], list[list[Track]]]:
    """Make a kind of the best proposal, and then of the best of those that no object of a known kind covers."""
    kinds: list[Template] = []
    tracks: list[list[Track]] = [[] for _ in takes]
    proposals, tries = propose_templates(takes, background), 0
    for proposal in proposals:
        if tries == MOST_KINDS or _is_covered(proposal, tracks[proposal.take], background.shape[:2]):
            continue
        found = [_both_ways(take, background, proposal.template, len(kinds)) for take in takes]
        tries = tries + 1
        if _travel_rigidly([track for its in found for track in its]):
            kinds.append(proposal.template)
            tracks = [known + new for known, new in zip(tracks, found, strict=True)]
    return kinds, tracks


def _travel_rigidly(tracks: list[Track]) -> bool:
    travelled = [track for track in tracks if track.travels]
    return bool(travelled) and np.concatenate([track.matches for track in travelled]).mean() > RIGID


def _both_ways(take: np.ndarray, background: np.ndarray, template: Template, kind: int) -> list[Track]:
    """Follow a template both ways in time, since an object that rests at first is a ghost in the background."""
    forwards, backwards = (follow(frames, background, [template], ghosts=True) for frames in (take, take[::-1]))
    for track in backwards:
        track.reverse(len(take) - 1 - track.first)
    for track in forwards + backwards:
        track.kind = kind
    return forwards + backwards


def _is_covered(proposal: Proposal, tracks: list[Track], shape: tuple[int, ...]) -> bool:
    free, own = np.ones(shape, np.uint8), np.ones(shape, np.uint8)
    proposal.template.claim(own, proposal.pose)
    for track in tracks:
        if proposal.frame in track.frames and track.matches[proposal.frame - track.first] > 0.6:
            track.template.claim(free, track.poses[proposal.frame - track.first])
    return bool(free[own == 0].mean() < 0.6)


def _grounds(tracks: list[Track], background: np.ndarray) -> np.ndarray:
    best = max(tracks, key=lambda track: sum(track.matches))
    trusted = [track for track in tracks if np.median(track.matches) > np.median(best.matches) - 0.1]
    places = np.array([pose[1::-1] for track in trusted for pose in track.poses[::4]])
    return background[*places.round().astype(int).clip(0, np.array(background.shape[:2]) - 1).T]


def chosen(tracks: Sequence[Track], anchors: np.ndarray, most: int) -> list[Track]:
    """Keep at most `most` at a time. A kind with `anchors` (kind, x, y) keeps the nearest track for each."""

    def rank(track: Track) -> float:
        places = np.array(track.poses)[:, :2]
        own = anchors[anchors[:, 0] == track.kind, 1:]
        if len(own):
            return float(np.linalg.norm(places[:, None] - own, axis=-1).min())
        return -float(np.ptp(places, axis=0).max() + track.template.radius) * sum(track.matches)

    kinds = max((track.kind for track in tracks), default=0) + 1
    frames = max((track.frames.stop for track in tracks), default=0)
    kept, counts = set(), np.zeros((kinds, frames))
    for track in sorted(tracks, key=rank):
        during = counts[:, track.first : track.frames.stop]
        allowed = np.sum(anchors[:, 0] == track.kind) or most
        if during.sum(0).max() < most and during[track.kind].max() < allowed:
            during[track.kind] += 1
            kept.add(track)
    return [track for track in tracks if track in kept]


def kind_at(point: Click, tracks: Sequence[Track], shape: tuple[int, ...]) -> int | None:
    """Give the kind of the object that covers the point, if one does."""
    for track in tracks:
        if point.frame in track.frames:
            free = np.ones(shape, np.uint8)
            track.template.claim(free, track.poses[point.frame - track.first])
            if ndimage.minimum_filter(free, 3)[*point.place[::-1].round().astype(int)] == 0:
                return track.kind
    return None


def cut_at(point: Click, frame: np.ndarray, background: np.ndarray) -> tuple[Template, np.ndarray]:
    """Cut a template of what stands out at the point, or else rests there. Also gives the background without it."""
    at = tuple(point.place[::-1].round().astype(int))
    colours = ndimage.uniform_filter(frame.astype(float), (3, 3, 1))
    difference = np.linalg.norm(colours - background, axis=-1)
    rests = difference[at] < 2 * FAINTEST
    if rests:
        unlike = np.linalg.norm(colours - colours[at], axis=-1)
        marked = unlike < 0.5 * np.median(unlike)
    else:
        marked = difference > 0.4 * difference[at]
    labels, _ = ndimage.label(marked)
    masks = [mask for mask in bodies(marked & (labels == labels[at])) if mask[at] and mask.mean() < LARGEST]
    if not masks:
        raise StoveError(
            f"no object stands out at --point {point.name}; point at the middle of one, in a frame that shows it"
        )
    if rests:
        background = filled(background, ndimage.binary_dilation(masks[0], iterations=2))
    return Template.cut(frame, background, masks[0])[0], background
