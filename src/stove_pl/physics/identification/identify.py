"""From tracks to named laws, and to the kinds that pass through each other, as pure functions."""

from collections.abc import Collection

import numpy as np
import torch
from torch import Tensor

from stove_pl.physics.events.account import account_of
from stove_pl.physics.events.paths import Trajectory
from stove_pl.physics.events.world import KindAndRadius, world_of
from stove_pl.physics.identification.search import find_laws
from stove_pl.physics.identification.windows import STILL_FRAMES, Windows, noise_of, stillness, windows_of
from stove_pl.physics.laws import Laws
from stove_pl.physics.solver.solver import meetings
from stove_pl.state import MOST_COMMON, RARE, Detections, Objects
from stove_pl.tracks import compacted, mean_objects, sure

MOST_FRAMES, MOST_PAIRS = 25_000, 2_000_000  # that are read
MOST_OBJECTS = 24  # in a frame
SHORTEST_CLIP = 18  # frames that are read of a clip, at least
SHORTEST_TRACK = 8  # frames that one object must be seen for
BETWEEN_CLIPS = 100  # frames that are put between two clips, so that no span goes on from one into the next
RESTING = 0.02  # the share of detections at rest from which objects are taken to be held
NEAR, DEEP = 1.3, 0.75  # distances between centres, in sums of the two radii
PASSING = 0.1  # of the frames in which two are near: more are deep if they pass, where chance gives (DEEP / NEAR)²
PRIOR = 10  # frames of all pairs' behaviour, added to those of each pair of kinds


def identify(seen: Detections, passes: Tensor, library: Collection[str]) -> Laws | None:
    """Find the laws of `library` that tracks (N, T, O, ...) support, or None if those are too few or too crowded.

    `passes` (K, K) says which kinds pass through each other.
    """
    if (found := _windows(seen, passes)) is None:
        return None
    return find_laws(*found, library)


def identify_event(seen: Detections, passes: Tensor, library: Collection[str]) -> Laws | None:
    """Find the laws as `stove explain` does in a video, or None if the tracks are too few or have too many objects."""
    if (found := _windows(seen, passes)) is None or found[0].seen.sum(-1).max() > MOST_COMMON:
        return None
    tracks, blank, _ = found
    pieces: dict[tuple[int, int], list[tuple[int, int]]] = {}  # for each kind's first object, its second, and so on
    is_there = np.asarray(tracks.seen.any(1))
    for clip, index in np.argwhere(is_there).tolist():
        kind = int(tracks.kind[clip, index])
        twins = int(np.count_nonzero(is_there[clip, :index] & (tracks.kind[clip, :index] == kind)))
        pieces.setdefault((kind, twins), []).append((clip, index))
    paths, bodies = [], {}
    for number, own in enumerate(pieces.values()):
        clips, indices = np.transpose(own)
        piece, frames = tracks.seen[clips, :, indices].nonzero()
        times = clips[piece] * (tracks.frames + BETWEEN_CLIPS) + frames
        paths.append(Trajectory(number, times.astype(float), tracks.position[clips[piece], frames, indices[piece]]))
        bodies[number] = KindAndRadius(int(tracks.kind[own[0]]), float(tracks.radius[clips, indices].mean()))
    if not (paths := [path for path in paths if len(path.times) >= SHORTEST_TRACK and path.extent]):
        return None
    return world_of(account_of(paths, sorted(library)), bodies, blank)


def _windows(seen: Detections, passes: Tensor) -> tuple[Windows, Laws, float] | None:
    """Give the tracks as arrays, a world with their kinds and no law, and their noise."""
    frames = max(min(MOST_FRAMES, MOST_PAIRS // seen.appearance.shape[2] ** 2), SHORTEST_CLIP)
    seen = compacted(seen[: max(frames // seen.appearance.shape[1], 2), :frames])
    if not sure(seen, SHORTEST_TRACK).any() or sure(seen).sum(-1).float().mean() > MOST_OBJECTS:
        return None
    objects = mean_objects(seen)
    there = objects[objects.present[..., 0] > 0]
    position, visible = seen.position.mean.double().numpy(), sure(seen).numpy()
    noise = noise_of(position, visible)
    rest = max(5 * noise, 0.02 * float(there.half_extent.median()))
    rests = stillness(position, visible, rest).sum() > RESTING * visible.sum() and position.shape[1] >= STILL_FRAMES
    blank = Laws(tied=tied_kinds(there, len(passes)), rest=rest if rests else 0.0)
    return windows_of(seen, objects, meetings(objects, passes), blank), blank, noise


def tied_kinds(objects: Objects, kinds: int) -> tuple[int, ...]:
    """Say whose values each kind takes. A few common kinds among the objects (N, ...) each get their own.

    A rare one takes those of the common one that looks most like it. Without a few common kinds, all share one set.
    """
    member = objects.kind == torch.arange(kinds)
    counts = member.sum(0)
    common = counts >= RARE * len(member)
    if common.sum() > MOST_COMMON or counts[common].sum() <= (1 - RARE) * len(member):
        return (0,)
    traits = member.T.float() @ objects.traits / counts.clamp(min=1).unsqueeze(1)
    return tuple((torch.cdist(traits, traits[common]).argmin(1) * (counts > 0)).tolist())


def passing_kinds(objects: Objects, gap: Tensor, kinds: int) -> Tensor:
    """Tell whether two kinds pass (K, K), from the relative distances (..., O, O) of the objects that are present."""
    there, kind = objects.present > 0, objects.kind.long()
    others = ~torch.eye(gap.shape[-1], dtype=torch.bool, device=gap.device)
    near, pair = there & there.mT & others & (gap < NEAR), kinds * kind + kind.mT
    nears, deeps = (pair[which].bincount(minlength=kinds**2) for which in (near, near & (gap < DEEP)))
    usual = deeps.sum() / nears.sum().clamp(min=1)
    return ((deeps + PRIOR * usual) / (nears + PRIOR) > PASSING).view(kinds, kinds)
