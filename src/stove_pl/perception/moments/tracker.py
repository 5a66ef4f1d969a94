"""The tracker `moments`, and the templates of its bodies."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from stove_pl.numerics.outlines import as_complex
from stove_pl.perception.geometry import to_levels
from stove_pl.perception.moments.measuring import MOST_COLOURS, covered, moments_of, poses_of
from stove_pl.perception.table_tracker import detections_at
from stove_pl.perception.template_tracker import TemplateTracker
from stove_pl.state import Detections, VideoSpec

JITTER = 0.1  # the deviation of a position, in pixels


class MomentTracker(TemplateTracker):
    """Each kind is all that has one colour. An online agent learns them, and no stage does."""

    counts, uses = True, ()
    palette: Tensor  # (·, C) in grey levels, and padded with -1
    colours: Tensor  # (K): each kind's row in that
    references: Tensor  # (K, 6, 2): those of `references_of`

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__(spec)
        self._measured: dict[tuple[int, bytes], np.ndarray] = {}
        self.register_buffer("palette", -torch.ones(MOST_COLOURS, spec.channels))
        self.register_buffer("colours", torch.zeros(spec.kinds, dtype=torch.int64))
        self.register_buffer("references", torch.ones(spec.kinds, 6, 2))

    def learn(self, palette: np.ndarray, colours: np.ndarray, references: np.ndarray, templates: np.ndarray) -> None:
        """Keep the palette, and each kind's row in it, its reference moments and its template."""
        self.palette[: len(palette)] = torch.tensor(palette)
        self.colours[:] = torch.tensor(colours)
        self.references[:] = torch.view_as_real(torch.tensor(references))
        self.drawing.templates[:] = torch.tensor(templates)

    def forward(self, model: Any, frames: Tensor) -> Detections:
        palette = self.palette[self.palette[:, 0] >= 0].double().numpy(force=True)
        # An agent shows the same frames again in its next step, so the last call's are remembered.
        known, self._measured = self._measured, {}

        def measured(frame: np.ndarray) -> np.ndarray:
            key = hash(frame.tobytes()), palette.tobytes()
            self._measured[key] = known[key] if key in known else moments_of(frame, palette)
            return self._measured[key]

        return self.detections(np.array([list(map(measured, clip)) for clip in to_levels(frames)]))

    def detections(self, moments: np.ndarray) -> Detections:
        """Convert the rows (B, T, P, 6) of all colours."""
        references = as_complex(self.references.numpy(force=True))
        poses, weights = poses_of(moments[:, :, self.colours.numpy(force=True)], references)
        position = self.palette.new_tensor(poses[..., :2] * self.spec.pixel - self.spec.edge)
        angle, certainty = (position.new_tensor(own) for own in (np.unwrap(poses[..., 2:], axis=1), weights[..., None]))
        seen = detections_at(position.where(certainty > 0, torch.nan), self.prototypes(), JITTER * self.spec.pixel)
        return replace(seen, angle=angle, spin=angle.diff(dim=1, prepend=angle[:, :1]), certainty=certainty)


def templates_of(
    frames: Sequence[np.ndarray], palette: np.ndarray, colours: np.ndarray, references: np.ndarray
) -> np.ndarray:
    """Average what each body covers in some frames, at the angle 0, into templates (K, C + 1, S, S)."""
    poses, weights = poses_of(np.array([moments_of(frame, palette)[colours] for frame in frames]), references)
    places = as_complex(poses[..., :2])
    pixels = [[covered(frame, palette, colour) for colour in colours] for frame in frames]
    reach = max(np.abs(pixels[n][k][0] - places[n, k]).max(initial=1) for k, n in enumerate(weights.argmax(0)))
    axis = np.arange(-math.ceil(reach), math.ceil(reach) + 1)
    templates = np.zeros((len(colours), palette.shape[1] + 1, len(axis), len(axis)), np.float32)
    templates[:, :-1] = palette[colours, :, None, None] / 255
    for (frame, kind), weight in np.ndenumerate(weights / weights.sum(0).clip(min=1e-9)):
        (at, shares), coverage = pixels[frame][kind], np.zeros(frames[frame].shape[:2])
        coverage[at.imag.astype(int), at.real.astype(int)] = shares
        points = places[frame, kind] + np.exp(1j * poses[frame, kind, 2]) * (axis + 1j * axis[:, None]) - (0.5 + 0.5j)
        templates[kind, -1] += weight * ndimage.map_coordinates(coverage, [points.imag, points.real], order=1)
    return templates
