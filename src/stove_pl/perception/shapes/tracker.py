"""The tracker `shapes`, which finds each flat-coloured shape in every frame by its edges."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
import torch
from pydantic import PositiveInt
from torch import Tensor

from stove_pl.numerics.outlines import Outline, as_pairs
from stove_pl.perception.geometry import to_levels
from stove_pl.perception.shapes.discovery import Drawing
from stove_pl.perception.shapes.poses import TRUSTED, Shape
from stove_pl.perception.table_tracker import detections_at
from stove_pl.perception.template_tracker import TemplateTracker
from stove_pl.state import Detections, VideoSpec
from stove_pl.tracks import batched

MOST_CORNERS = 64
FINE = 4  # samples along each side of a pixel, when a template is drawn


class ShapeTracker(TemplateTracker):
    """Each kind is one object of one colour. Their outlines are found before training."""

    counts, for_footage, for_shapes, uses = True, True, True, ()
    corners: Tensor  # (K, ·, 2), in pixels and padded
    corner_counts: Tensor  # (K); a disc has none
    sizes: Tensor  # (K, 2): a disc's radius, and the pixels that have just the shape's colour
    is_filmed: Tensor  # that of `Drawing`

    def __init__(self, spec: VideoSpec, *, most: PositiveInt = 128) -> None:
        super().__init__(spec)
        self.register_buffer("corners", torch.zeros(spec.kinds, MOST_CORNERS, 2))
        self.register_buffer("corner_counts", torch.zeros(spec.kinds, dtype=torch.int64))
        self.register_buffer("is_filmed", torch.tensor(False))
        self.register_buffer("sizes", torch.ones(spec.kinds, 2))

    def outlines(self) -> list[Outline]:
        stored = zip(self.corners.tolist(), self.corner_counts.tolist(), self.sizes[:, 0].tolist(), strict=True)
        return [Outline(tuple(map(tuple, corners[:count])), radius) for corners, count, radius in stored]

    def forward(self, model: Any, frames: Tensor) -> Detections:
        colours = 255 * self.drawing.templates[:, :-1, 0, 0].numpy(force=True)
        shapes = list(map(Shape, self.outlines(), colours.round(), self.sizes[:, 1].tolist()))
        drawing = Drawing(model.backdrop.stored_image(), shapes, bool(self.is_filmed))
        found = [self._track(clip, drawing) for clip in to_levels(frames)]
        return batched(found).map(lambda field: field.to(model.device))

    def _track(self, clip: np.ndarray, drawing: Drawing) -> Detections:
        tracks = drawing.tracks(clip)
        places, angles, visible, _ = (np.stack(own, axis=1)[None] for own in zip(*tracks, strict=True))
        position = torch.tensor(as_pairs(places) * self.spec.pixel - self.spec.edge, dtype=torch.float32)
        seen = detections_at(position, self.prototypes().map(Tensor.cpu), drawing.jitter * self.spec.pixel)
        angle, share = (torch.tensor(own[..., None], dtype=torch.float32) for own in (angles, visible.clip(max=1)))
        spin = angle.diff(dim=1, prepend=angle[:, :1])
        certainty = (share > TRUSTED) * (share / (2 * TRUSTED)).clamp(max=1)
        shake = 0 * seen.position.mean
        return replace(seen, angle=angle, spin=spin, visible=share, depth=share, certainty=certainty, shake=shake)


def weights_of(shapes: list[Shape], side: int) -> dict[str, np.ndarray]:
    """Give the tracker's weights for some shapes, with templates of so many pixels a side."""
    axis = (np.arange(side * FINE) + 0.5) / FINE - side / 2
    templates = np.zeros((len(shapes), len(shapes[0].colour) + 1, side, side), np.float32)
    corners, counts = np.zeros((len(shapes), MOST_CORNERS, 2), np.float32), np.zeros(len(shapes), np.int64)
    for kind, shape in enumerate(shapes):
        is_within = shapely.contains_xy(shape.outline.polygon, axis, axis[:, None])
        templates[kind, :-1] = shape.colour[:, None, None] / 255
        templates[kind, -1] = is_within.reshape(side, FINE, side, FINE).mean((1, 3))
        own = np.reshape(shape.outline.corners, (-1, 2))[:: len(shape.outline.corners) // (MOST_CORNERS + 1) + 1]
        corners[kind, : len(own)], counts[kind] = own, len(own)
    sizes = np.array([(shape.outline.radius, shape.pixels) for shape in shapes], np.float32)
    return {"drawing.templates": templates, "corners": corners, "corner_counts": counts, "sizes": sizes}
