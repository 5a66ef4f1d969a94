"""Following objects of known kinds through a clip, one frame at a time."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from stove_pl.kernels.patches import squared_change
from stove_pl.models.footage.patch import Patch, Sighting, View

HELD, SURE = 0.35, 0.65  # the match by which a known object is seen, and a new one
PATIENCE, FLEETING = 30, 5  # frames for which a lost object is kept; and in which one must be seen to count
LOOK_EVERY = 3  # frames, for new objects, unless one is lost
MOST_BLOBS, LARGEST_BLOB = 64, 8  # that are searched in a frame; the latter in areas of the object


@dataclass(eq=False)
class Path:
    """One object, from the frame `first` on."""

    kind: int
    patch: Patch
    first: int
    poses: list[np.ndarray]
    matches: list[float]  # 0 where it was not seen
    visible: list[float]
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(3))
    unseen: int = 0

    @classmethod
    def born(cls, kind: int, patch: Patch, frame: int, seen: Sighting) -> "Path":
        return cls(kind, patch, frame, [seen.pose], [seen.match], [seen.visible])

    @property
    def frames(self) -> range:
        return range(self.first, self.first + len(self.poses))

    def advance(self, view: View, ghosts: bool) -> None:
        """With `ghosts`, the background may show the object where it rests, so it need not stand out."""
        patch, expected = self.patch, self.poses[-1] + self.velocity
        seen = patch.refine(view, expected)
        usual = max(self.matches[-8:])
        if seen.match < max(usual - 0.08, SURE) or len(self.poses) < 2 or (seen.under < 0.3 and not ghosts):
            speed, is_young = math.hypot(*self.velocity[:2]), len(self.poses) < 2
            reach = (patch.radius + 2) * (3 if is_young else 1.5) + 2 * speed
            turn = min(0.6 + abs(self.velocity[2]) + 0.5 * self.unseen + is_young, math.pi)
            found = patch.search(view, expected, reach, turn)
            seen = max(seen, found, key=lambda s: s.match + (0.5 * s.under + 0.03 * (s is seen)))
        if seen.match > HELD and seen.visible > 0.25 and seen.around < 0.6 and (ghosts or seen.under > 0.15):
            self.see(seen)
            patch.claim(view.free, seen.pose)
        else:
            self.poses.append(expected)
            self.matches.append(0.0)
            self.visible.append(0.0)
            self.unseen += 1

    def see(self, seen: Sighting) -> None:
        """Frames in which it was unseen are filled in along a straight line."""
        last = self.poses[-1 - self.unseen]
        self.velocity = (seen.pose - last) / (self.unseen + 1)
        self.poses[len(self.poses) - self.unseen :] = [last + self.velocity * (n + 1) for n in range(self.unseen + 1)]
        self.matches.append(seen.match)
        self.visible.append(seen.visible)
        self.unseen = 0

    def has_left(self, view: View) -> bool:
        (x, y, _), (height, width) = self.poses[-1], view.free.shape
        return self.unseen > 0 and not (0 <= x < width and 0 <= y < height)

    def forget(self, frames: int) -> None:
        """Its last so many, in all of which it was unseen."""
        for values in (self.poses, self.matches, self.visible):
            del values[len(values) - frames :]
        self.unseen -= frames


def follow(
    frames: Iterable[np.ndarray], background: np.ndarray, kinds: Sequence[Patch], ghosts: bool = False
) -> list[Path]:
    """All objects of these kinds in steadied frames. One that is not seen again ends where it was last seen."""
    paths: list[Path] = []
    active: list[Path] = []
    for index, frame in enumerate(frames):
        view = View.of(frame, background)
        for path in sorted(active, key=lambda path: -path.matches[-1]):  # the best seen are in front
            path.advance(view, ghosts)
        if kinds and (index % LOOK_EVERY == 0 or any(0 < path.unseen < LOOK_EVERY for path in active)):
            for kind, seen in _newcomers(view, kinds):
                if lost := [path for path in active if path.kind == kind and path.unseen]:
                    path = min(lost, key=lambda path: math.dist(path.poses[-1][:2], seen.pose[:2]))
                    path.forget(1)
                    seen.pose[2] -= 2 * math.pi * round((seen.pose[2] - path.poses[-1][2]) / (2 * math.pi))
                    path.see(seen)
                else:
                    paths.append(Path.born(kind, kinds[kind], index, seen))
                    active.append(paths[-1])
        for path in [path for path in active if path.unseen > PATIENCE or path.has_left(view)]:
            path.forget(path.unseen)
            active.remove(path)
    for path in active:
        path.forget(path.unseen if path.unseen > FLEETING else 0)
    return [path for path in paths if np.count_nonzero(path.matches) >= FLEETING or path in active]


def _newcomers(view: View, kinds: Sequence[Patch]) -> Iterable[tuple[int, Sighting]]:
    """Objects in the blobs that nothing explains. A hand may have an object's colour, but it has no such outline."""
    change = squared_change(view.frame, view.background) * view.free > 0.25 * min(kind.contrast for kind in kinds)
    if change.sum() < 0.3 * min(kind.area for kind in kinds):
        return
    labels, _ = ndimage.label(change)
    areas, boxes = np.bincount(labels.ravel())[1:], ndimage.find_objects(labels)
    for blob in np.argsort(-areas)[:MOST_BLOBS]:
        rows, columns = boxes[blob]
        middle = np.array([columns.start + columns.stop - 1, rows.start + rows.stop - 1, 0]) / 2
        reach = max(rows.stop - rows.start, columns.stop - columns.start) / 2
        fitting = [index for index, kind in enumerate(kinds) if 0.3 < areas[blob] / kind.area < LARGEST_BLOB]
        while fitting:
            found = [(index, kinds[index].search(view, middle, reach, math.pi)) for index in fitting]
            found = [(index, seen) for index, seen in found if _is_whole(seen)]
            if not found:
                break
            index, seen = max(found, key=lambda entry: entry[1].match + 0.1 * math.log(kinds[entry[0]].area))
            kinds[index].claim(view.free, seen.pose)
            yield index, seen
            fitting = [index for index, _ in found]


def _is_whole(seen: Sighting) -> bool:
    return seen.match > SURE and seen.under > 0.45 and seen.around < 0.3 and seen.visible > 0.7
