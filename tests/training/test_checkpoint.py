import os
from pathlib import Path

import pytest
import torch

import stove_pl
from stove_pl.runtime.checkpoints import shipped_models
from support import assert_same_weights


def test_a_run_its_folder_and_its_checkpoint_load_the_same_model(smoke_run):
    assert_same_weights(smoke_run, str(smoke_run.folder / "model.ckpt"))


def test_loading_leaves_the_random_generator_alone(smoke_run):
    before = torch.get_rng_state()
    stove_pl.load(smoke_run)
    assert torch.equal(torch.get_rng_state(), before)


def test_loading_runs_no_code_and_imports_nothing(smoke_run):
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    content = torch.load(smoke_run.folder / "model.ckpt")
    torch.save(content | {"step": Trap()}, "pickled.ckpt")
    with pytest.raises(stove_pl.StoveError, match="not a stove-pl checkpoint"):
        stove_pl.load("pickled.ckpt")
    Path("trap.py").write_text("import os; os.mkdir('sprung')")
    torch.save(content | {"config": content["config"] | {"imports": ["trap.py"]}}, "importing.ckpt")
    stove_pl.evaluate("importing.ckpt")
    assert not Path("sprung").exists()


@pytest.mark.parametrize(
    ("change", "message"), [({"format": 99}, "newer stove-pl"), ({"state_dict": {}}, "does not fit its parts")]
)
def test_an_unusable_checkpoint_is_named(smoke_run, change, message):
    torch.save(torch.load(smoke_run.folder / "model.ckpt") | change, "changed.ckpt")
    with pytest.raises(stove_pl.StoveError, match=message):
        stove_pl.load("changed.ckpt")


@pytest.mark.parametrize("name", shipped_models())
def test_a_shipped_model_is_small_and_made_by_its_preset(name):
    path = shipped_models()[name]
    stored = stove_pl.configure(torch.load(path)["config"])
    assert path.stat().st_size < 2e6
    assert stored.training_settings() == stove_pl.configure(name).training_settings()
