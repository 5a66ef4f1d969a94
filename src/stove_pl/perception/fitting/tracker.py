"""The tracker that predicts first, and then fits the drawn picture to the frame. `kernels/fitting` does the work."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor

from stove_pl.perception.background import Backdrop
from stove_pl.perception.fitting.follower import Follower
from stove_pl.perception.fitting.history import detections_of
from stove_pl.perception.fitting.kernels.picture import MARGIN, Look
from stove_pl.perception.geometry import cell_centres
from stove_pl.perception.protocols import Predictor, Tracker
from stove_pl.perception.sprite import Sprite
from stove_pl.runtime.threads import spare_threads
from stove_pl.state import Detections, VideoSpec
from stove_pl.tracks import batched

TOGETHER = 8  # clips that share each step of the dynamics
LOOK_AHEAD = 32  # frames that are tracked forwards and back, to learn what the first one hides
CLEAR = 0.01  # a lower opacity is not drawn


class FitTracker(Tracker):
    """Objects are born and die, and hide each other. With `smooth`, later frames inform earlier ones.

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
        first = {
            "sizes": sizes,
            "noise": 0.05,
            "birth_penalty": 0.1,
            "typical_std": 0.02 * spec.pixel,
            "predicts": False,
        }
        for name, value in (first | {"layering": torch.zeros(spec.channels)}).items():
            self.register_buffer(name, torch.as_tensor(value))

    def conclude(self) -> None:
        self.predicts.fill_(True)

    def forward(self, model: Any, frames: Tensor) -> Detections:
        look, groups = self.look(model.sprite, model.backdrop), frames.detach().split(TOGETHER)
        predictors = [model.predictor() if self.predicts else None for _ in groups]  # one for each thread
        with ThreadPoolExecutor(min(spare_threads(), len(groups))) as pool:
            found = list(pool.map(partial(self._track, look), groups, predictors))
        return batched(found).map(lambda field: field.to(model.device))

    @torch.no_grad()
    def look(self, sprite: Sprite, backdrop: Backdrop) -> Look:
        """What the kernels need of the model, in pixels."""
        template = sprite.template().cpu()
        axis = MARGIN * cell_centres(len(template), template)
        reach = (torch.maximum(axis.abs(), axis.abs().unsqueeze(1)) * (template > CLEAR)).max() + (axis[1] - axis[0])
        radius, radius_std, smallest, largest = (self.sizes / self.spec.pixel).tolist()

        def array(tensor: Tensor) -> np.ndarray:
            return np.ascontiguousarray(tensor.numpy(force=True), dtype=np.float64)

        return Look(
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
    def _track(self, look: Look, frames: Tensor, predict: Predictor | None) -> Detections:
        follower = Follower(len(frames), self.most, look, self.spec, predict)
        history = [follower.step(frames[:, 0])]
        if self.smooth and (ahead := min(frames.shape[1], LOOK_AHEAD)) > 1:
            for frame in range(1, ahead):
                follower.step(frames[:, frame])
            follower.turn()
            for frame in reversed(range(ahead - 1)):
                follower.step(frames[:, frame])
            history = [follower.turn()]
        history += [follower.step(frames[:, frame]) for frame in range(1, frames.shape[1])]
        return detections_of(history, self.spec, float(self.typical_std), self.smooth)
