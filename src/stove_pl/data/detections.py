"""A model's detections in clips."""

import hashlib
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.data.cache import Arrays, cached, code_digest
from stove_pl.data.clips import Clips
from stove_pl.data.resampling import without_lags
from stove_pl.data.videos import Videos
from stove_pl.models import VideoModel
from stove_pl.state import Detections, Gaussian
from stove_pl.tracks import batched, compacted

CODE = ("numerics", "perception", "physics", "models", "state.py", "tracks.py")  # that detections depend on
CLIPS_AT_ONCE = 64
FITTED_AT_ONCE = 32  # clips in one cache entry, for a tracker that is slow enough to share among ranks


def cached_tracks(model: VideoModel, videos: Videos, split: str) -> Detections:
    """Give linked detections (N, T, O, ...) at one split's steps, on the CPU. They last while weights and code do."""
    shards = _cached_shards(model, videos, split, slice(None))
    seen = shards[0] if len(shards) == 1 else batched(shards)
    return model.with_kinds(seen)  # they may have been clustered since


def share_tracking(model: VideoModel, videos: Videos, split: str, rank: int, ranks: int) -> None:
    """Put this rank's share of `cached_tracks` into the cache."""
    _cached_shards(model, videos, split, slice(rank, None, ranks))


def _cached_shards(model: VideoModel, videos: Videos, split: str, which: slice) -> list[Detections]:
    clips: Clips = getattr(videos, split)
    size = FITTED_AT_ONCE if model.counts else len(clips)
    key = [videos.digest, videos.code, split, len(clips), _detector_key(model)]
    shards = []
    for first in range(0, len(clips), size)[which]:
        arrays = cached("tracks", [*key, first], partial(_as_arrays, model, clips.take(slice(first, first + size))))
        fields: dict[str, Any] = {name: torch.from_numpy(array) for name, array in arrays.items()}
        fields |= {name: Gaussian(*fields[name]) for name in ("position", "size")}
        shards.append(Detections(**fields))
    return shards


def _as_arrays(model: VideoModel, clips: Clips) -> Arrays:
    fields = track_clips(model, clips).fields().items()
    tensors = {name: torch.stack([f.mean, f.std]) if isinstance(f, Gaussian) else f for name, f in fields}
    return {name: tensor.cpu().numpy() for name, tensor in tensors.items()}


def track_clips(model: VideoModel, clips: Clips) -> Detections:
    """Give linked detections (N, T, O, ...) in whole clips, at their steps."""
    seen = _in_frames(model, clips)
    return seen if clips.clock_lags is None else without_lags(seen, clips.clock_lags, clips.lengths)


def _in_frames(model: VideoModel, clips: Clips) -> Detections:
    frames = torch.from_numpy(clips.given_to(model))
    if not model.counts:
        return batched([model.detect_clips(chunk) for chunk in frames.split(CLIPS_AT_ONCE)])
    # It would find objects in the padding, so that repeats each clip's last detections.
    groups, parts = [np.flatnonzero(clips.lengths == length) for length in np.unique(clips.lengths)], []
    for group in groups:
        length = max(int(clips.lengths[group[0]]), 1)
        parts.append(model.detect_clips(frames[group, :length])[:, np.arange(frames.shape[1]).clip(max=length - 1)])
    return batched(parts)[np.concatenate(groups).argsort()]


def sample_tracks(
    model: VideoModel, videos: Videos, count: int, length: int, cached: bool
) -> tuple[Detections, Tensor | None]:
    """Give the detections and the actions in up to `count` training windows of up to `length` frames; always the same.

    With `cached` they are cut from `cached_tracks`, which is for a run that needs those anyway.
    """
    clips = videos.train
    length = min(length, int(clips.lengths.max()))
    count = min(count, max(2 * int(clips.lengths.sum()) // length, 16))  # more would only repeat themselves
    clip, frame = clips.sample(count, length)
    actions = None if clips.actions is None else torch.from_numpy(clips.actions[clip, frame[:, :-1]]).to(model.device)
    if cached:
        tracks = compacted(cached_tracks(model, videos, "train")[clip, frame])
        return tracks.map(lambda field: field.to(model.device)), actions
    return detect_windows(model, clips, clip, frame), actions


def detect_windows(model: VideoModel, clips: Clips, clip: np.ndarray, frame: np.ndarray) -> Detections:
    """Give linked detections (N, T, O, ...) at the steps of windows, for indices (N, 1) and (N, T), a few at a time."""
    frames = clips.given_to(model)
    at_once = FITTED_AT_ONCE if model.counts else max(model.chunk // frame.shape[1], 1)
    chunks = (slice(first, first + at_once) for first in range(0, len(clip), at_once))
    seen = batched([model.detect_clips(torch.from_numpy(frames[clip[c], frame[c]])) for c in chunks])
    return seen if clips.clock_lags is None else without_lags(seen, clips.clock_lags[clip, frame])


def _detector_key(model: VideoModel) -> list[object]:
    weights = hashlib.sha256()
    parts = ["backdrop.", "detector.", "pixel_phase.", "sprite.encoder.", "tracker."]
    if model.counts:
        parts += ["sprite.", *["dynamics.", "clusters."] * bool(getattr(model.tracker, "predicts", False))]
    for name, tensor in model.state_dict().items():
        if name.startswith(tuple(parts)):
            weights.update(tensor.cpu().numpy().tobytes())
    ours = Path(__file__).parents[1]
    classes = {type(part) for name, part in model.named_modules() if name.startswith(("detector", "tracker"))}
    code = code_digest(*(ours / name for name in CODE), Path(__file__), *classes)
    return [model.config.model_dump(include={"detector", "tracker"}), asdict(model.spec), weights.hexdigest(), code]
