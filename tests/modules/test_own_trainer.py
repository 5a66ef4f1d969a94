import json
import math
from pathlib import Path

import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint

import stove_pl
from stove_pl.callbacks import RolloutMetrics
from stove_pl.cli import main
from stove_pl.data import TrackDataModule, VideoDataModule, Videos
from stove_pl.modules import DynamicsModule, ImageModule
from support import assert_same_weights

pytestmark = pytest.mark.filterwarnings("ignore")
PLAIN = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False, "limit_val_batches": 1}


class Watch(Callback):
    def __init__(self):
        self.rates, self.batches = [], []

    def on_before_optimizer_step(self, trainer, module, optimizer):
        self.rates.append(optimizer.param_groups[0]["lr"])

    def on_train_batch_start(self, trainer, module, batch, batch_index):
        self.batches.append(batch.frames.numpy().tobytes())


def sharpen(*callbacks, ckpt_path=None, **options):
    config = stove_pl.configure("billiards", "smoke")
    model, watch = stove_pl.build_model(config, videos := Videos(config.data)), Watch()
    trainer = Trainer(callbacks=[watch, *callbacks], enable_checkpointing=bool(callbacks), **PLAIN | options)
    trainer.fit(ImageModule(model, config.sharpen), VideoDataModule(videos, config.sharpen), ckpt_path=ckpt_path)
    return model, watch


@pytest.mark.parametrize(
    ("options", "steps", "span"),
    [
        ({"max_epochs": 1}, 8, 8),
        ({"max_epochs": 3}, 24, 24),
        ({"max_epochs": 1, "accumulate_grad_batches": 2}, 8, 8),
        ({"max_epochs": 2, "accumulate_grad_batches": 3}, 16, 16),
        ({"max_steps": 20}, 20, 20),
        ({"max_steps": 3}, 3, 8),
    ],
)
def test_one_cosine_spans_the_whole_fit_and_no_batch_comes_twice(options, steps, span):
    _, watch = sharpen(**options)
    assert watch.rates == pytest.approx([8e-3 * (1 + math.cos(math.pi * step / span)) / 2 for step in range(steps)])
    assert len(set(watch.batches)) == len(watch.batches) == steps * options.get("accumulate_grad_batches", 1)


@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("when", [{"every_n_train_steps": 4}, {"save_on_train_epoch_end": False}, {}], ids=str)
def test_ckpt_path_goes_on_with_the_next_batch_to_the_same_weights(parts, when):
    options = {"max_epochs": 2, "accumulate_grad_batches": parts, "val_check_interval": 0.5 if when else 1.0}
    whole, watched = sharpen(ModelCheckpoint("saved", save_top_k=-1, **when), **options)
    paths = {torch.load(path)["global_step"]: path for path in Path("saved").iterdir()}
    assert sorted(paths) == ([4, 8, 12, 16] if when else [8, 16])
    for step in sorted(paths)[:-1]:
        resumed, watch = sharpen(ckpt_path=paths[step], **options)
        assert (watch.batches, watch.rates) == (watched.batches[parts * step :], watched.rates[step:])
        assert_same_weights(resumed.state_dict(), whole.state_dict())
        assert resumed.provenance.step == 16


@pytest.mark.parametrize("with_callback", [False, True])
def test_monitors_work_and_their_checkpoint_goes_through_load_evaluate_and_report(with_callback, capsys):
    config = stove_pl.configure("billiards", "smoke", recipe="mine")
    model = stove_pl.build_model(config, videos := Videos(config.data))
    stove_pl.calibrate(model, videos)
    best = ModelCheckpoint("saved", monitor="val/pixel_error")
    callbacks = [EarlyStopping("val/position_error", min_delta=1e3, patience=2), best]
    callbacks += [RolloutMetrics(videos.validation, 2)] * with_callback
    trainer = Trainer(max_epochs=9, callbacks=callbacks, **PLAIN)
    trainer.fit(DynamicsModule(model, config.dynamics), TrackDataModule(videos, model, config.dynamics))
    assert trainer.global_step == 3 * config.dynamics.steps

    stove_pl.data.write_clips("validation.npz", videos.validation)
    scored = stove_pl.evaluate(best.best_model_path, "validation.npz", frames=0)
    assert scored["pixel_error"] == pytest.approx(best.best_model_score.item(), rel=1e-5)
    assert main(["report", best.best_model_path]) == 0
    assert "mine" in capsys.readouterr().out.split()
    assert json.loads(next(Path("runs/report/data").iterdir()).read_text())["steps"] == scored["steps"] > 0


def test_laws_that_are_sought_before_a_fit_explain_the_model_after_it():
    config = stove_pl.configure("billiards", "smoke", {"dynamics": {"laws": True}, "data": {"length": 50}})
    model = stove_pl.build_model(config, videos := Videos(config.data))
    model.detector.load_state_dict(stove_pl.load("billiards").detector.state_dict())
    module = DynamicsModule(model, config.dynamics)
    module.before(videos, ["dynamics"])
    Trainer(max_epochs=1, **PLAIN).fit(module, TrackDataModule(videos, model, config.dynamics))
    module.after(videos)
    assert stove_pl.explain(model)["restitution"]["value"] == pytest.approx(1, abs=0.05)


def test_the_conclusions_are_those_of_a_run():
    settings = {"data": {"train": 64, "length": 50}, "logging": {"wandb": False, "report": False}}
    run = stove_pl.train("billiards", "smoke", settings, init="billiards", stages=[])
    model = stove_pl.load("billiards")
    model.conservation.imposed.fill_(False)
    model.provenance = None  # as in that run, no last stage has left cached detections to use
    stove_pl.conclude(model, Videos(stove_pl.configure(run.folder / "config.yaml").data))
    assert model.conserves_energy
    assert_same_weights(model.state_dict(), run)


def test_a_lightning_checkpoint_of_another_module_is_not_called_damaged():
    torch.save({"pytorch-lightning_version": "2.6.0", "state_dict": {}}, "other.ckpt")
    with pytest.raises(stove_pl.StoveError, match=r"Lightning checkpoint without.*stove_pl\.save"):
        stove_pl.load("other.ckpt")
