"""Tracking the objects of some clips online, and turning that history into detections with one index for each."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stove_pl.perception.fitting.kernels.lifecycle import advance
from stove_pl.perception.fitting.kernels.rendering import OBJECT, SceneModel
from stove_pl.perception.protocols import Predictor
from stove_pl.state import Detections, Gaussian, Objects, VideoSpec
from stove_pl.tracks import batched

LEAST_IMPULSE = 0.005  # radii: the least deviation of an impulse that the prediction missed
BLIND_IMPULSE = 0.1  # of the speed, which is added to that while there is no dynamics
FLEETING = 3  # frames; what was seen in fewer, and is gone again, was no object
ENTERING = 3  # frames for which an object may have been within the frame's edge before it was found
DOUBT = 6.0  # typical deviations, at which a detection's certainty is one half
FURTHEST = 3  # in coordinates; an absent object goes straight on, but no further out than this


class Snapshot(NamedTuple):
    """A snapshot holds the objects of all clips in one frame."""

    batch: int  # how many clips there are
    clips: np.ndarray  # (N): which clip each is in
    objects: np.ndarray  # (N) of OBJECT


class OnlineTracker:
    """This tracker has a Kalman filter for each object. Without `predict`, objects keep their velocity."""

    def __init__(self, clips: int, most: int, scene: SceneModel, spec: VideoSpec, predict: Predictor | None) -> None:
        self.scene, self.spec, self.predict = scene, spec, predict
        self.tables = np.zeros((clips, most + 1), OBJECT)
        self.counts, self.births = np.zeros(clips, np.int64), np.zeros(clips, np.int64)

    def step(self, frames: Tensor) -> Snapshot:
        """Go on to the next frames (B, H, W, C), uint8 or in [0, 1]."""
        pixels = np.ascontiguousarray(frames.cpu().float().numpy()) / (255 if frames.dtype == torch.uint8 else 1)
        advance(self.tables, self.counts, self.births, pixels, self._motion(), self.scene)
        return self._snapshot()

    def turn(self) -> Snapshot:
        """Reverse time. Lost objects are forgotten."""
        for clip, table in enumerate(self.tables):
            kept = table[: self.counts[clip]][table["drawn"][: self.counts[clip]]]
            table[: len(kept)], self.counts[clip] = kept, len(kept)
        self.tables["velocity"] *= -1
        self.tables["covariance"] = 0
        return self._snapshot()

    def _used(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the first columns (B, O) of the tables, and which of their entries are objects."""
        columns = max(self.counts.max(), 1)
        return self.tables[:, :columns], np.arange(columns) < self.counts[:, None]

    def _snapshot(self) -> Snapshot:
        objects, used = self._used()
        return Snapshot(len(used), used.nonzero()[0], objects[used])

    def _motion(self) -> np.ndarray:
        """Predict the position, the velocity and their deviation, (B, O, 3, 2)."""
        (objects, used), spec = self._used(), self.spec
        position = objects["position"]
        velocity = objects["velocity"]
        least = LEAST_IMPULSE * self.scene.radius
        if self.predict is None:
            std = least + BLIND_IMPULSE * np.linalg.norm(velocity, axis=-1, keepdims=True)
            return np.stack([position + velocity, velocity, std.repeat(2, axis=-1)], axis=2)

        radius = objects["radius"].clip(min=1) * spec.pixel
        fields = {
            "position": position * spec.pixel - spec.edge,
            "size": np.stack([radius, np.ones_like(radius)], axis=-1),
            "appearance": objects["colour"][..., : spec.channels],
            "present": (used & objects["drawn"])[..., None],
        }
        tensors = {name: torch.from_numpy(array.astype(np.float32)) for name, array in fields.items()}
        motion = self.predict(Objects(**tensors), torch.from_numpy(velocity * spec.pixel).float())
        moved = [motion.position.mean - tensors["position"], motion.velocity.mean, motion.position.std]
        predicted = np.nan_to_num(torch.stack(moved, dim=2).double().numpy() / spec.pixel)
        predicted[:, :, 0] += position
        predicted[:, :, 2] += least
        return predicted


def detections_of(history: list[Snapshot], spec: VideoSpec, typical_std: float, smooth: bool) -> Detections:
    """Turn each frame's snapshot into detections (B, T, O, ...), in which each identity has one index."""
    frames = np.concatenate([np.full(len(snapshot.clips), frame) for frame, snapshot in enumerate(history)])
    clips = np.concatenate([snapshot.clips for snapshot in history])
    objects = np.concatenate([snapshot.objects for snapshot in history])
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
    """Extend one object over all frames, with `drawn` for its presence. Outside its life, it moves straight."""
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
    """Convert one clip's records (T, O) from pixels to coordinates."""

    def tensor(array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array.astype(np.float32)).view(1, *tracks.shape, -1)

    present = tensor(tracks["drawn"])
    radius = tensor(tracks["radius"].clip(min=1) * spec.pixel)
    std = tensor(np.sqrt(tracks["position_variance"].clip(min=1e-8)) * spec.pixel)
    visible = present * tensor(tracks["visible"])
    return Detections(
        position=Gaussian(tensor(tracks["position"] * spec.pixel - spec.edge).clamp(-FURTHEST, FURTHEST), std),
        size=Gaussian.certain(torch.cat([radius, torch.ones_like(radius)], dim=-1)),
        appearance=tensor(tracks["colour"][..., : spec.channels]),
        present=present,
        depth=tensor(tracks["depth"]),
        visible=visible,
        certainty=(visible > 0) / (1 + (std.amax(-1, keepdim=True) / (DOUBT * typical_std)).square()),
    )
