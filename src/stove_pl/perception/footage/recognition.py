"""Finding objects of known kinds in a clip, as a trained model does. One frame is enough, and they need not move."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from stove_pl.perception.footage.association import associate, look_alike, reidentified
from stove_pl.perception.footage.evidence import Evidence, is_echo
from stove_pl.perception.footage.following import GLIMPSES, aligned, is_whole
from stove_pl.perception.footage.proposals import Proposer
from stove_pl.perception.footage.records import Record, of_kind, poses
from stove_pl.perception.footage.settings import Settings
from stove_pl.perception.footage.stabilising import Stabilised
from stove_pl.perception.footage.template import SearchImage, Template

ROOM = 1.5  # times the area of the objects known in a blob: halfway from one of them to two


def recognise(
    frames: Stabilised, background: np.ndarray, kinds: Sequence[Template], settings: Settings
) -> list[np.ndarray]:
    """Give the sightings of each object."""
    blobs, ground = Proposer(background, settings).propose(frames), background.astype(np.float32)
    paths = sorted(associate(blobs, blobs["quality"], settings), key=lambda path: -path["quality"].sum())
    hints = [of_kind(path, kind) for path in paths for kind in _kinds_on(path, frames, ground, kinds, settings)]
    found = [path for path in aligned(hints, frames, background, kinds, settings) if path["quality"].any()]
    weighed = [(path, Evidence.of(path, settings)) for path in reidentified(found, settings)]
    least = settings.weakest * max((evidence.credibility for _, evidence in weighed), default=0)
    found = [path for path, evidence in weighed if _convinces(path, evidence, least, len(frames), settings)]
    found.sort(key=lambda path: -path["match"].sum())
    return [path for n, path in enumerate(found) if not any(is_echo(path, other, settings) for other in found[:n])]


def _kinds_on(
    path: np.ndarray, frames: Stabilised, background: np.ndarray, kinds: Sequence[Template], settings: Settings
) -> list[int]:
    """Give the kinds that the best blobs of a path show: several, if objects touch."""
    shown: list[int] = []
    parts = np.array_split(path, min(len(path), GLIMPSES // 2))
    for blob in sorted((part[part["quality"].argmax()] for part in parts), key=lambda blob: -blob["quality"]):
        # A blob with room for more may hold an object that touches others in every frame, and so has no path.
        has_room = blob["radius"] ** 2 > ROOM * sum(kinds[n].radius ** 2 for n in shown)
        if has_room and blob["quality"] >= settings.vague:
            image = SearchImage.of(frames[blob["frame"]], background)
            shown += [n for n in _kinds_in(blob, image, kinds, settings) if n not in shown]
    return shown or _looking_like(path, kinds, settings)


def _kinds_in(blob: Record, image: SearchImage, kinds: Sequence[Template], settings: Settings) -> Iterator[int]:
    """Give the kinds of which a whole object lies at a blob, the best match first."""
    fitting = [n for n, kind in enumerate(kinds) if 1 / 2 < blob["radius"] / kind.radius < settings.slender]
    while sightings := {
        n: seen
        for n in fitting
        if is_whole(seen := kinds[n].search(image, poses(blob), blob["major"], math.pi), settings)
    }:
        # A small template fits into a large object, and not the other way round.
        best = max(sightings, key=lambda n: sightings[n].match + sightings[n].outlined / 4)
        kinds[best].claim(image.free, sightings[best].pose)
        fitting = [n for n in sightings if n != best]
        yield best


def _looking_like(path: np.ndarray, kinds: Sequence[Template], settings: Settings) -> list[int]:
    """Give a kind that has the size and colour of a path that moves. One that tumbles or blurs matches no template."""
    if not Evidence.of(path, settings).is_object(settings):
        return []
    records = path[:1].repeat(len(kinds))
    records["radius"] = [kind.radius for kind in kinds]
    records["colour"] = [np.resize(kind.mean_colour, 3) for kind in kinds]
    return [index for index in range(len(kinds)) if look_alike(path, records[[index]], settings)][:1]


def _convinces(path: np.ndarray, evidence: Evidence, least: float, frames: int, settings: Settings) -> bool:
    """Tell whether a path is an object's.

    One that moves needs the `least` credibility. One that stays put, as a timer does, must match its template closely.
    """
    if len(path) <= settings.skipped and path["frame"][-1] < frames - 1:
        return False
    likeness, quality = (np.quantile(path[name], 0.75) for name in ("match", "quality"))
    if 1 - likeness < settings.close / 3:  # in a crowd, a blob is seldom one whole object
        return True
    if evidence.is_object(settings):
        is_credible = evidence.credibility > least or evidence.quality > settings.clear
        return is_credible and (quality > settings.fair or likeness > settings.alike)
    is_plain = likeness > settings.clear and quality > settings.sure
    return is_plain or (likeness > settings.alike and np.median(path["quality"]) > settings.vague)
