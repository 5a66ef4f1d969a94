"""Tracks are what perception gives physics: detections (B, T, O, ...), in which absent objects fill the batch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from stove_pl.state import Detections, Objects, VideoSpec

SURE = 0.5  # the certainty above which a detection counts in a statistic


def padded(seen: Detections, before: int, after: int) -> Detections:
    """Add absent objects, so many `before` the others and so many `after` them."""
    objects = seen.present.shape[2]
    copied = seen[:, :, torch.arange(-before, objects + after).clamp(0, objects - 1)]
    names = "present", "visible", "certainty"
    shares: dict[str, Any] = {name: F.pad(getattr(seen, name), (0, 0, before, after)) for name in names}
    return replace(copied, **shares)


def batched(parts: Sequence[Detections]) -> Detections:
    """Put the sequences of all parts in one batch."""
    most = max(part.appearance.shape[2] for part in parts)
    same = [padded(part, 0, most - part.present.shape[2]) if part.varies else part for part in parts]
    return Detections.join(same, torch.cat)


def in_turn(parts: Sequence[Detections]) -> Detections:
    """Join the parts in time. If the count varies they share no object, and the last part's objects are first."""
    counts = [part.appearance.shape[2] for part in parts]
    apart = [
        padded(part, sum(counts[index + 1 :]), sum(counts[:index])) if part.varies else part
        for index, part in enumerate(parts)
    ]
    return Detections.join(apart, lambda fields: torch.cat(fields, dim=1))


def compacted(seen: Detections) -> Detections:
    """Drop the objects that are absent throughout, as far as each sequence allows."""
    if not seen.varies:
        return seen
    ever = seen.present.amax(1, keepdim=True)
    order = ever.argsort(dim=2, descending=True, stable=True)[:, :, : max(int(ever.sum(2).max()), 1)]
    return seen.map(lambda field: field.take_along_dim(order, dim=2))


def sure(seen: Detections, frames: int = 1) -> Tensor:
    """Tell whether an object is plainly seen in so many frames in a row, from each on: (B, T - frames + 1, O)."""
    certainty = torch.ones_like(seen.position.mean[..., :1]) if seen.certainty is None else seen.certainty
    return (certainty[..., 0] > SURE).unfold(1, frames, 1).all(-1)


def mean_objects(seen: Detections) -> Objects:
    """Give each track's object (B, O, ...), with its mean size and appearance in plain view, if it has any."""
    plain = sure(seen).unsqueeze(-1)
    weight = plain + 1e-9
    size, appearance = ((weight * field).sum(1) / weight.sum(1) for field in (seen.size.mean, seen.appearance))
    kind = seen.kind.take_along_dim(weight.argmax(1, keepdim=True), dim=1)[:, 0]
    return Objects(seen.position.mean[:, 0], size, appearance, present=plain.any(1).to(size.dtype), kind=kind)


def in_view(objects: Objects, spec: VideoSpec) -> Tensor:
    """Tell whether any part of each object lies within the frame, (..., O, 1)."""
    beyond = (objects.position.abs() - objects.position.new_tensor(spec.edge)).relu()
    return beyond.norm(dim=-1, keepdim=True) < objects.size[..., :1]
