"""The tracker `match`, which follows each kind of object by its template."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt
from scipy import ndimage
from torch import Tensor

from stove_pl.perception.footage.discovery import MOST_POINTS, chosen
from stove_pl.perception.footage.following import PATIENCE, Track, follow
from stove_pl.perception.footage.rendering import TemplateRenderer
from stove_pl.perception.footage.stabilising import Stabiliser
from stove_pl.perception.footage.template import Template
from stove_pl.perception.protocols import Tracker
from stove_pl.runtime.frames import frame_by_frame
from stove_pl.state import Detections, Gaussian, Objects, VideoSpec
from stove_pl.tracks import batched

SPIN_FRAMES = 3  # over which a spin is measured
DRIFT = 0.25  # radii a frame, by which the deviation of an object that is not seen grows
FIELDS = {"pose": 3, "colour": 3, "radius": 1, "kind": 1, "std": 1, "present": 1, "visible": 1, "match": 1}
RECORD = np.dtype([(name, np.float32, (width,)) for name, width in FIELDS.items()])


class MatchTracker(Tracker):
    """It serves a camera's video, and objects of any rigid shape. `discover` finds its templates before training."""

    counts, for_footage, uses = True, True, ()
    contrasts: Tensor  # (K): those of `Template`
    turns: Tensor  # (K)
    jitter: Tensor  # the deviation of a position in plain view, in pixels
    anchors: Tensor  # (·, 3): the kind, x and y, in pixels, of each object that the user pointed at; then kinds of -1

    def __init__(self, spec: VideoSpec, *, most: PositiveInt = 128) -> None:
        super().__init__()
        self.spec, self.most, self.drawing = spec, most, TemplateRenderer(spec)
        self.register_buffer("contrasts", torch.ones(spec.kinds))
        self.register_buffer("turns", torch.zeros(spec.kinds, dtype=torch.bool))
        self.register_buffer("jitter", torch.ones(()))
        self.register_buffer("anchors", -torch.ones(MOST_POINTS, 3))

    def observation(self) -> TemplateRenderer:
        return self.drawing

    def prototypes(self) -> Objects:
        objects = Objects.of_kinds(self.drawing.traits())
        return replace(objects, depth=0 * objects.kind, angle=0 * objects.kind)

    def forward(self, model: Any, frames: Tensor) -> Detections:
        background = 255 * np.ascontiguousarray(model.backdrop.image.movedim(0, -1).numpy(force=True), np.float32)
        kinds, stabiliser = self._kinds(), Stabiliser(background)
        found = [self._track(clip, background, kinds, stabiliser) for clip in frames.detach()]
        return batched(found).map(lambda field: field.to(model.device))

    def _kinds(self) -> list[Template]:
        templates = self.drawing.templates.movedim(1, -1).cpu().double().numpy()
        known = zip(templates, self.contrasts.tolist(), self.turns.tolist(), strict=True)
        return [Template(255 * rgba[..., :-1], rgba[..., -1], contrast, turns) for rgba, contrast, turns in known]

    def _track(
        self, clip: Tensor, background: np.ndarray, kinds: Sequence[Template], stabiliser: Stabiliser
    ) -> Detections:
        shakes, stabiliser.shift = [], np.zeros(2)

        def stabilised() -> Iterator[np.ndarray]:
            for frame in frame_by_frame(map(clip.__getitem__, range(len(clip))), "tracking", len(clip)):
                stored = frame if frame.dtype == torch.uint8 else (255 * frame).round().byte()
                yield stabiliser.stabilised(stored.numpy(force=True))
                shakes.append(stabiliser.shake[::-1])

        tracks = chosen(follow(stabilised(), background, kinds), self.anchors.numpy(force=True), self.most)
        return detections_of(tracks, np.array(shakes), self.spec, float(self.jitter))


def detections_of(tracks: Sequence[Track], shakes: np.ndarray, spec: VideoSpec, jitter: float) -> Detections:
    """Convert one clip's tracks. `shakes` (T, 2) and the deviation `jitter` of a position are in pixels."""
    records = np.zeros((len(shakes), max(len(tracks), 1)), RECORD)
    records["radius"] = records["std"] = 1
    for index, track in enumerate(tracks):
        _fill(records[:, index], track, jitter)

    def tensor(array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, dtype=torch.float32).unsqueeze(0)

    angle = records["pose"][..., 2:]
    radius = tensor(records["radius"] * spec.pixel)
    visible = tensor(records["visible"])
    position = tensor((records["pose"][..., :2] + 0.5) * spec.pixel - spec.edge)
    time = np.arange(len(records))
    earlier = (time - SPIN_FRAMES).clip(min=0)
    return Detections(
        position=Gaussian(position, tensor(records["std"].repeat(2, axis=-1) * spec.pixel)),
        size=Gaussian.certain(torch.cat([radius, torch.ones_like(radius)], dim=-1)),
        appearance=tensor(records["colour"][..., : spec.channels]),
        present=tensor(records["present"]),
        depth=tensor(records["match"]),
        visible=visible,
        certainty=visible.square(),
        kind=tensor(records["kind"]),
        angle=tensor(angle),
        spin=tensor((angle - angle[earlier]) / (time - earlier).clip(min=1).reshape(-1, 1, 1)),
        shake=tensor(shakes[:, None].repeat(records.shape[1], axis=1) * spec.pixel),
    )


def _fill(record: np.ndarray, track: Track, jitter: float) -> None:
    """Write one object into all frames (T). Before and after its life, it stands where that began and ended."""
    template, life = track.template, slice(track.first, track.frames.stop)
    nearest = (np.arange(len(record)) - track.first).clip(0, len(track.poses) - 1)
    record["pose"] = np.array(track.poses)[nearest] * (1, 1, template.turns)
    record["colour"] = np.tensordot(template.opacity, template.colour) / (255 * template.area)
    record["radius"], record["kind"], record["present"][life] = template.radius, track.kind, 1
    record["visible"][life, 0], record["match"][life, 0] = track.visible, track.matches
    unseen = ndimage.distance_transform_edt(record["visible"] == 0)
    record["std"] = jitter / record["visible"].clip(min=0.25) + DRIFT * template.radius * unseen.clip(max=PATIENCE)
