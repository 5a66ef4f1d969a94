"""The tracker `fit`, which works by analysis by synthesis: it predicts the objects, and fits their rendering."""

import math
from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor

from stove_pl.perception.background import Backdrop
from stove_pl.perception.fitting.kernels.rendering import MARGIN, SceneModel
from stove_pl.perception.fitting.occluders import measure_occluders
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
CHANGED = 0.3  # of the contrast, from which a pixel differs from the background
PLAINLY = 0.95  # the visible share of an object that is measured
LEAST_PENALTY, MOST_PENALTY = 0.03, 0.4  # the birth penalty's range, as shares of what a faint object explains
OVERLAPPING = 0.8  # of the sum of two radii: objects that are closer show which is in front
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
        self.register_buffer("sizes", sizes)
        self.register_buffer("noise", torch.tensor(0.05))
        self.register_buffer("birth_penalty", torch.tensor(0.1))
        self.register_buffer("typical_std", torch.as_tensor(0.02 * spec.pixel))
        self.register_buffer("predicts", torch.tensor(False))
        self.register_buffer("layering", torch.zeros(spec.channels))

    def calibrate(self, sprite: Sprite, backdrop: Backdrop, frames: Tensor, seen: Detections) -> None:
        """Measure the static occluders and its own buffers, from its tracks `seen` in some frames."""
        measure_occluders(sprite, backdrop, frames, seen)
        self._measure_objects(sprite, backdrop, frames, seen)
        self._measure_layering(seen)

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

    def _measure_objects(self, sprite: Sprite, backdrop: Backdrop, frames: Tensor, seen: Detections) -> None:
        """Estimate the objects' sizes, the pixel noise and the birth penalty, from the last frames of some windows."""
        assert seen.visible is not None
        last, images = seen[:, -1], to_unit(frames[:, -1].to(backdrop.image.device))
        objects = last.draw(sample=False)
        plain = seen.visible[:, -1, :, 0] > PLAINLY
        if plain.sum() < 2:
            return
        radius = objects.size[..., 0][plain]
        low, typical, high = radius.quantile(radius.new_tensor([0.05, 0.5, 0.95]))
        self.sizes.copy_(torch.stack([typical, (high - low).clamp(min=0.01 * typical) / 3, 0.9 * low, 1.1 * high]))
        self.typical_std.copy_(last.position.std[plain].median())

        masks = sprite.masks(images, objects, backdrop)
        renderings = sprite.render(objects, backdrop), backdrop.image
        errors = ((images - rendering).square().sum(1, keepdim=True) for rendering in renderings)
        misfit, worth = ((masks * error).sum((2, 3))[plain] for error in errors)
        faint, pixels = worth.quantile(0.1), typical / sprite.spec.pixel
        birth_penalty = (3 * misfit.quantile(0.75)).clamp(LEAST_PENALTY * faint, MOST_PENALTY * faint)
        self.birth_penalty.copy_(birth_penalty / (math.pi * pixels**2))
        rim = 2 * math.pi * pixels  # along which the misfit lies
        self.noise.copy_((misfit.median() / rim).sqrt().clamp(min=0.01))

    def _measure_layering(self, seen: Detections) -> None:
        """Estimate a prior on depth: the mean difference in colour from the further to the nearer of two objects."""
        assert seen.depth is not None
        radius = seen.size.mean[..., :1]
        is_near = torch.cdist(seen.position.mean, seen.position.mean) < OVERLAPPING * (radius + radius.mT)
        overlap = is_near * seen.present * seen.present.mT
        order = (overlap * (seen.depth - seen.depth.mT).sign()).sum(-1, keepdim=True)
        self.layering.copy_(LAYER_GAP * (order * seen.appearance).sum((0, 1, 2)) / overlap.sum().clamp(min=1))


def never_changed(backdrop: Backdrop, frames: Tensor) -> Tensor:
    """Find the pixels (H, W) that show the background in all frames (B, T, H, W, C). Only they can occlude."""
    changes = [backdrop.foreground(to_unit(clip.to(backdrop.image.device))).amax((0, 1)) for clip in frames]
    return torch.stack(changes).amax(0) < CHANGED
