"""A model's tracks in its clips, as the search for laws and its judges read them."""

from dataclasses import replace

import numpy as np
import torch

from stove_pl.data import Videos
from stove_pl.data.tracks import cached_tracks
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.physics.identification.windows import Windows
from stove_pl.physics.laws import Laws
from stove_pl.physics.named import looks_in, windows_of
from stove_pl.physics.pair import PairDynamics
from stove_pl.state import Detections
from stove_pl.tracks import batched, sure

MOST_FRAMES = 25_000  # that are read


def tracks_in(model: StateSpaceModel, videos: Videos, splits: tuple[str, ...], in_order: bool = False) -> Detections:
    """On the CPU, in clips of one length, with no certainty in the padding. Unless `in_order`, the longest lead."""
    parts = []
    lengths = np.concatenate([getattr(videos, split).lengths for split in splits])
    time = torch.arange(int(lengths.max()))
    for split in splits:
        seen = cached_tracks(model, videos, split)
        parts.append(seen[:, time.clamp(max=seen.appearance.shape[1] - 1)])
    seen = batched(parts)
    real = (time < torch.from_numpy(lengths).unsqueeze(1))[..., None, None].expand_as(seen.appearance[..., :1])
    seen = replace(seen, certainty=real.float() if seen.certainty is None else real * seen.certainty)
    return seen if in_order else seen[np.argsort(-lengths, kind="stable")]


def as_windows(dynamics: PairDynamics, seen: Detections, laws: Laws) -> Windows:
    looks, there = looks_in(seen), sure(seen).any(1)
    bodies = replace(looks, present=there.unsqueeze(-1).float()).map(lambda field: field.to(dynamics.unit.device))
    return windows_of(seen, looks, dynamics.meets(bodies), laws)
