"""Finding the objects that move in a clip, with no knowledge of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stove_pl.errors import StoveError
from stove_pl.perception.footage.association import associate
from stove_pl.perception.footage.averaging import averaged, first_template
from stove_pl.perception.footage.background import empty_background, first_background
from stove_pl.perception.footage.evidence import objects_among
from stove_pl.perception.footage.following import aligned
from stove_pl.perception.footage.proposals import Proposer
from stove_pl.perception.footage.records import joined, kind_of, of_kind
from stove_pl.perception.footage.settings import Settings
from stove_pl.perception.footage.stabilising import Stabilised, stabilised
from stove_pl.perception.footage.template import Template


class NothingMoves(StoveError):
    """No object was found."""

    def __init__(self) -> None:
        super().__init__(
            "no object travels through the frames; give a part of the video in which one does, with --start and "
            "--length, or --crop to it if it is small, or --point at it"
        )


@dataclass(frozen=True)
class Discovery:
    """A discovery is all that has been found in one clip."""

    frames: Stabilised
    background: np.ndarray  # (H, W, C) uint8, without the objects
    blobs: np.ndarray  # all that were proposed
    kinds: list[Template]
    paths: list[np.ndarray]  # the sightings of each object, the strongest first


def discover(frames: Sequence[np.ndarray], settings: Settings, empty: np.ndarray | None = None) -> Discovery:
    """Find the objects in uint8 frames (H, W, C). `empty` is the background, if it is known."""
    return decided(proposed(frames, settings, empty), settings, keeps_background=empty is not None)


def proposed(frames: Sequence[np.ndarray], settings: Settings, background: np.ndarray | None = None) -> Discovery:
    """Stabilise the frames and find their blobs. Nothing is an object yet."""
    background = first_background(frames, settings) if background is None else background
    steady = stabilised(frames, background, settings)
    return Discovery(steady, background, Proposer(background, settings).propose(steady), [], [])


def decided(found: Discovery, settings: Settings, keeps_background: bool = False) -> Discovery:
    """Decide over the whole clip which blobs are objects, and then align templates along their paths, twice."""
    steady, background, blobs = found.frames, found.background, found.blobs
    paths = objects_among(associate(blobs, blobs["quality"], settings), settings)

    def followed(kinds: list[Template]) -> list[np.ndarray]:
        hints = [of_kind(path, kind) for kind, path in enumerate(paths)]
        return objects_among(aligned(hints, steady, background, kinds, settings), settings)

    kinds = [first_template(path, steady, background, settings) for path in paths]
    paths = followed(kinds)
    # Now that the objects are known also where they rest, they can be taken out of the background.
    background = background if keeps_background else empty_background(steady, joined(paths), kinds, settings)
    kinds = [averaged(kinds[kind_of(path)], path, steady, background, settings) for path in paths]
    return Discovery(steady, background, blobs, kinds, followed(kinds))
