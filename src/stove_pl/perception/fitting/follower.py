"""Following the objects of some clips, one frame at a time."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stove_pl.perception.fitting.kernels.frames import advance
from stove_pl.perception.fitting.kernels.picture import OBJECT, Look
from stove_pl.perception.protocols import Predictor
from stove_pl.state import Objects, VideoSpec

LEAST_IMPULSE, BLIND_IMPULSE = 0.005, 0.1  # the deviation of a missed one: in radii, and in speeds without dynamics


class Snapshot(NamedTuple):
    """The objects in one frame."""

    batch: int  # how many clips there are
    clips: np.ndarray  # (N): which clip each is in
    objects: np.ndarray  # (N) of OBJECT


class Follower:
    """Tracks online, with a Kalman filter for each object. Without `predict`, objects keep their velocity."""

    def __init__(self, clips: int, most: int, look: Look, spec: VideoSpec, predict: Predictor | None) -> None:
        self.look, self.spec, self.predict = look, spec, predict
        self.tables = np.zeros((clips, most + 1), OBJECT)
        self.counts, self.births = np.zeros(clips, np.int64), np.zeros(clips, np.int64)

    def step(self, frames: Tensor) -> Snapshot:
        """Go on to the next frames (B, H, W, C), uint8 or in [0, 1]."""
        pixels = np.ascontiguousarray(frames.cpu().float().numpy()) / (255 if frames.dtype == torch.uint8 else 1)
        advance(self.tables, self.counts, self.births, pixels, self._motion(), self.look)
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
        """The first columns (B, O) of the tables, and which of their entries are objects."""
        columns = max(self.counts.max(), 1)
        return self.tables[:, :columns], np.arange(columns) < self.counts[:, None]

    def _snapshot(self) -> Snapshot:
        objects, used = self._used()
        return Snapshot(len(used), used.nonzero()[0], objects[used])

    def _motion(self) -> np.ndarray:
        """The predicted position and velocity and their deviation, (B, O, 3, 2)."""
        (objects, used), spec = self._used(), self.spec
        position = objects["position"]
        velocity = objects["velocity"]
        least = LEAST_IMPULSE * self.look.radius
        if self.predict is None:
            std = least + BLIND_IMPULSE * np.linalg.norm(velocity, axis=-1, keepdims=True)
            return np.stack([position + velocity, velocity, std.repeat(2, axis=-1)], axis=2)

        radius = objects["radius"].clip(min=1) * spec.pixel
        fields = {
            "position": position * spec.pixel - spec.edge,
            "size": np.stack([radius, np.ones_like(radius)], axis=-1),
            "appearance": objects["colour"][..., : spec.channels],
            "velocity": velocity * spec.pixel,
            "present": (used & objects["drawn"])[..., None],
        }
        tensors = {name: torch.from_numpy(array.astype(np.float32)) for name, array in fields.items()}
        pace = tensors.pop("velocity")
        motion = self.predict(Objects(**tensors), pace)
        moved = [motion.position.mean - tensors["position"], motion.velocity.mean, motion.position.std]
        predicted = np.nan_to_num(torch.stack(moved, dim=2).double().numpy() / spec.pixel)
        predicted[:, :, 0] += position
        predicted[:, :, 2] += least
        return predicted
