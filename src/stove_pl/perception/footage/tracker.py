"""The tracker `match`, which follows each kind of object by its template."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor

from stove_pl.numerics.outlines import Outline
from stove_pl.perception.footage.recognition import recognise
from stove_pl.perception.footage.records import joined, velocities
from stove_pl.perception.footage.settings import DEFAULTS
from stove_pl.perception.footage.stabilising import Stabilised, stabilised
from stove_pl.perception.footage.template import Template
from stove_pl.perception.footage.tracks import Track, is_at_border
from stove_pl.perception.geometry import to_levels
from stove_pl.perception.template_tracker import TemplateTracker
from stove_pl.state import Detections, Gaussian, VideoSpec
from stove_pl.tracks import batched

SPIN_FRAMES = 3  # over which a spin is measured
MOST_POINTS = 32  # objects that a user may point at
COAST = 5  # frames before the last one, since which an occluded object is taken to go straight on
FIELDS = {"pose": 3, "colour": 3, "radius": 1, "kind": 1, "std": 1, "present": 1, "visible": 1, "match": 1}
ROW = np.dtype([(name, np.float32, (width,)) for name, width in FIELDS.items()])


class MatchTracker(TemplateTracker):
    """This tracker serves a camera's video, and objects of any rigid shape. Its templates are found before training."""

    counts, for_footage, uses = True, True, ()
    contrasts: Tensor  # (K): those of `Template`
    turns: Tensor  # (K)
    jitter: Tensor  # the deviation of a position in plain view, in pixels
    anchors: Tensor  # (·, 3): the kind, x and y, in pixels, of each object that the user pointed at; then kinds of -1

    def __init__(self, spec: VideoSpec, *, most: PositiveInt = 128) -> None:
        super().__init__(spec)
        self.most = most
        self.register_buffer("contrasts", torch.ones(spec.kinds))
        self.register_buffer("turns", torch.zeros(spec.kinds, dtype=torch.bool))
        self.register_buffer("jitter", torch.ones(()))
        self.register_buffer("anchors", -torch.ones(MOST_POINTS, 3))

    def outlines(self) -> list[Outline]:
        return [kind.outline for kind in self._kinds()]

    def forward(self, model: Any, frames: Tensor) -> Detections:
        background, kinds = model.backdrop.stored_image(), self._kinds()
        found = [self._track(clip, background, kinds) for clip in frames.detach()]
        return batched(found).map(lambda field: field.to(model.device))

    def _kinds(self) -> list[Template]:
        templates = self.drawing.templates.movedim(1, -1).cpu().double().numpy()
        known = zip(templates, self.contrasts.tolist(), self.turns.tolist(), strict=True)
        return [Template(255 * rgba[..., :-1], rgba[..., -1], contrast, turns) for rgba, contrast, turns in known]

    def _track(self, clip: Tensor, background: np.ndarray, kinds: Sequence[Template]) -> Detections:
        frames = stabilised(list(to_levels(clip)), background, DEFAULTS)
        paths = [_coasted(path, len(clip), background.shape) for path in recognise(frames, background, kinds, DEFAULTS)]
        tracks = [Track.of(path, kinds, np.zeros(len(clip)), background.shape, DEFAULTS) for path in paths]
        tracks = chosen(tracks, self.anchors.numpy(force=True), self.most)
        return detections_of(tracks, frames, self.spec, float(self.jitter))


def _coasted(path: np.ndarray, frames: int, shape: tuple[int, ...]) -> np.ndarray:
    """Carry an object on to the last frame if it was occluded just before, so that it is predicted too."""
    last, hidden = path[-1:].copy(), frames - 1 - path["frame"][-1]
    if not 0 < hidden <= COAST or is_at_border(path, shape)[-1]:
        return path
    last["place"] += hidden * velocities(path)[-1]
    last["frame"], last["match"], last["visible"] = frames - 1, 0, 0
    return joined([path, last])


def chosen(tracks: Sequence[Track], anchors: np.ndarray, most: int) -> list[Track]:
    """Keep at most `most` at a time. A kind with `anchors` (kind, x, y) keeps the nearest track for each."""

    def rank(track: Track) -> float:
        places, own = track.poses[:, :2], anchors[anchors[:, 0] == track.kind, 1:]
        if len(own):
            return float(np.linalg.norm(places[:, None] - own, axis=-1).min())
        return -float(np.ptp(places, axis=0).max() + track.template.radius) * track.visible.sum()

    kinds = max((track.kind for track in tracks), default=0) + 1
    frames = max((track.frames[-1] + 1 for track in tracks), default=0)
    kept, counts = set(), np.zeros((kinds, frames))
    for track in sorted(tracks, key=rank):
        allowed = np.sum(anchors[:, 0] == track.kind) or most
        if counts[:, track.frames].sum(0).max() < most and counts[track.kind, track.frames].max() < allowed:
            counts[track.kind, track.frames] += 1
            kept.add(track)
    return sorted(kept, key=lambda track: (track.frames[0], -track.template.area, *track.poses[0]))


def detections_of(tracks: Sequence[Track], frames: Stabilised, spec: VideoSpec, jitter: float) -> Detections:
    """Convert one clip's tracks. The deviation `jitter` of a position is in pixels."""
    records = np.zeros((len(frames), max(len(tracks), 1)), ROW)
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
    shakes = frames.shake(time.repeat(records.shape[1]), records["pose"][..., :2].reshape(-1, 2))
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
        shake=tensor(shakes.reshape(*records.shape, 2) * spec.pixel),
    )


def _fill(record: np.ndarray, track: Track, jitter: float) -> None:
    """Write one object into all frames (T). Where it is absent, it stands where it next is, or last was."""
    template, life = track.template, track.frames
    nearest = life.searchsorted(np.arange(len(record))).clip(max=len(life) - 1)
    record["pose"] = track.poses[nearest]
    record["colour"] = template.mean_colour / 255
    record["radius"], record["kind"], record["present"][life] = template.radius, track.kind, 1
    record["visible"][life, 0], record["match"][life, 0] = track.visible, track.match
    record["std"] = template.radius
    record["std"][life, 0] = track.deviations(jitter, DEFAULTS)
