"""Following templates from frame to frame, along the paths of blobs and on beyond them, both ways in time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stove_pl.perception.footage.association import associate
from stove_pl.perception.footage.records import RECORD, Record, covers, joined, kind_of, poses, velocities
from stove_pl.perception.footage.settings import Settings
from stove_pl.perception.footage.stabilising import Stabilised
from stove_pl.perception.footage.template import SearchImage, Sighting, Template
from stove_pl.runtime.frames import frame_by_frame

GLIMPSES = 8  # frames, spread over the clip


@dataclass
class Lead:
    """A lead says where to look for an object next. It has no identity: association decides that afterwards."""

    kind: int
    pose: np.ndarray
    velocity: np.ndarray  # (3)
    match: float = 0.0  # when a blob last bore it out
    missed: int = 0  # frames since it was last seen


class Follower:
    """A follower finds sightings in two sweeps: forwards, and then backwards from where each began."""

    def __init__(
        self, frames: Stabilised, background: np.ndarray, kinds: Sequence[Template], settings: Settings
    ) -> None:
        self.frames, self.background, self.kinds, self.settings = frames, background.astype(np.float32), kinds, settings
        self.found: dict[int, list[Record]] = defaultdict(list)

    def follow(self, paths: list[np.ndarray]) -> np.ndarray:
        """Give the sightings of the objects on these paths, whose records name their kinds."""
        # By frame and place. A blob has several leads if its path touches objects of other kinds.
        hints: dict[int, dict[bytes, tuple[Record, list[Lead]]]] = defaultdict(dict)
        for path in paths:
            kind = kind_of(path)
            for record, pose, velocity in zip(path, poses(path), velocities(path), strict=True):
                lead = Lead(kind, pose * (1, 1, self.kinds[kind].turns), np.append(velocity, 0))
                hints[record["frame"]].setdefault(record["place"].tobytes(), (record, []))[1].append(lead)
        births: dict[int, list[Lead]] = {}
        leads: list[Lead] = []
        for index in frame_by_frame(range(len(self.frames)), "aligning", len(self.frames)):
            if leads or hints[index]:
                image = self._image(index)
                leads = self._advance(leads, image, index, [record for record, _ in hints[index].values()])
                born = [lead for hint in hints[index].values() for lead in self._births(*hint, image)]
                births[index - 1] = [Lead(lead.kind, lead.pose, -lead.velocity, lead.match) for lead in born]
                leads += born
        leads = []
        for index in frame_by_frame(reversed(range(len(self.frames))), "tracing back", len(self.frames)):
            if leads := leads + births.get(index, []):
                leads = self._advance(leads, self._image(index), index, [])
        return joined([np.array(own, RECORD) for own in self.found.values()])

    def _image(self, index: int) -> SearchImage:
        image = SearchImage.of(self.frames[index], self.background)
        for record in self.found[index]:
            self.kinds[record["kind"]].claim(image.free, poses(record))
        return image

    def _advance(self, leads: list[Lead], image: SearchImage, index: int, blobs: list[Record]) -> list[Lead]:
        """Move the leads into a frame, the best seen first since they are in front. Give those that are not lost."""
        for lead in sorted(leads, key=lambda lead: (lead.missed, -lead.match)):
            seen = self._locate(lead, image)
            blob = next((blob for blob in blobs if covers(blob, seen.pose)), None)
            if self._is_alone(seen, lead) if blob is None else self._is_better(seen, blob):
                self._record(lead.kind, seen, image, index, blob)
                elapsed, last = lead.missed + 1, lead.pose - lead.missed * lead.velocity
                lead.pose, lead.velocity, lead.missed = seen.pose, (seen.pose - last) / elapsed, 0
                lead.match = lead.match if blob is None else seen.match
            else:
                lead.pose, lead.missed = lead.pose + lead.velocity, lead.missed + 1
        return [lead for lead in leads if lead.missed <= self.settings.skipped]

    def _locate(self, lead: Lead, image: SearchImage) -> Sighting:
        """Align the template where it is expected, and search around if it matches less well than before."""
        template, expected = self.kinds[lead.kind], lead.pose + lead.velocity
        seen = template.refine(image, expected)
        if self._is_alone(seen, lead) and seen.match > self.settings.alike * lead.match:
            return seen
        reach = self.settings.search * (template.radius + 2 + math.hypot(*lead.velocity[:2]))
        found = template.search(image, expected, reach, min(0.5 * (1 + lead.missed) + abs(lead.velocity[2]), math.pi))
        return max(seen, found, key=lambda own: (own.match + own.under / 2) * (own.visible > self.settings.seen))

    def _births(self, blob: Record, leads: list[Lead], image: SearchImage) -> Iterable[Lead]:
        """Find the objects in a blob that are not yet followed. If no template is there, the blob stands for one."""
        for lead in leads:
            yield from self._births_of_kind(blob, lead, image)
        if not self._explained(blob, image):
            seen = self.kinds[leads[0].kind].assess(image, leads[0].pose)._replace(match=0)
            self._record(leads[0].kind, seen, image, int(blob["frame"]), blob)

    def _births_of_kind(self, blob: Record, lead: Lead, image: SearchImage) -> Iterable[Lead]:
        template, index = self.kinds[lead.kind], int(blob["frame"])
        nearly_all = blob["radius"] ** 2 - template.radius**2 / 2
        while (explained := self._explained(blob, image)) < nearly_all or not explained:
            # A second object in one blob is rare, and can be traced back from a later frame.
            if explained and index % GLIMPSES and index < len(self.frames) - 1:
                return
            seen = template.refine(image, lead.pose)
            if seen.match < self.settings.alike or seen.visible < self.settings.alike:
                searched = template.search(image, lead.pose, blob["major"], math.pi)
                seen = max(seen, searched, key=lambda own: own.match * own.visible)
            is_convincing = is_whole(seen, self.settings) if explained else self._is_better(seen, blob)
            if not (covers(blob, seen.pose) and is_convincing):
                return
            self._record(lead.kind, seen, image, index, blob)
            yield Lead(lead.kind, seen.pose, lead.velocity, seen.match)

    def _explained(self, blob: Record, image: SearchImage) -> float:
        """Give the area of the sightings on a blob, over π. It is infinite if a larger one covers the blob."""
        x, y = np.clip(blob["place"].round().astype(int), 0, np.subtract(image.free.shape[::-1], 1))
        area = sum(own["radius"] ** 2 for own in self.found[blob["frame"]] if covers(blob, own["place"]))
        return area if area or image.free[y, x] else math.inf

    def _is_alone(self, seen: Sighting, lead: Lead) -> bool:
        """Tell whether the template vouches for a sighting that has no blob.

        The background shows an object that rests for long. Unlike furniture, it is not there in every frame.
        """
        needed = max(self.settings.sure, self.settings.clear * lead.match)
        if seen.match < needed or seen.visible < self.settings.seen or seen.outlined < self.settings.stands_out:
            return False
        elsewhen = (self.kinds[lead.kind].assess(image, seen.pose).match for image in self._glimpses)
        return seen.under > self.settings.stands_out or min(elsewhen) < self.settings.sure * seen.match

    @cached_property
    def _glimpses(self) -> list[SearchImage]:
        indices = np.unique(np.linspace(0, len(self.frames) - 1, GLIMPSES).astype(int))
        return [SearchImage.of(self.frames[index], self.background) for index in indices]

    def _is_better(self, seen: Sighting, blob: Record) -> bool:
        """Tell whether a sighting places the object better than its blob does, as when it is partly occluded."""
        needed = np.clip(blob["quality"], self.settings.seen, self.settings.sure)
        return seen.match > needed and seen.visible > self.settings.seen

    def _record(self, kind: int, seen: Sighting, image: SearchImage, index: int, blob: Record | None) -> None:
        template, record = self.kinds[kind], np.zeros((), RECORD)
        template.claim(image.free, seen.pose)
        record["frame"], record["kind"], record["place"], record["angle"] = index, kind, seen.pose[:2], seen.pose[2]
        record["radius"], record["major"], record["minor"] = template.radius, template.thickness, template.thickness
        record["colour"], record["behind"] = seen.colours
        record["contrast"] = math.sqrt(template.contrast / seen.colours.shape[1])
        record["match"], record["visible"] = seen.match, seen.visible
        record["quality"] = 0 if blob is None else blob["quality"]
        self.found[index].append(record)


def is_whole(seen: Sighting, settings: Settings) -> bool:
    """Tell whether a sighting shows all of an object, which stands out from the background and its surroundings."""
    return min(seen.match, seen.visible) > settings.sure and min(seen.under, seen.outlined) > settings.stands_out


def aligned(
    paths: list[np.ndarray], frames: Stabilised, background: np.ndarray, kinds: Sequence[Template], settings: Settings
) -> list[np.ndarray]:
    """Follow the templates along and beyond these paths, and associate their sightings anew."""
    sightings = Follower(frames, background, kinds, settings).follow(paths)
    return associate(sightings, np.full(len(sightings), (settings.birth + 1) / settings.reward), settings)  # keep all
