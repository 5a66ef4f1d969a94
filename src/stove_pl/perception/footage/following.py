"""Following objects of known kinds through a clip: the births, losses and deaths of their tracks."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import ndimage

from stove_pl.perception.footage.alignment_kernel import squared_change
from stove_pl.perception.footage.template import SearchImage, Sighting, Template

HELD, SURE = 0.35, 0.65  # the match by which a known object is seen, and a new one
PATIENCE, FLEETING = 30, 5  # frames for which a lost object is kept; and in which one must be seen to count
SEARCH_EVERY, LOOK_BACK = 3, 8  # frames: for new objects, unless one is lost; and for where a new one came from
MOST_BLOBS, LARGEST_BLOB = 64, 8  # that are searched in a frame; the latter in areas of the object
CHANGED, DIM = 0.25, 0.03  # of the faintest kind's contrast: a pixel of an object, and one of an arm in the shade
BORDER = 4  # radii
ALIKE, EXACT = 0.87, 0.95  # the match that a track needs, and one that stays put or at the border
NEARLY = 0.04  # by so much a track may match less than the best of its kind
MOST_ACTIVE = 128


@dataclass(eq=False)
class Track:
    """A track is one object's poses from the frame `first` on, and grows by a frame at a time."""

    kind: int
    template: Template
    first: int
    poses: list[np.ndarray]
    matches: list[float]  # 0 where it was not seen
    visible: list[float]
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(3))
    unseen: int = 0

    @classmethod
    def born(cls, kind: int, template: Template, frame: int, seen: Sighting) -> Self:
        return cls(kind, template, frame, [seen.pose], [seen.match], [seen.visible])

    @property
    def frames(self) -> range:
        return range(self.first, self.first + len(self.poses))

    @property
    def travels(self) -> bool:
        return bool(np.ptp(self.poses, axis=0)[:2].max() > 3 * self.template.thickness)

    @property
    def likeness(self) -> float:
        """Give its match in its better frames."""
        return float(np.quantile([match for match in self.matches if match], 0.75))

    def advance(self, image: SearchImage, ghosts: bool) -> None:
        """Follow it into the next frame. With `ghosts`, the background may show it, so it need not stand out."""
        template, expected = self.template, self.poses[-1] + self.velocity
        seen = template.refine(image, expected)
        usual = max(self.matches[-8:])
        if seen.match < max(usual - 0.08, SURE) or len(self.poses) < 2 or (seen.under < 0.3 and not ghosts):
            speed, is_young = math.hypot(*self.velocity[:2]), len(self.poses) < 2
            reach = (template.radius + 2) * (3 if is_young else 1.5) + 2 * speed
            turn = min(0.6 + abs(self.velocity[2]) + 0.5 * self.unseen + is_young, math.pi)
            found = template.search(image, expected, reach, turn)
            seen = max(seen, found, key=lambda s: s.match + (0.5 * s.under + 0.03 * (s is seen)))
        if seen.match > HELD and seen.visible > 0.25 and seen.around < 0.6 and (ghosts or seen.under > 0.15):
            self.see(seen)
            template.claim(image.free, seen.pose)
        else:
            self.poses.append(expected)
            self.matches.append(0.0)
            self.visible.append(0.0)
            self.unseen += 1

    def see(self, seen: Sighting) -> None:
        """Add a sighting. The frames in which it was unseen are interpolated along a straight line."""
        last = self.poses[-1 - self.unseen]
        self.velocity = (seen.pose - last) / (self.unseen + 1)
        self.poses[len(self.poses) - self.unseen :] = [last + self.velocity * (n + 1) for n in range(self.unseen + 1)]
        self.matches.append(seen.match)
        self.visible.append(seen.visible)
        self.unseen = 0

    def may_be(self, seen: Sighting) -> bool:
        """Gate by distance: tell whether it is lost, and could have come that far since."""
        speed, radius = math.hypot(*self.velocity[:2]), self.template.radius
        reach = 4 * radius + self.unseen * (2 * speed + 0.5 * radius)
        return self.unseen > 0 and math.dist(self.poses[-1][:2], seen.pose[:2]) < reach

    def find_again(self, seen: Sighting) -> None:
        """Put a sighting in place of its last frame, in which it was missed."""
        self.forget(1)
        seen.pose[2] -= 2 * math.pi * round((seen.pose[2] - self.poses[-1][2]) / (2 * math.pi))
        self.see(seen)

    def has_left(self, image: SearchImage) -> bool:
        (x, y, _), (height, width) = self.poses[-1], image.free.shape
        return self.unseen > 0 and min(x, y, width - 1 - x, height - 1 - y) < 0.5 * self.template.thickness

    def trace_back(self, earlier: Iterable[SearchImage], ghosts: bool) -> None:
        """Give a new track its past in these frames, the latest first."""
        for image in earlier:
            self.advance(image, ghosts)
            if self.unseen or self.matches[-1] < SURE:
                self.forget(1)
                break
        self.reverse(self.first)
        self.velocity = self.poses[-1] - self.poses[-2] if len(self.poses) > 1 else np.zeros(3)

    def reverse(self, last: int) -> None:
        """Turn a track round that was followed backwards from the frame `last`."""
        self.poses, self.matches, self.visible = self.poses[::-1], self.matches[::-1], self.visible[::-1]
        self.first, self.unseen = last + 1 - len(self.poses), 0

    def forget(self, frames: int) -> None:
        """Drop its last so many frames, which end with any in which it was unseen."""
        for values in (self.poses, self.matches, self.visible):
            del values[len(values) - frames :]
        self.unseen = max(self.unseen - frames, 0)


