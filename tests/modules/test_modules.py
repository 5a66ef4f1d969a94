import math

import pytest
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.loggers import CSVLogger

import stove_pl
from stove_pl.callbacks import RolloutMetrics, RolloutVideo, StageProgress
from stove_pl.data import TrackDataModule, VideoDataModule, Videos
from stove_pl.modules import DynamicsModule, ImageModule, JointModule
from stove_pl.modules.optimizers import learning_rate
from support import assert_same_weights


def test_the_papers_learning_rate():
    stage = stove_pl.configure("gravity", "paper").joint
    assert [learning_rate(stage, step) for step in (0, 40000, 10**6)] == pytest.approx([2e-3, 2e-3 / math.e, 2e-4])


@pytest.mark.filterwarnings("ignore")
def test_each_module_trains_its_own_parts_under_a_users_trainer(tmp_path, capsys):
    config = stove_pl.configure("billiards", "smoke")
    videos = Videos(config.data)
    model = stove_pl.build_model(config, videos)

    def fit(module, data, *callbacks):
        before = {name: tensor.clone() for name, tensor in model.state_dict().items()}
        options = {"logger": CSVLogger("logs", version=0), "enable_progress_bar": False, "log_every_n_steps": 1}
        Trainer(max_epochs=1, limit_val_batches=1, callbacks=list(callbacks), **options).fit(module, data)
        return {
            name.partition(".")[0]
            for name, tensor in model.state_dict().items()
            if not torch.equal(tensor, before[name])
        }

    assert fit(ImageModule(model, config.discover), VideoDataModule(videos, config.discover)) == {"detector", "supair"}
    assert fit(ImageModule(model, config.sharpen), VideoDataModule(videos, config.sharpen)) == {"detector", "sprite"}
    stove_pl.calibrate(model, videos)
    assert fit(DynamicsModule(model, config.dynamics), TrackDataModule(videos, model, config.dynamics)) == {
        "dynamics",
        "filter",
    }
    callbacks = (
        RolloutMetrics(videos.validation, 1),
        RolloutVideo(videos.validation, "mine.gif", 1),
        StageProgress("mine"),
    )
    assert fit(JointModule(model, config.joint), VideoDataModule(videos, config.joint), *callbacks) == {
        "detector",
        "sprite",
        "dynamics",
        "filter",
    }

    assert "val/kinetic_energy" in (tmp_path / "logs/lightning_logs/version_0/metrics.csv").read_text()
    assert (tmp_path / "mine.gif").read_bytes().startswith(b"GIF")
    assert "4/4, 00:00 left" in capsys.readouterr().err
    stove_pl.save(model, config, "mine.ckpt")
    assert_same_weights(model.state_dict(), "mine.ckpt")
