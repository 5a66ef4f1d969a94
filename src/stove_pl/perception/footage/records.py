"""The one record of a thing in a frame, be it a blob or a template's sighting. A path is an array of them."""

import math
from typing import Any

import numpy as np

Record = Any  # one element of a path
RECORD = np.dtype(
    [
        ("frame", "i8"),
        ("place", "f8", 2),  # x and y
        ("radius", "f8"),  # of the disc with its area
        ("major", "f8"),  # the half axes of the ellipse with its second moments
        ("minor", "f8"),
        ("axis", "f8"),  # the direction of the major one
        ("colour", "f8", 3),  # the frame's mean under it
        ("behind", "f8", 3),  # and the background's
        ("contrast", "f8"),  # its mean difference from the background, in grey levels
        ("quality", "f8"),  # from 0 to 1: how much its blob looks like one whole object; 0 if it has none
        # A template's sighting also has these:
        ("kind", "i8"),  # -1 for a blob
        ("angle", "f8"),
        ("match", "f8"),  # from 0 to 1; 0 if the template was not found, so that the place is the blob's
        ("visible", "f8"),  # the share of it that is within the frame, and behind no other object
    ]
)


def joined(paths: list[np.ndarray]) -> np.ndarray:
    """Put the records of some paths into one array, in the order of their frames."""
    records = np.concatenate([np.zeros(0, RECORD), *paths])
    return records[records["frame"].argsort(kind="stable")]


def poses(path: np.ndarray) -> np.ndarray:
    """Give the x, y and angle (..., 3) of some records."""
    return np.concatenate([path["place"], path["angle"][..., None]], axis=-1)


def velocities(path: np.ndarray) -> np.ndarray:
    """Give the velocity (N, 2) at each record of a path, by central differences."""
    return np.gradient(path["place"], path["frame"], axis=0) if len(path) > 1 else np.zeros((1, 2))


def kind_of(path: np.ndarray) -> int:
    """Give the kind whose template has matched the path most."""
    return int(np.bincount(path["kind"], path["match"] + 1e-9).argmax())


def together(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the records of two paths in the frames that both have."""
    _, ours, theirs = np.intersect1d(one["frame"], other["frame"], assume_unique=True, return_indices=True)
    return one[ours], other[theirs]


def distances(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Give the distances between the places of two arrays of records, pair by pair."""
    return np.linalg.norm(one["place"] - other["place"], axis=-1)


def covers(record: Record, place: np.ndarray) -> bool:
    """Tell whether a place lies within the circle around a record, give or take a pixel."""
    return math.dist(record["place"], place[:2]) < max(record["major"], record["radius"]) + 1


def of_kind(path: np.ndarray, kind: int) -> np.ndarray:
    """Give a copy of a path whose records all name this kind."""
    copy = path.copy()
    copy["kind"] = kind
    return copy
