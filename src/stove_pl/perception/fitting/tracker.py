"""The tracker `fit`, which works by analysis by synthesis: it predicts the objects, and fits their rendering."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt
from scipy import ndimage
from torch import Tensor

from stove_pl.perception.background import Backdrop
from stove_pl.perception.fitting.kernels.rendering import MARGIN, SceneModel
from stove_pl.perception.fitting.online import OnlineTracker, detections_of
from stove_pl.perception.geometry import cell_centres, to_unit
from stove_pl.perception.protocols import Predictor, Tracker
from stove_pl.perception.sprite import Sprite
from stove_pl.runtime.threads import side_by_side
from stove_pl.state import Detections, VideoSpec
from stove_pl.tracks import batched

TOGETHER = 8  # clips that share each step of the dynamics
LOOK_AHEAD = 32  # frames that are tracked forwards and back, to learn what is occluded in the first
CLEAR = 0.01  # a lower opacity is not drawn
CHANGED = 0.3  # of the contrast
PARTLY, PLAINLY = 0.25, 0.95  # visible shares
ENOUGH = 0.5  # frames' worth of a full object's contrast, for a pixel to be judged
LEAST_PENALTY, MOST_PENALTY = 0.03, 0.4  # of what a faint object explains
LAYER_GAP = 10.0  # the depth between two colours that always lie in the same order


class FitTracker(Tracker):
    """Objects are born, die and occlude each other. With `smooth`, later frames inform earlier ones.

    Its buffers are measured by the stage `layers`. Lengths are in coordinates.
    """

    counts, uses = True, ("sprite",)
    sizes: Tensor  # (4): the typical radius, its deviation, and the smallest and the largest
    noise: Tensor  # the deviation of a pixel from its drawing
    birth_penalty: Tensor  # the squared error, over the typical object's area, that a new object must explain
    layering: Tensor  # (C): objects whose colour has a higher product with this tend to be in front
    typical_std: Tensor  # of the position of an object in plain view
    predicts: Tensor  # whether the dynamics is finished. Until then, objects are expected to keep their velocity.

    def __init__(self, spec: VideoSpec, *, smooth: bool = True, most: PositiveInt = 128) -> None:
        super().__init__()
        self.spec, self.smooth, self.most = spec, smooth, most
        spread = max((spec.largest - spec.smallest) / 2, 0.05)
        sizes = spec.radius * torch.tensor([1, spread, 0.8 * spec.smallest, 1.25 * spec.largest])
        first = {"sizes": sizes, "noise": 0.05, "birth_penalty": 0.1, "typical_std": 0.02 * spec.pixel}
        for name, value in (first | {"predicts": False, "layering": torch.zeros(spec.channels)}).items():
            self.register_buffer(name, torch.as_tensor(value))

    def calibrate(self, sprite: Sprite, backdrop: Backdrop, frames: Tensor, seen: Detections) -> None:
        """Measure the static occluders and its own buffers, from its tracks `seen` in some frames."""
        measure_occluders(sprite, backdrop, frames, seen)
        measure_objects(sprite, backdrop, self, frames, seen)
        measure_layering(self, seen)

    def conclude(self) -> None:
        self.predicts.fill_(True)

    def forward(self, model: Any, frames: Tensor) -> Detections:
        scene, groups = self.scene_model(model.sprite, model.backdrop), frames.detach().split(TOGETHER)
        predictors = [model.predictor() if self.predicts else None for _ in groups]  # one for each thread
        found = side_by_side(lambda work: self._track(scene, *work), zip(groups, predictors, strict=True))
        return batched(found).map(lambda field: field.to(model.device))

    @torch.no_grad()
    def scene_model(self, sprite: Sprite, backdrop: Backdrop) -> SceneModel:
        """Collect what the kernels need of the model, in pixels."""
        template = sprite.template().cpu()
        axis = MARGIN * cell_centres(len(template), template)
        reach = (torch.maximum(axis.abs(), axis.abs().unsqueeze(1)) * (template > CLEAR)).max() + (axis[1] - axis[0])
        radius, radius_std, smallest, largest = (self.sizes / self.spec.pixel).tolist()

        def array(tensor: Tensor) -> np.ndarray:
            return np.ascontiguousarray(tensor.numpy(force=True), dtype=np.float64)

        return SceneModel(
            template=np.pad(array(template), 1),
            reach=float(reach),
            background=array(backdrop.image.movedim(0, -1)),
            front=array(backdrop.front),
            layering=array(self.layering),
            radius=radius,
            radius_std=radius_std,
            smallest=smallest,
            largest=largest,
            noise=float(self.noise),
            birth_penalty=float(self.birth_penalty) * math.pi * radius**2,
        )

    @torch.no_grad()
    def _track(self, scene: SceneModel, frames: Tensor, predict: Predictor | None) -> Detections:
        online = OnlineTracker(len(frames), self.most, scene, self.spec, predict)
        history = [online.step(frames[:, 0])]
        if self.smooth and (ahead := min(frames.shape[1], LOOK_AHEAD)) > 1:
            for frame in range(1, ahead):
                online.step(frames[:, frame])
            online.turn()
            for frame in reversed(range(ahead - 1)):
                online.step(frames[:, frame])
            history = [online.turn()]
        history += [online.step(frames[:, frame]) for frame in range(1, frames.shape[1])]
        return detections_of(history, self.spec, float(self.typical_std), self.smooth)


def never_changed(backdrop: Backdrop, frames: Tensor) -> Tensor:
    """Find the pixels (H, W) that show the background in all frames (B, T, H, W, C). Only they can occlude."""
    changes = [backdrop.foreground(to_unit(clip.to(backdrop.image.device))).amax((0, 1)) for clip in frames]
    return torch.stack(changes).amax(0) < CHANGED


def measure_occluders(sprite: Sprite, backdrop: Backdrop, frames: Tensor, seen: Detections) -> None:
    """Estimate the opacity `front` of the static occluders by least squares. With the background b:

    1 - front = Σ (frame - b) · (drawn - b) / Σ |drawn - b|²

    A pixel that no object reached takes the value of the nearest one that an object did reach.
    """
    assert seen.visible is not None
    candidates = ndimage.binary_dilation(backdrop.front.cpu() > 0)
    background = backdrop.image.movedim(0, -1)
    backdrop.front.zero_()
    shown, drawn = torch.zeros_like(backdrop.front), torch.zeros_like(backdrop.front)
    for clip, objects, visible in zip(frames, map(seen.__getitem__, range(len(frames))), seen.visible, strict=True):
        partly = replace(objects.draw(sample=False), present=(visible > PARTLY).float())
        rendered = sprite.render(partly, backdrop).movedim(1, -1) - background
        shown += ((clip.to(backdrop.image.device) / 255 - background) * rendered).sum((0, 3))
        drawn += rendered.square().sum((0, 3))
    judged = (drawn > ENOUGH * backdrop.contrast.square()).cpu()
    if judged.any():
        front = (1 - shown / drawn.clamp(min=1e-6)).cpu() * torch.from_numpy(candidates)
        front = ((front - 0.25) / 0.5).clamp(0, 1)
        nearest = ndimage.distance_transform_edt(~judged, return_distances=False, return_indices=True)
        backdrop.front.copy_(front[tuple(nearest)] * torch.from_numpy(candidates))


def measure_objects(sprite: Sprite, backdrop: Backdrop, tracker: FitTracker, frames: Tensor, seen: Detections) -> None:
    """Estimate the objects' sizes, the pixel noise and the birth penalty, from the last frames of some windows."""
    assert seen.visible is not None
    last, images = seen[:, -1], to_unit(frames[:, -1].to(backdrop.image.device))
    objects = last.draw(sample=False)
    plain = seen.visible[:, -1, :, 0] > PLAINLY
    if plain.sum() < 2:
        return
    radius = objects.size[..., 0][plain]
    low, typical, high = radius.quantile(radius.new_tensor([0.05, 0.5, 0.95]))
    tracker.sizes.copy_(torch.stack([typical, (high - low).clamp(min=0.01 * typical) / 3, 0.9 * low, 1.1 * high]))
    tracker.typical_std.copy_(last.position.std[plain].median())

    masks = sprite.masks(images, objects, backdrop)
    renderings = sprite.render(objects, backdrop), backdrop.image
    misfit, worth = ((masks * (images - p).square().sum(1, keepdim=True)).sum((2, 3))[plain] for p in renderings)
    faint, pixels = worth.quantile(0.1), typical / sprite.spec.pixel
    birth_penalty = (3 * misfit.quantile(0.75)).clamp(LEAST_PENALTY * faint, MOST_PENALTY * faint)
    tracker.birth_penalty.copy_(birth_penalty / (math.pi * pixels**2))
    tracker.noise.copy_((misfit.median() / (2 * math.pi * pixels)).sqrt().clamp(min=0.01))  # it lies along the rim


def measure_layering(tracker: FitTracker, seen: Detections) -> None:
    """Estimate a prior on depth: the mean difference in colour between the nearer and the further of two objects."""
    assert seen.depth is not None
    radius = seen.size.mean[..., :1]
    is_near = torch.cdist(seen.position.mean, seen.position.mean) < 0.8 * (radius + radius.mT)
    overlap = is_near * seen.present * seen.present.mT
    order = (overlap * (seen.depth - seen.depth.mT).sign()).sum(-1, keepdim=True)
    tracker.layering.copy_(LAYER_GAP * (order * seen.appearance).sum((0, 1, 2)) / overlap.sum().clamp(min=1))
