"""A stage of your own: the dynamics also learns from clips that are played backwards."""

import torch

import stove_pl
from stove_pl.data import Batch
from stove_pl.modules import StageModule


@stove_pl.register_stage("rewind")
class Rewind(StageModule):
    class Settings(StageModule.Settings):
        steps: int = 100
        lr: float = 1e-4
        horizon: int = 4

        @property
        def window(self) -> int:
            return 4 + self.horizon

    trains = ("dynamics",)
    needs = ("detector",)

    def objective(self, batch: Batch) -> dict[str, torch.Tensor]:
        frames = batch.frames.flip(1).movedim(2, -1)
        future = self.model.rollout(self.model.infer(frames[:, :4]), self.stage.horizon)
        return {"loss": (self.model.render(future) - frames[:, 4:]).square().mean()}
