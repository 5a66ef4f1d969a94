"""Which paths are objects, by the evidence of their whole lives."""

import math
from typing import NamedTuple, Self

import numpy as np

from stove_pl.perception.footage.association import look_alike, reidentified
from stove_pl.perception.footage.records import distances, together, velocities
from stove_pl.perception.footage.settings import Settings


class Evidence(NamedTuple):
    """Evidence is gathered along the way, so that neither a long rest nor a flicker in one place adds any."""

    quality: float  # of its blobs, from 0 to 1
    smoothness: float  # of its motion, from 0 to 1
    travel: float  # pixels of smooth motion, up to the extent of the path
    radius: float

    @classmethod
    def of(cls, path: np.ndarray, settings: Settings) -> Self:
        radius = float(np.median(path["radius"]))
        at = waypoints(path, 2 + radius / 4)
        if len(at) < 3:
            return cls(0, 0, 0, radius)
        chords, frames = np.diff(path["place"][at], axis=0), np.diff(path["frame"][at])
        is_seen = np.maximum.reduceat(np.diff(path["frame"][: at[-1] + 1]), at[:-1]) <= settings.skipped + 1
        quality = np.add.reduceat(path["quality"][: at[-1]], at[:-1]) / np.diff(at)
        lengths, velocity = np.linalg.norm(chords, axis=1) * is_seen * (quality > 0), chords / frames[:, None]
        speeds = np.linalg.norm(velocity, axis=1)
        steadiness = 1 - np.linalg.norm(np.diff(velocity, axis=0), axis=1) / (speeds[1:] + speeds[:-1])
        smooth = np.minimum(lengths[1:], lengths[:-1]) * steadiness**2
        if (way := float(smooth.sum())) == 0:
            return cls(0, 0, 0, radius)
        extent = float(np.linalg.norm(np.ptp(path["place"], axis=0)))
        return cls(smooth @ np.minimum(quality[1:], quality[:-1]) / way, way / lengths.sum(), min(way, extent), radius)

    def is_object(self, settings: Settings) -> bool:
        return self.quality > settings.vague and self.travel > self.radius / 2

    @property
    def credibility(self) -> float:
        return self.quality**2 * self.smoothness

    @property
    def weight(self) -> float:
        return self.credibility * math.sqrt(self.travel)


def waypoints(path: np.ndarray, spacing: float) -> np.ndarray:
    """Choose the indices of records that are each at least so many pixels from the one before."""
    kept, places = [0], path["place"].tolist()
    for index, place in enumerate(places):
        if math.dist(place, places[kept[-1]]) > spacing:
            kept.append(index)
    return np.array(kept)


def objects_among(paths: list[np.ndarray], settings: Settings) -> list[np.ndarray]:
    """Join the credible paths into objects, and give those that the evidence bears out, the strongest first."""
    found = [Evidence.of(path, settings) for path in paths]
    best = max(found, key=lambda own: own.weight, default=Evidence(0, 0, 0, 0))
    credible = [
        path
        for path, own in zip(paths, found, strict=True)
        if own.credibility > settings.weakest * best.credibility
        or own.quality > settings.clear
        or (path["kind"][0] >= 0 and path["quality"].any())
    ]
    weighed = [(path, Evidence.of(path, settings)) for path in reidentified(credible, settings)]
    weighed = [(path, own) for path, own in weighed if own.is_object(settings)]
    weighed.sort(key=lambda entry: -entry[1].weight)
    objects: list[np.ndarray] = []
    for path, own in weighed:
        is_twin = any(look_alike(path, other, settings) for other in objects)
        # Any two of these make it an object, however little it travels beside the best one.
        signs = [is_twin, own.quality > settings.clear, own.smoothness > settings.vague]
        is_plain = own.quality > settings.fair and sum(signs) >= 2
        is_strong = is_plain or own.weight > settings.weakest * weighed[0][1].weight
        if is_strong and not any(_is_part(path, other) or is_echo(path, other, settings) for other in objects):
            objects.append(path)
    return objects


def _is_part(path: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether a path keeps within the outline of a stronger one for most of its way."""
    own, its = _on_the_way(path, other)
    return len(own) > 0 and bool(np.median(distances(own, its) / (own["major"] + its["major"])) < 1)


def _on_the_way(path: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give both paths' records along the first one's way, or none unless the other is there for most of that."""
    own, its = together(way := path[waypoints(path, 2)], other)
    return (own, its) if len(own) >= max(len(way) / 2, 3) else (own[:0], its[:0])


def is_echo(path: np.ndarray, other: np.ndarray, settings: Settings) -> bool:
    """Tell whether a path is a stronger one's shadow or reflection: faint or grey, and in step with it."""
    own, its = _on_the_way(path, other)
    if not len(own):
        return False
    colour, behind = np.median([own["colour"], own["behind"]], axis=1)
    our_change, their_change = (np.median(np.linalg.norm(of["colour"] - of["behind"], axis=1)) for of in (own, its))
    if min(our_change, their_change) < settings.faintest:  # a pattern that averages to the ground's colour is no echo
        return False
    faintness = our_change / their_change
    light = (colour + 1) / (behind + 1)
    is_shade = settings.shade < light.min() <= light.max() < 1 and np.ptp(light) < 1 - light.mean()
    is_soft = np.median(own["quality"]) < settings.clear or faintness < settings.clear
    if not ((is_shade and is_soft) or faintness < settings.shade):
        return False
    # A projection onto a wall or a floor is nearly linear, and does not swap left and right.
    ours, theirs = velocities(own), velocities(its)
    linear = np.linalg.lstsq(theirs, ours, rcond=None)[0]
    unexplained = np.linalg.norm(ours - theirs @ linear, axis=1).sum() / np.linalg.norm(ours, axis=1).sum()
    keeps_sides = (ours * theirs)[:, 0].sum() > -settings.in_step * np.abs(ours * theirs).sum()
    return bool(unexplained < settings.in_step and keeps_sides)
