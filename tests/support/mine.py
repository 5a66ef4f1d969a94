"""A user's own callbacks and stage, passed with `imports`."""

import json
from pathlib import Path

import torch
from pytorch_lightning import Callback

import stove_pl
from stove_pl.modules import StageModule


class Note(Callback):
    """Counts a stage's batches, across restarts, and notes that at its end."""

    def __init__(self, path: str, scale: float = 1.0):
        self.path, self.scale, self.batches = Path(path), scale, 0

    def on_train_batch_end(self, trainer, module, *arguments):
        self.batches += 1
        module.log("note/batches", self.scale * self.batches)

    def on_train_end(self, trainer, module):
        with self.path.with_suffix(f".{trainer.global_rank}").open("a") as file:
            print(json.dumps([module.stage.name, self.batches, trainer.global_step]), file=file)

    def state_dict(self):
        return {"batches": self.batches}

    def load_state_dict(self, state):
        self.batches = state["batches"]


class Enough(Callback):
    def on_train_batch_end(self, trainer, module, *arguments):
        trainer.should_stop = trainer.global_step >= 3


class Pickled(Callback):
    def state_dict(self):
        return {"where": Path("here")}


@stove_pl.register_stage("probe")
class Probe(StageModule):
    """Has a parameter of its own, noise, and a measurement after its last step."""

    class Settings(StageModule.Settings):
        steps: int = 6
        batch_size: int = 8
        weight: float = 1.0

        @property
        def window(self):
            return 3

    trains, needs, reads = ("dynamics",), ("detector",), "tracks"

    def __init__(self, model, stage, seed):
        super().__init__(model, stage, seed=seed)
        self.offset = torch.nn.Parameter(torch.randn(2))

    def objective(self, batch):
        state = self.model.filtered_state(batch.tracks[:, :2], None)
        error = self.model.rollout(state, 1).position[:, 0] - batch.tracks.position.mean[:, 2] + self.offset
        return {"loss": self.stage.weight * (error + torch.randn_like(error)).square().mean(), "bias": error.mean()}

    def after(self, videos):
        self.model.rest.fill_(len(videos.train))
