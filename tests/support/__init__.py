"""What several test files share."""

from pathlib import Path

import numpy as np
import pytest
import torch

from stove_pl.training.checkpoint import load

ROOT = Path(__file__).parents[2]
QUIET = {"logging": {"wandb": False, "progress": False, "report": False}}
REPORT = {"logging.report": True}
SMALL_BASELINES = {
    "supervised": {},
    "vrnn": {"model.baseline": {"hidden": 32, "latents": 8}},
    "ddpae": {"model.baseline": {"hidden": 16, "content": 8, "resolution": 16, "scale": 2.5}},
    "sqair": {"model.baseline": {"hidden": 32, "what": 4, "cells": 8, "particles": 2}},
}


def reference(name):
    """The path of a file of outside data, which is not part of the project."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the outside data {name} is not beside this checkout")
    return path


def assert_same_weights(first, second):
    """Each is a model's state, or something that `load` takes."""
    first, second = (model if isinstance(model, dict) else load(model).state_dict() for model in (first, second))
    assert first.keys() == second.keys()
    different = [name for name in first if not torch.equal(first[name], second[name])]
    assert not different, different


def shaken(module, scale=0.1):
    """Many networks start out as zero, which would pass any test of symmetry."""
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for parameter in module.parameters():
            parameter += scale * torch.randn(parameter.shape, generator=generator)
    return module


def coloured_discs(clips, length, height=24, width=40):
    """RGB frames of a small and a large disc that cross a tinted background, and their true positions."""
    rng = np.random.default_rng(0)
    radii, colours = np.array([2.5, 4.0]), np.array([[250, 40, 40], [30, 60, 240]])
    room = np.array([width, height]) - 2 * radii[:, None]
    phase = rng.uniform(0, 2, (clips, 1, 2, 2)) + rng.uniform(0.02, 0.06, (clips, 1, 2, 2)) * np.arange(length).reshape(
        -1, 1, 1
    )
    centres = radii[:, None] + room * np.abs(phase % 2 - 1)
    y, x = np.mgrid[:height, :width] + 0.5
    frames = np.broadcast_to([200.0, 210.0, 180.0], (clips, length, height, width, 3))
    for disc in range(2):
        distance = np.hypot(x - centres[..., disc, 0, None, None], y - centres[..., disc, 1, None, None])
        cover = (radii[disc] + 0.5 - distance).clip(0, 1)[..., None]
        frames = frames * (1 - cover) + cover * colours[disc]
    return frames.round().astype(np.uint8), (2 * centres - [width, height]) / max(width, height)
