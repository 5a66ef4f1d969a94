"""From the objects that a follower had in each frame to detections in which each keeps one index."""

import numpy as np
import torch

from stove_pl.perception.fitting.follower import Snapshot
from stove_pl.state import Detections, Gaussian, VideoSpec
from stove_pl.tracks import batched

FLEETING = 3  # frames; what was seen in fewer, and is gone again, was no object
ENTERING = 3  # frames for which an object may have been within the frame's edge before it was found
DOUBT = 6.0  # typical deviations, at which a detection's certainty is one half


def detections_of(history: list[Snapshot], spec: VideoSpec, typical_std: float, smooth: bool) -> Detections:
    frames = np.concatenate([np.full(len(snapshot.clips), frame) for frame, snapshot in enumerate(history)])
    clips, objects = (
        np.concatenate([getattr(snapshot, name) for snapshot in history]) for name in ("clips", "objects")
    )
    parts = []
    for clip in range(history[0].batch):
        own, own_frames = objects[clips == clip], frames[clips == clip]
        order = np.argsort(own["identity"], kind="stable")
        lives = np.split(order, np.flatnonzero(np.diff(own["identity"][order])) + 1) if len(own) else []
        tracks = [_track(own[life], own_frames[life[0]], len(history), spec, smooth) for life in lives]
        nothing = np.zeros(len(history), objects.dtype)
        parts.append(_detections(np.stack([t for t in tracks if t["drawn"].any()] or [nothing], 1), spec, typical_std))
    return batched(parts)


def _track(life: np.ndarray, born: int, length: int, spec: VideoSpec, smooth: bool) -> np.ndarray:
    """One object in all frames, with `drawn` for whether it is present. Before and after its life it moves straight."""
    time = np.arange(length) - born
    nearest = time.clip(0, len(life) - 1)
    track = life[nearest]
    velocity = life["velocity"][np.where(time < 0, min(1, len(life) - 1), nearest)]  # the first frame shows none
    track["position"] += velocity * (time - nearest)[:, None]
    track["visible"] *= time == nearest
    track["drawn"] &= time == nearest
    if not smooth:
        return track

    # With hindsight, it was there while it was lost and found again, and was not after it had last been seen.
    seen, lasts = np.flatnonzero(life["unseen"] == 0), born + len(life) == length and life["drawn"][-1]
    outside = np.linalg.norm(track["position"] - track["position"].clip(0, (spec.width, spec.height)), axis=-1)
    crossing = (outside > 0) & (outside < track["radius"]) & (time >= -ENTERING) & (time < len(life))
    track["drawn"] = crossing | ((time >= 0) & (time <= (len(life) if lasts else seen.max(initial=-1))))
    track["drawn"] &= lasts or len(seen) >= FLEETING or born == 0
    return track


def _detections(tracks: np.ndarray, spec: VideoSpec, typical_std: float) -> Detections:
    """Of one clip's objects (T, O)."""

    def tensor(array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array.astype(np.float32)).view(1, *tracks.shape, -1)

    present = tensor(tracks["drawn"])
    radius = tensor(tracks["radius"].clip(min=1) * spec.pixel)
    std = tensor(np.sqrt(tracks["position_variance"].clip(min=1e-8)) * spec.pixel)
    visible = present * tensor(tracks["visible"])
    return Detections(
        position=Gaussian(tensor(tracks["position"] * spec.pixel - spec.edge).clamp(-3, 3), std),
        size=Gaussian.certain(torch.cat([radius, torch.ones_like(radius)], dim=-1)),
        appearance=tensor(tracks["colour"][..., : spec.channels]),
        present=present,
        depth=tensor(tracks["depth"]),
        visible=visible,
        certainty=(visible > 0) / (1 + (std.amax(-1, keepdim=True) / (DOUBT * typical_std)).square()),
    )
