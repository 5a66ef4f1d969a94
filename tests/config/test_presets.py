import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stove_pl
from stove_pl.config.presets import parse_value
from stove_pl.config.schema import flatten
from support import ROOT


def test_layers_stack_from_left_to_right():
    config = stove_pl.configure("gravity", "paper", "smoke", {"joint.lr": 0.5}, joint={"steps": 7})
    assert (config.recipe, config.joint.batch_size, config.joint.lr, config.joint.steps) == ("paper", 4, 0.5, 7)


def test_the_paper_overlay_is_the_published_schedule():
    joint = stove_pl.configure("billiards", "paper").joint
    assert (joint.steps, joint.batch_size, joint.frames, joint.optimizer) == (83000, 256, 8, "amsgrad")
    assert (joint.lr, joint.decay_steps, joint.min_lr, joint.gradient_norm) == (2e-3, 40000, 2e-4, 1)


def test_choosing_another_part_drops_the_old_parts_options():
    config = stove_pl.configure("gravity", {"model.dynamics.hidden": 8}, {"model.dynamics": "graph"})
    assert config.model.dynamics.options == {"latents": 12, "velocity": True, "hidden": 32}


def test_a_runs_config_file_gives_the_same_config(smoke_run):
    stored = stove_pl.configure(smoke_run.folder / "config.yaml")
    assert stored.training_settings() == stove_pl.configure("billiards", "smoke").training_settings()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_as_editors_save_them(encoding, newline):
    Path("my é.YML").write_text("# größer\ndynamics:\n  lr: 2e-4\n  steps: 32.0", encoding, newline=newline)
    stage = stove_pl.configure("gravity", "my é.YML").dynamics
    assert (stage.lr, stage.steps) == (2e-4, 32)


@given(st.floats(1e-12, 1e12), st.integers(1, 10**8), st.booleans())
def test_values_arrive_as_python_prints_them(lr, steps, conserve):
    printed = {"joint.lr": str(lr), "joint.steps": str(float(steps)), "model.conserve": str(conserve)}
    config = stove_pl.configure("gravity", {name: parse_value(text) for name, text in printed.items()})
    assert (config.joint.lr, config.joint.steps, config.model.conserve) == (lr, steps, conserve)


def test_the_manual_lists_every_setting():
    listed = {
        name.rpartition(".")[2]
        for name in re.findall(r"`([\w.]+)`", (ROOT / "docs/reference/configuration.md").read_text())
    }
    settings = flatten(stove_pl.configure("billiards").model_dump())
    assert [key for key in settings if key.rpartition(".")[2] not in listed | {"name"}] == []
