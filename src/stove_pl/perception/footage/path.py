"""One object's way through a clip, which grows by a frame at a time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from stove_pl.perception.footage.patch import Patch, Sighting, View

HELD, SURE = 0.35, 0.65  # the match by which a known object is seen, and a new one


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

    @property
    def travels(self) -> bool:
        return bool(np.ptp(self.poses, axis=0)[:2].max() > 3 * self.patch.thickness)

    @property
    def likeness(self) -> float:
        """Its match in good frames."""
        return float(np.quantile([match for match in self.matches if match], 0.75))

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

    def may_be(self, seen: Sighting) -> bool:
        """Whether it is lost, and could have come that far since."""
        reach = 4 * self.patch.radius + self.unseen * (2 * math.hypot(*self.velocity[:2]) + 0.5 * self.patch.radius)
        return self.unseen > 0 and math.dist(self.poses[-1][:2], seen.pose[:2]) < reach

    def find_again(self, seen: Sighting) -> None:
        """In the frame in which it was last missed."""
        self.forget(1)
        seen.pose[2] -= 2 * math.pi * round((seen.pose[2] - self.poses[-1][2]) / (2 * math.pi))
        self.see(seen)

    def has_left(self, view: View) -> bool:
        (x, y, _), (height, width) = self.poses[-1], view.free.shape
        return self.unseen > 0 and min(x, y, width - 1 - x, height - 1 - y) < 0.5 * self.patch.thickness

    def trace_back(self, earlier: Iterable[View], ghosts: bool) -> None:
        """Give a newborn object its past in these frames, the latest first."""
        for view in earlier:
            self.advance(view, ghosts)
            if self.unseen or self.matches[-1] < SURE:
                self.forget(1)
                break
        self.reverse(self.first)
        self.velocity = self.poses[-1] - self.poses[-2] if len(self.poses) > 1 else np.zeros(3)

    def reverse(self, last: int) -> None:
        """It was followed backwards from the frame `last`."""
        self.poses, self.matches, self.visible = self.poses[::-1], self.matches[::-1], self.visible[::-1]
        self.first, self.unseen = last + 1 - len(self.poses), 0

    def forget(self, frames: int) -> None:
        """Its last so many, which end with any in which it was unseen."""
        for values in (self.poses, self.matches, self.visible):
            del values[len(values) - frames :]
        self.unseen = max(self.unseen - frames, 0)
