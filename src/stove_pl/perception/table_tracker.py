"""The tracker `table`, for a model that learns from tracks alone. It is given positions, and has no image model."""

from dataclasses import replace
from typing import Any

import torch
from pydantic import PositiveInt
from torch import Tensor

from stove_pl.numerics.colours import sketch_colour
from stove_pl.numerics.outlines import Outline
from stove_pl.perception.template_tracker import TemplateTracker
from stove_pl.state import Detections, Gaussian, Objects, VideoSpec


class TableTracker(TemplateTracker):
    """This tracker takes positions (B, T, O, 2), with NaN where an object is absent, and draws objects as discs."""

    counts, has_pixels, uses = True, False, ()
    jitter: Tensor  # the deviation of a position, in coordinates

    def __init__(self, spec: VideoSpec, *, most: PositiveInt = 128) -> None:
        super().__init__(spec)
        self.register_buffer("jitter", torch.ones(()))
        offsets = torch.arange(spec.template) - (spec.template - 1) / 2
        colours = torch.tensor([sketch_colour(kind) for kind in range(spec.kinds)]).view(-1, 3, 1, 1) / 255
        self.drawing.templates[:, :3] = colours
        self.drawing.templates[:, 3] = (spec.radius / spec.pixel + 0.5 - offsets.hypot(offsets[:, None])).clamp(0, 1)

    def prototypes(self) -> Objects:
        traits = self.drawing.traits()
        log_radius = traits.new_full((len(traits), 1), self.spec.radius).log()
        objects = Objects.of_kinds(torch.cat([log_radius, traits[:, 1:]], 1))
        return replace(objects, depth=0 * objects.kind, angle=0 * objects.kind)

    def outlines(self) -> list[Outline]:
        return [Outline(radius=self.spec.radius / self.spec.pixel)] * self.spec.kinds

    def forward(self, model: Any, frames: Tensor) -> Detections:
        kinds = torch.arange(frames.shape[2], device=model.device) % self.spec.kinds
        return detections_at(frames.to(model.device), self.prototypes()[kinds], float(self.jitter))


def detections_at(positions: Tensor, objects: Objects, deviation: float) -> Detections:
    """Put objects (O, ...) at positions (B, T, O, 2). One that is absent stands where it next is, or last was."""
    present = positions.isfinite().all(-1, keepdim=True)
    time = torch.arange(positions.shape[1], device=positions.device).view(-1, 1, 1)
    following = torch.where(present, time, len(time)).flip(1).cummin(1).values.flip(1)
    nearest = following.minimum((present * time).amax(1, keepdim=True))
    position = positions.take_along_dim(nearest, dim=1).nan_to_num()
    placed = objects.map(lambda field: field.expand(*positions.shape[:3], -1).clone())
    there = present.to(position.dtype)
    return Detections(
        Gaussian(position, torch.full_like(position, deviation)),
        Gaussian.certain(placed.size),
        placed.appearance,
        present=there,
        kind=placed.kind,
        depth=0 * there,
        angle=placed.angle,
        spin=placed.angle,
        visible=there,
        certainty=there,
    )
