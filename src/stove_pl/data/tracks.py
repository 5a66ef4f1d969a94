"""A model's detections in whole clips, cached by the detector's weights."""

import hashlib
from dataclasses import asdict

import torch

from stove_pl.data.cache import Arrays, cached
from stove_pl.data.splits import Videos
from stove_pl.models import Stove
from stove_pl.state import Detections, Gaussian

CLIPS_AT_ONCE = 64


def cached_tracks(model: Stove, videos: Videos, split: str) -> Detections:
    """Linked detections (N, T, O, ...) in one split, on the CPU."""
    frames = torch.from_numpy(getattr(videos, split).frames)

    def detect() -> Arrays:
        seen = Detections.join([model.follow(chunk) for chunk in frames.split(CLIPS_AT_ONCE)], torch.cat)
        fields = {"position": [seen.position.mean, seen.position.std], "size": [seen.size.mean, seen.size.std]}
        arrays = {name: torch.stack(parts) for name, parts in fields.items()} | {"appearance": seen.appearance}
        return {name: array.cpu().numpy() for name, array in arrays.items()}

    weights = hashlib.sha256()
    for name, tensor in model.state_dict().items():
        if name.startswith(("backdrop.", "detector.", "sprite.encoder.")):
            weights.update(tensor.cpu().numpy().tobytes())
    detector = [model.config.detector.model_dump(), asdict(model.spec), weights.hexdigest()]
    arrays = cached("tracks", [videos.digest, split, len(frames), detector], detect)
    position, size, appearance = (torch.from_numpy(arrays[name]) for name in ("position", "size", "appearance"))
    return Detections(Gaussian(*position), Gaussian(*size), appearance)
