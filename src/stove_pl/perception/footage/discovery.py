"""Finding the kinds of objects in some takes, and the background without them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stove_pl.errors import StoveError
from stove_pl.perception.footage.averaging import averaged, empty_background, split_by_colour
from stove_pl.perception.footage.camera import Camera, refuse_panning
from stove_pl.perception.footage.choosing import Point, chosen, cut_at, kind_at
from stove_pl.perception.footage.following import follow
from stove_pl.perception.footage.patch import Patch
from stove_pl.perception.footage.path import Path
from stove_pl.perception.footage.resting import take_out_resting
from stove_pl.perception.footage.seeds import Seed, find_seeds

MOST_VALUES, MOST_FRAMES = 2**28, 1200  # that are looked at
MOST_KINDS = 12  # that move
RIGID = 0.75  # the mean match of a kind's objects


class NothingRigid(StoveError):
    """No object was found."""


@dataclass(frozen=True)
class Discovery:
    background: np.ndarray  # (H, W, C) float32
    kinds: list[Patch]
    anchors: np.ndarray  # (points, 3): the kind, x and y of each object that was pointed at
    paths: list[list[Path]]  # in each take that was looked at


def discover(takes: Sequence[np.ndarray], points: Sequence[Point] = (), empty: np.ndarray | None = None) -> Discovery:
    """In the first frames of uint8 takes (T, H, W, C). `empty` is the background, if it is known."""
    takes = _first_frames(takes)
    refuse_panning(takes)
    takes, background = _steadied(takes, empty)
    kinds, paths = _moving_kinds(takes, background)
    for ghosts in (True, False):
        background = empty_background(takes, paths) if empty is None else empty
        count = split_by_colour(takes, paths) if ghosts else len(kinds)
        by_kind = [[path for its in paths for path in its if path.kind == index] for index in range(count)]
        pictures = [(averaged(index, takes, paths, background), own) for index, own in enumerate(by_kind)]
        pictures = [(kind, own) for kind, own in pictures if kind and any(path.travels for path in own)]
        kinds = [kind for kind, _ in pictures if kind]
        if kinds and not ghosts and empty is None:
            grounds = [_grounds(own, background) for _, own in pictures]
            resting, background = take_out_resting(kinds, background, grounds)
            kinds += resting
        paths = [follow(take, background, kinds, ghosts) for take in takes]
    found = Discovery(background, kinds, np.zeros((0, 3)), paths)
    found = _pointed(found, takes, points) if points else found
    if not any(found.paths):
        raise NothingRigid(
            "no rigid object travels through the frames; give a part of the video in which one does, with --start "
            "and --length, or --crop to it if it is small, or --point at it"
        )
    return found


def _pointed(found: Discovery, takes: list[np.ndarray], points: Sequence[Point]) -> Discovery:
    """With the kinds at these points alone. One that was not found is cut from the frame."""
    background, kinds, anchors = found.background, [], []
    for point in points:
        if point.take >= len(takes) or point.frame >= len(takes[point.take]):
            raise StoveError(f"--point {point.name} is too late; give one of the first {sum(map(len, takes))} frames")
        if (known := kind_at(point, found.paths[point.take], background.shape[:2])) is None:
            kind, background = cut_at(point, takes[point.take][point.frame], background)
        else:
            kind = found.kinds[known]
        kinds += [kind] * (kind not in kinds)
        anchors.append([kinds.index(kind), *point.place])
    paths = [chosen(follow(take, background, kinds), np.array(anchors), len(points)) for take in takes]
    return Discovery(background, kinds, np.array(anchors), paths)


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


def _steadied(takes: list[np.ndarray], empty: np.ndarray | None) -> tuple[list[np.ndarray], np.ndarray]:
    """The median of shaken frames is blurred, but serves to steady them."""
    nothing: list[list[Path]] = [[] for _ in takes]
    blurred = empty_background(takes, nothing) if empty is None else empty
    steadied = [np.empty(take.shape, np.uint8) for take in takes]
    for take, out in zip(takes, steadied, strict=True):
        camera = Camera(blurred)
        for index, frame in enumerate(take):
            out[index] = camera.steadied(frame)
    return steadied, empty_background(steadied, nothing) if empty is None else empty


def _moving_kinds(takes: list[np.ndarray], background: np.ndarray) -> tuple[list[Patch], list[list[Path]]]:
    """The best seed becomes a kind, and then the best of those that no object of a known kind covers."""
    kinds: list[Patch] = []
    paths: list[list[Path]] = [[] for _ in takes]
    seeds, tries = find_seeds(takes, background), 0
    for seed in seeds:
        if tries == MOST_KINDS or _is_covered(seed, paths[seed.take], background.shape[:2]):
            continue
        found = [_both_ways(take, background, seed.patch, len(kinds)) for take in takes]
        tries = tries + 1
        if _travel_rigidly([path for its in found for path in its]):
            kinds.append(seed.patch)
            paths = [known + new for known, new in zip(paths, found, strict=True)]
    return kinds, paths


def _travel_rigidly(paths: list[Path]) -> bool:
    travelled = [path for path in paths if path.travels]
    return bool(travelled) and np.concatenate([path.matches for path in travelled]).mean() > RIGID


def _both_ways(take: np.ndarray, background: np.ndarray, patch: Patch, kind: int) -> list[Path]:
    """An object that rests at first is a ghost in the background, and is only found when time runs backwards."""
    forwards, backwards = (follow(frames, background, [patch], ghosts=True) for frames in (take, take[::-1]))
    for path in backwards:
        path.reverse(len(take) - 1 - path.first)
    for path in forwards + backwards:
        path.kind = kind
    return forwards + backwards


def _is_covered(seed: Seed, paths: list[Path], shape: tuple[int, ...]) -> bool:
    free, own = np.ones(shape, np.uint8), np.ones(shape, np.uint8)
    seed.patch.claim(own, seed.pose)
    for path in paths:
        if seed.frame in path.frames and path.matches[seed.frame - path.first] > 0.6:
            path.patch.claim(free, path.poses[seed.frame - path.first])
    return bool(free[own == 0].mean() < 0.6)


def _grounds(paths: list[Path], background: np.ndarray) -> np.ndarray:
    best = max(paths, key=lambda path: sum(path.matches))
    trusted = [path for path in paths if np.median(path.matches) > np.median(best.matches) - 0.1]
    places = np.array([pose[1::-1] for path in trusted for pose in path.poses[::4]])
    return background[*places.round().astype(int).clip(0, np.array(background.shape[:2]) - 1).T]
