"""From the paths in one clip to detections in which each object keeps one index."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage

from stove_pl.perception.footage.following import PATIENCE
from stove_pl.perception.footage.path import Path
from stove_pl.state import Detections, Gaussian, VideoSpec

SPIN_FRAMES = 3  # over which a spin is measured
DRIFT = 0.25  # radii a frame, by which the deviation of an object that is not seen grows
FIELDS = {"pose": 3, "colour": 3, "radius": 1, "kind": 1, "std": 1, "present": 1, "visible": 1, "match": 1}
RECORD = np.dtype([(name, np.float32, (width,)) for name, width in FIELDS.items()])


def detections_of(paths: Sequence[Path], shakes: np.ndarray, spec: VideoSpec, jitter: float) -> Detections:
    """`shakes` (T, 2) are the camera's, and `jitter` is the deviation of a position in plain view, both in pixels."""
    tracks = np.zeros((len(shakes), max(len(paths), 1)), RECORD)
    tracks["radius"] = tracks["std"] = 1
    for index, path in enumerate(paths):
        _fill(tracks[:, index], path, jitter)

    def tensor(array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, dtype=torch.float32).unsqueeze(0)

    angle = tracks["pose"][..., 2:]
    radius = tensor(tracks["radius"] * spec.pixel)
    visible = tensor(tracks["visible"])
    position = tensor((tracks["pose"][..., :2] + 0.5) * spec.pixel - spec.edge)
    time = np.arange(len(tracks))
    earlier = (time - SPIN_FRAMES).clip(min=0)
    return Detections(
        position=Gaussian(position, tensor(tracks["std"].repeat(2, axis=-1) * spec.pixel)),
        size=Gaussian.certain(torch.cat([radius, torch.ones_like(radius)], dim=-1)),
        appearance=tensor(tracks["colour"][..., : spec.channels]),
        present=tensor(tracks["present"]),
        depth=tensor(tracks["match"]),
        visible=visible,
        certainty=visible.square(),
        kind=tensor(tracks["kind"]),
        angle=tensor(angle),
        spin=tensor((angle - angle[earlier]) / (time - earlier).clip(min=1).reshape(-1, 1, 1)),
        shake=tensor(shakes[:, None].repeat(tracks.shape[1], axis=1) * spec.pixel),
    )


def _fill(track: np.ndarray, path: Path, jitter: float) -> None:
    """One object in all frames (T). Before and after its life it stands where that began and ended."""
    patch, life = path.patch, slice(path.first, path.frames.stop)
    nearest = (np.arange(len(track)) - path.first).clip(0, len(path.poses) - 1)
    track["pose"] = np.array(path.poses)[nearest] * (1, 1, patch.turns)
    track["colour"] = (
        np.average(patch.colour, axis=(0, 1), weights=np.broadcast_to(patch.opacity[..., None], patch.colour.shape))
        / 255
    )
    track["radius"], track["kind"], track["present"][life] = patch.radius, path.kind, 1
    track["visible"][life, 0], track["match"][life, 0] = path.visible, path.matches
    unseen = ndimage.distance_transform_edt(track["visible"] == 0)
    track["std"] = jitter / track["visible"].clip(min=0.25) + DRIFT * patch.radius * unseen.clip(max=PATIENCE)
