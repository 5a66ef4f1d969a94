"""A model's detections in clips."""

import hashlib
import inspect
from dataclasses import asdict
from pathlib import Path

import torch
from torch import Tensor

from stove_pl.data.cache import Arrays, cached, code_digest
from stove_pl.data.clips import Clips
from stove_pl.data.splits import Videos
from stove_pl.models import VideoModel
from stove_pl.state import Detections, Gaussian

CLIPS_AT_ONCE, WINDOWS_AT_ONCE = 64, 16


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


def sample_tracks(model: VideoModel, clips: Clips, count: int, length: int) -> tuple[Detections, Tensor | None]:
    """The detections and the actions in up to `count` windows of `length` frames; always the same ones."""
    count = min(count, max(2 * int(clips.lengths.sum()) // length, 16))  # more would only repeat themselves
    clip, frame = clips.sample(count, length)
    given = clips.frames if model.has_pixels else clips.true_states()
    chunks = (slice(first, first + WINDOWS_AT_ONCE) for first in range(0, count, WINDOWS_AT_ONCE))
    parts = [model.detect_clips(torch.from_numpy(given[clip[chunk], frame[chunk]])) for chunk in chunks]
    actions = None if clips.actions is None else torch.from_numpy(clips.actions[clip, frame[:, :-1]]).to(model.device)
    return Detections.join(parts, torch.cat), actions


def _detector_key(model: VideoModel) -> list[object]:
    weights = hashlib.sha256()
    for name, tensor in model.state_dict().items():
        if name.startswith(("backdrop.", "detector.", "sprite.encoder.")):
            weights.update(tensor.cpu().numpy().tobytes())
    ours = Path(inspect.getfile(VideoModel)).parent
    detector = model.get_submodule("detector")
    code = code_digest(ours, Path(__file__), *{type(part) for part in detector.modules()})
    return [model.config.detector.model_dump(), asdict(model.spec), weights.hexdigest(), code]
