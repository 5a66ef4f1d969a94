"""A model's detections in clips."""

import hashlib
import inspect
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from stove_pl.data.cache import Arrays, cached, code_digest
from stove_pl.data.splits import Videos
from stove_pl.models import VideoModel
from stove_pl.state import Detections, Gaussian

CLIPS_AT_ONCE = 64


def cached_tracks(model: VideoModel, videos: Videos, split: str) -> Detections:
    """Linked detections (N, T, O, ...) in one split, on the CPU. They are kept while weights and code stay the same."""
    frames = torch.from_numpy(getattr(videos, split).frames)

    def detect() -> Arrays:
        seen = Detections.join([model.detect_clips(chunk) for chunk in frames.split(CLIPS_AT_ONCE)], torch.cat)
        fields = {"position": [seen.position.mean, seen.position.std], "size": [seen.size.mean, seen.size.std]}
        arrays = {name: torch.stack(parts) for name, parts in fields.items()} | {"appearance": seen.appearance}
        return {name: array.cpu().numpy() for name, array in arrays.items()}

    arrays = cached("tracks", [videos.digest, videos.code, split, len(frames), _detector_key(model)], detect)
    position, size, appearance = (torch.from_numpy(arrays[name]) for name in ("position", "size", "appearance"))
    return Detections(Gaussian(*position), Gaussian(*size), appearance)


def sample_tracks(
    model: VideoModel, videos: Videos, count: int, length: int, cached: bool
) -> tuple[Detections, Tensor | None]:
    """The detections and the actions in up to `count` training windows of `length` frames; always the same ones.

    With `cached` they are cut from `cached_tracks`, which is for a run that needs those anyway.
    """
    clips = videos.train
    count = min(count, max(2 * int(clips.lengths.sum()) // length, 16))  # more would only repeat themselves
    clip, frame = clips.sample(count, length)
    actions = None if clips.actions is None else torch.from_numpy(clips.actions[clip, frame[:, :-1]]).to(model.device)
    if cached:
        return cached_tracks(model, videos, "train")[clip, frame].map(lambda field: field.to(model.device)), actions
    return detect_windows(model, clips.frames if model.has_pixels else clips.true_states(), clip, frame), actions


def detect_windows(model: VideoModel, frames: np.ndarray, clip: np.ndarray, frame: np.ndarray) -> Detections:
    """Linked detections (N, T, O, ...) in `frames[clip, frame]`, for indices (N, 1) and (N, T), a few at a time."""
    at_once = max(model.chunk // frame.shape[1], 1)
    chunks = (slice(first, first + at_once) for first in range(0, len(clip), at_once))
    return Detections.join([model.detect_clips(torch.from_numpy(frames[clip[c], frame[c]])) for c in chunks], torch.cat)


def _detector_key(model: VideoModel) -> list[object]:
    weights = hashlib.sha256()
    for name, tensor in model.state_dict().items():
        if name.startswith(("backdrop.", "detector.", "pixel_phase.", "sprite.encoder.")):
            weights.update(tensor.cpu().numpy().tobytes())
    ours = Path(inspect.getfile(VideoModel)).parent
    detector = model.get_submodule("detector")
    code = code_digest(ours, Path(__file__), *{type(part) for part in detector.modules()})
    return [model.config.detector.model_dump(), asdict(model.spec), weights.hexdigest(), code]