def follow(
    frames: Iterable[np.ndarray], background: np.ndarray, kinds: Sequence[Template], ghosts: bool = False
) -> list[Track]:
    """Track all objects of these kinds in stabilised frames. A lost track ends where it was last seen."""
    tracks: list[Track] = []
    active: list[Track] = []
    earlier: deque[SearchImage] = deque(maxlen=LOOK_BACK)
    for index, frame in enumerate(frames if kinds else ()):
        image = SearchImage.of(frame, background)
        for track in sorted(active, key=lambda track: -track.matches[-1]):  # the best seen are in front
            track.advance(image, ghosts)
        for track in [track for track in active if track.unseen > PATIENCE or track.has_left(image)]:
            track.forget(track.unseen)
            active.remove(track)
        searches = index % SEARCH_EVERY == 0 or any(0 < track.unseen < SEARCH_EVERY for track in active)
        for kind, seen in _births(image, kinds) if searches and len(active) < MOST_ACTIVE else ():
            if lost := [track for track in active if track.kind == kind and track.may_be(seen)]:
                min(lost, key=lambda track: math.dist(track.poses[-1][:2], seen.pose[:2])).find_again(seen)
            else:
                tracks.append(track := Track.born(kind, kinds[kind], index, seen))
                track.trace_back(earlier, ghosts)
                active.append(track)
        earlier.appendleft(image)
    for track in active:
        track.forget(track.unseen if track.unseen > FLEETING else 0)
    lasting = [track for track in tracks if np.count_nonzero(track.matches) >= FLEETING or track in active]
    return lasting if ghosts or not lasting else list(_convincing(lasting, background.shape, index + 1))


def _convincing(tracks: list[Track], shape: tuple[int, ...], frames: int) -> Iterable[Track]:
    """Keep the tracks that match their kind nearly as well as its best one does.

    One that stays put, as a timer does, or keeps to the frame's border, as a fingertip does, must match it exactly.
    """
    best = {track.kind: track.likeness for track in sorted(tracks, key=lambda track: track.likeness)}
    for track in tracks:
        places = np.array(track.poses)[:, :2]
        inward = np.minimum(places, np.array(shape[1::-1]) - places).min(1)
        needed = ALIKE if inward.max() > BORDER * track.template.radius and track.travels else EXACT
        needed = max(needed, best[track.kind] - NEARLY * (1 if len(places) < PATIENCE else 2))
        if len(places) == frames or track.likeness > needed:
            yield track


def _births(image: SearchImage, kinds: Sequence[Template]) -> Iterable[tuple[int, Sighting]]:
    """Find objects in the blobs that no track explains. A hand may have an object's colour, but not its outline."""
    change = squared_change(image.frame, image.background) * image.free / min(kind.contrast for kind in kinds)
    if np.count_nonzero(change > CHANGED) < 0.3 * min(kind.area for kind in kinds):
        return
    labels, _ = ndimage.label((change > CHANGED) & ~_reaching_in(change > DIM, kinds))
    areas = np.bincount(labels.ravel())[1:]
    boxes = ndimage.find_objects(labels)
    for blob in np.argsort(-areas)[:MOST_BLOBS]:
        rows, columns = boxes[blob]
        middle = np.array([columns.start + columns.stop - 1, rows.start + rows.stop - 1, 0]) / 2
        reach = max(rows.stop - rows.start, columns.stop - columns.start) / 2
        fitting = [index for index, kind in enumerate(kinds) if 0.3 < areas[blob] / kind.area < LARGEST_BLOB]
        while fitting:
            found = [(index, kinds[index].search(image, middle, reach, math.pi)) for index in fitting]
            found = [(index, seen) for index, seen in found if _is_whole(seen)]
            if not found:
                break
            index, seen = max(found, key=lambda entry: entry[1].match + 0.1 * math.log(kinds[entry[0]].area))
            kinds[index].claim(image.free, seen.pose)
            yield index, seen
            fitting = [index for index, _ in found]


def _reaching_in(changed: np.ndarray, kinds: Sequence[Template]) -> np.ndarray:
    """Mask what touches the frame's border and is larger than any object, unless that is most of the frame.

    An object may hang from the border, by something less than half as wide.
    """
    width = max(round(min(kind.thickness for kind in kinds)) | 1, 3)
    labels, _ = ndimage.label(ndimage.minimum_filter(changed, width))
    areas = np.bincount(labels.ravel())
    is_arm = np.zeros(labels.max() + 1, bool)
    is_arm[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = True
    is_arm &= (areas > 0.5 * max(kind.area for kind in kinds)) & (areas < labels.size / 4)
    is_arm[0] = False
    return ndimage.maximum_filter(is_arm[labels], width) if is_arm.any() else is_arm[labels]


def _is_whole(seen: Sighting) -> bool:
    return seen.match > SURE and seen.under > 0.45 and seen.around < 0.3 and seen.visible > 0.7
