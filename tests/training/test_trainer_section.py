import json
import signal
import sys
from pathlib import Path

import pytest
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import stove_pl
from stove_pl.loggers.metrics_file import read_metrics
from support import QUIET, ROOT, assert_same_weights
from support.processes import SILENT, on_ranks

MINE, PROBES = (str(ROOT / "tests" / "support" / name) for name in ("mine.py", "probes.py"))
EVERYTHING = f"""
imports: [{json.dumps(MINE)}, {json.dumps(PROBES)}]
dynamics: {{steps: 12}}
logging: {{validations: 6}}
trainer:
  accumulate_grad_batches: 2
  profiler: simple
  logger: {{class_path: pytorch_lightning.loggers.TensorBoardLogger}}
  callbacks:
    - class_path: pytorch_lightning.callbacks.EarlyStopping
      init_args: {{monitor: val/pixel_error, patience: 3, min_delta: 1e3}}
    - class_path: LearningRateMonitor
    - class_path: mine.Note
      init_args: {{path: notes, scale: 5e-1}}
"""


def lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_config_brings_lightnings_tools_and_a_stopped_run_ends_the_same(ranks):
    Path("all.yaml").write_text(EVERYTHING)
    command = ["train", "billiards", "smoke", "all.yaml", *SILENT]
    # No validation improves on the first by 1000, so the fourth ends the stage, after 8 of its 12 steps.
    assert "ended the stage 'dynamics' after 8 of" in on_ranks(ranks, *command, "--out=whole").stderr
    expected = [["discover", 8, 4], ["sharpen", 16, 8], ["dynamics", 16, 8]]
    assert all(lines(f"notes.{rank}") == expected for rank in range(ranks))
    assert json.loads(Path("whole/results.json").read_text())["steps"] == 20
    assert "training_step" in next(Path("whole").glob("fit-profile-sharpen*.txt")).read_text()

    board, rows = EventAccumulator("whole/lightning_logs/version_0").Reload(), read_metrics(Path("whole/metrics.csv"))
    assert [event.step for event in board.Scalars("val/pixel_error")] == [14, 16, 18, 20]
    assert list(dict.fromkeys(event.step for event in board.Scalars("lr-Shampoo"))) == list(range(5, 20, 2))
    assert [row["step"] for row in rows if "val/pixel_error" in row] == [14, 16, 18, 20]
    assert rows[-1]["note/batches"] == 8

    Path("notes.0").unlink()
    for step in (7, 16)[ranks - 1 :]:  # the second is a step that ends with a validation
        on_ranks(ranks, *command, "--out=stopped", status=128 + signal.SIGTERM, PROBE_SIGNAL=f"{step}:SIGTERM:0")
    on_ranks(ranks, *command, "--out=stopped")
    assert_same_weights("stopped", "whole")
    assert lines("notes.0") == expected
    assert read_metrics(Path("stopped/metrics.csv")) == rows


def test_two_half_batches_give_the_whole_batchs_update():
    def weights(batch, parts):
        settings = {"dynamics.batch_size": batch, "trainer.accumulate_grad_batches": parts, "model.fit_spread": False}
        settings["dynamics.optimizer"] = "adam"  # Shampoo magnifies the rounding in directions with no gradient
        run = stove_pl.train("billiards", "smoke", QUIET, settings, init="billiards", stages="dynamics")
        assert run.results["steps"] == 6
        return torch.nn.utils.parameters_to_vector(run.model.parameters())

    whole = weights(16, 1)
    assert (weights(8, 2) - whole).norm() < 0.001 * (weights(8, 1) - whole).norm()


def test_each_stage_that_a_callback_stops_gives_way_to_the_next_and_checkpoints_load():
    best = {"class_path": "ModelCheckpoint", "init_args": {"monitor": "val/pixel_error"}}
    trainer = {"callbacks": ["mine.Enough", best], "val_check_interval": 2, "gradient_clip_val": 0.5, "devices": "auto"}
    run = stove_pl.train("billiards", "smoke", QUIET, imports=MINE, trainer=trainer)
    assert run.results["steps"] == 9
    assert [row["step"] for row in read_metrics(run.folder / "metrics.csv") if "val/loss" in row] == [2, 3, 5, 6, 8, 9]
    (path,) = run.folder.glob("lightning/*/*.ckpt")
    assert path.parent.name == "dynamics"
    assert_same_weights(stove_pl.load(path).detector.state_dict(), run.model.detector.state_dict())
    assert stove_pl.evaluate(run) == run.results
    with pytest.raises(stove_pl.StoveError, match=r"holds a run with trainer\.(callbacks|val_check)"):
        stove_pl.train("billiards", "smoke", QUIET, out=run.folder)


def test_a_class_path_is_imported_by_training_alone():
    Path("lazy.py").write_text("from pytorch_lightning import Callback\nclass Idle(Callback): pass")
    trainer = {"callbacks": [{"class_path": "lazy.Idle"}], "strategy": "auto", "precision": "32-true"}
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        stove_pl.configure("billiards", trainer=trainer)
        assert "lazy" not in sys.modules
        run = stove_pl.train("billiards", "smoke", QUIET, trainer=trainer)
        del sys.modules["lazy"]
        stove_pl.evaluate(run, frames=0)
        assert "lazy" not in sys.modules


def test_a_callback_whose_state_is_not_plain_is_named_before_it_spoils_a_checkpoint(refusal):
    flags = [f"--imports={MINE}", "--trainer.callbacks=mine.Pickled", "--logging.checkpoint_seconds=0", "--out=run"]
    assert "pathlib.PosixPath" in refusal("train", "billiards", "smoke", *flags, *SILENT)
    assert [path.name for path in Path("run/checkpoints").iterdir()] == ["step-000000000.ckpt"]


@pytest.mark.parametrize(
    ("section", "advice"),
    [
        ("max_epochs: 3", "--dynamics.steps"),
        ("limit_train_batches: 1", "its own steps"),
        ("fast_dev_run: true", "'smoke'"),
        ("precision: 64-true", "float32"),
        ("devices: 0", "at least 1"),
        ("accumulate_grad_batchs: 2", "did you mean 'accumulate_grad_batches'?"),
        ("accumulate_grad_batches: many", "int"),
        ("accumulate_grad_batches: 0", "greater than 0"),
        ("gradient_clip_algorithm: median", "Lightning refuses"),
        ("strategy: ddp_spawn", "use 'ddp'"),
        ("strategy: {class_path: FSDPStrategy}", "use 'ddp'"),
        ("plugins: [{class_path: lightning_fabric.plugins.TorchCheckpointIO}]", "atomic"),
        ("logger: {class_path: nowhere.Logger}", "`imports`"),
        ("profiler: quick", "trainer.profiler"),
        ("callbacks: [{class_path: os.system, init_args: {command: touch sprung}}]", "subclass of Callback"),
        ("callbacks: [{class_path: EarlyStopping}]", "monitor"),
        ("callbacks: [{class_path: EarlyStopping, init_args: {monitor: val/pixel_eror}}]", "'val/pixel_error'?"),
        ("callbacks: [{class_path: GradientAccumulationScheduler, init_args: {scheduling: {0: 2}}}]", "instead"),
    ],
)
def test_a_trainer_section_that_cannot_work_is_refused_with_the_reason(refusal, section, advice):
    Path("mine.yaml").write_text(yaml.safe_dump({"trainer": yaml.safe_load(section)}))
    assert advice in refusal("train", "billiards", "smoke", "mine.yaml")
    assert [path.name for path in Path().iterdir()] == ["mine.yaml"]
