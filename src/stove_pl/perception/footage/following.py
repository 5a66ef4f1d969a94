"""Following objects of known kinds through a clip, one frame at a time."""

import math
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage

from stove_pl.perception.footage.alignment_kernel import squared_change
from stove_pl.perception.footage.patch import Patch, Sighting, View
from stove_pl.perception.footage.path import SURE, Path

PATIENCE, FLEETING = 30, 5  # frames for which a lost object is kept; and in which one must be seen to count
LOOK_EVERY, LOOK_BACK = 3, 8  # frames: for new objects, unless one is lost; and for where a new one came from
MOST_BLOBS, LARGEST_BLOB = 64, 8  # that are searched in a frame; the latter in areas of the object
CHANGED, DIM = 0.25, 0.03  # of the faintest kind's contrast: a pixel of an object, and one of an arm in the shade
BORDER = 4  # radii
ALIKE, EXACT, NEARLY = 0.87, 0.95, 0.04  # two matches, and a difference of two
MOST_ACTIVE = 128


def follow(
    frames: Iterable[np.ndarray], background: np.ndarray, kinds: Sequence[Patch], ghosts: bool = False
) -> list[Path]:
    """All objects of these kinds in steadied frames. One that is not seen again ends where it was last seen."""
    paths: list[Path] = []
    active: list[Path] = []
    earlier: deque[View] = deque(maxlen=LOOK_BACK)
    for index, frame in enumerate(frames if kinds else ()):
        view = View.of(frame, background)
        for path in sorted(active, key=lambda path: -path.matches[-1]):  # the best seen are in front
            path.advance(view, ghosts)
        for path in [path for path in active if path.unseen > PATIENCE or path.has_left(view)]:
            path.forget(path.unseen)
            active.remove(path)
        looks = index % LOOK_EVERY == 0 or any(0 < path.unseen < LOOK_EVERY for path in active)
        for kind, seen in _newcomers(view, kinds) if looks and len(active) < MOST_ACTIVE else ():
            if lost := [path for path in active if path.kind == kind and path.may_be(seen)]:
                min(lost, key=lambda path: math.dist(path.poses[-1][:2], seen.pose[:2])).find_again(seen)
            else:
                paths.append(path := Path.born(kind, kinds[kind], index, seen))
                path.trace_back(earlier, ghosts)
                active.append(path)
        earlier.appendleft(view)
    for path in active:
        path.forget(path.unseen if path.unseen > FLEETING else 0)
    lasting = [path for path in paths if np.count_nonzero(path.matches) >= FLEETING or path in active]
    return lasting if ghosts or not lasting else list(_convincing(lasting, background.shape, index + 1))


def _convincing(paths: list[Path], shape: tuple[int, ...], frames: int) -> Iterable[Path]:
    """An object that comes or goes must look like its kind, nearly as much as the best does. If it stays put, as a
    timer does, or keeps to the frame's border, as a fingertip does, it must look just so."""
    best = {path.kind: path.likeness for path in sorted(paths, key=lambda path: path.likeness)}
    for path in paths:
        places = np.array(path.poses)[:, :2]
        inward = np.minimum(places, np.array(shape[1::-1]) - places).min(1)
        needed = ALIKE if inward.max() > BORDER * path.patch.radius and path.travels else EXACT
        needed = max(needed, best[path.kind] - NEARLY * (1 if len(places) < PATIENCE else 2))
        if len(places) == frames or path.likeness > needed:
            yield path


def _newcomers(view: View, kinds: Sequence[Patch]) -> Iterable[tuple[int, Sighting]]:
    """Objects in the blobs that nothing explains. A hand may have an object's colour, but it has no such outline."""
    change = squared_change(view.frame, view.background) * view.free / min(kind.contrast for kind in kinds)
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
            found = [(index, kinds[index].search(view, middle, reach, math.pi)) for index in fitting]
            found = [(index, seen) for index, seen in found if _is_whole(seen)]
            if not found:
                break
            index, seen = max(found, key=lambda entry: entry[1].match + 0.1 * math.log(kinds[entry[0]].area))
            kinds[index].claim(view.free, seen.pose)
            yield index, seen
            fitting = [index for index, _ in found]


def _reaching_in(changed: np.ndarray, kinds: Sequence[Patch]) -> np.ndarray:
    """The pixels of what touches the frame's border and is larger than any object, unless that is most of the frame.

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
