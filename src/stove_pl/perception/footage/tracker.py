"""The tracker `match`, which follows each kind of object by its picture."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor

from stove_pl.perception.footage.camera import Camera
from stove_pl.perception.footage.choosing import MOST_POINTS, chosen
from stove_pl.perception.footage.detections import detections_of
from stove_pl.perception.footage.following import follow
from stove_pl.perception.footage.patch import Patch
from stove_pl.perception.footage.templates import Templates
from stove_pl.perception.protocols import Tracker
from stove_pl.runtime.progress import frame_by_frame
from stove_pl.state import Detections, Objects, VideoSpec
from stove_pl.tracks import batched


class MatchTracker(Tracker):
    """For a camera's video, and objects of any rigid shape. What it knows is found before training; see `discover`."""

    counts, for_footage, uses = True, True, ()
    contrasts: Tensor  # (K): those of `Patch`
    turns: Tensor  # (K)
    jitter: Tensor  # the deviation of a position in plain view, in pixels
    anchors: Tensor  # (·, 3): the kind, x and y, in pixels, of each object that the user pointed at; then kinds of -1

    def __init__(self, spec: VideoSpec, *, most: PositiveInt = 128) -> None:
        super().__init__()
        self.spec, self.most, self.drawing = spec, most, Templates(spec)
        self.register_buffer("contrasts", torch.ones(spec.kinds))
        self.register_buffer("turns", torch.zeros(spec.kinds, dtype=torch.bool))
        self.register_buffer("jitter", torch.ones(()))
        self.register_buffer("anchors", -torch.ones(MOST_POINTS, 3))

    def observation(self) -> Templates:
        return self.drawing

    def prototypes(self) -> Objects:
        objects = Objects.of_kinds(self.drawing.traits())
        return replace(objects, depth=0 * objects.kind, angle=0 * objects.kind)

    def forward(self, model: Any, frames: Tensor) -> Detections:
        background = 255 * np.ascontiguousarray(model.backdrop.image.movedim(0, -1).numpy(force=True), np.float32)
        kinds, camera = self._kinds(), Camera(background)
        found = [self._track(clip, background, kinds, camera) for clip in frames.detach()]
        return batched(found).map(lambda field: field.to(model.device))

    def _kinds(self) -> list[Patch]:
        templates = self.drawing.templates.movedim(1, -1).cpu().double().numpy()
        known = zip(templates, self.contrasts.tolist(), self.turns.tolist(), strict=True)
        return [Patch(255 * picture[..., :-1], picture[..., -1], contrast, turns) for picture, contrast, turns in known]

    def _track(self, clip: Tensor, background: np.ndarray, kinds: Sequence[Patch], camera: Camera) -> Detections:
        shakes, camera.shift = [], np.zeros(2)

        def steadied() -> Iterator[np.ndarray]:
            for frame in frame_by_frame(map(clip.__getitem__, range(len(clip))), "tracking", len(clip)):
                stored = frame if frame.dtype == torch.uint8 else (255 * frame).round().byte()
                yield camera.steadied(stored.numpy(force=True))
                shakes.append(camera.shake[::-1])

        paths = chosen(follow(steadied(), background, kinds), self.anchors.numpy(force=True), self.most)
        return detections_of(paths, np.array(shakes), self.spec, float(self.jitter))
