"""The notebook's code cells, run in their order. The scene's simulator gives the answers."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch

from stove_pl.numerics.assignment import align, reorder
from support import ROOT

CELLS = json.loads((ROOT / "examples" / "tour.ipynb").read_text(encoding="utf-8"))["cells"]
CODE = [cell for cell in CELLS if cell["cell_type"] == "code"]
PIXEL = 2 / 32


@pytest.fixture(scope="module")
def tour():
    """The names that the notebook leaves."""
    plt.switch_backend("agg")
    names = {}
    for cell in CODE:
        exec(compile("".join(cell["source"]), f"tour.ipynb, {cell['id']}", "exec"), names)
    plt.close("all")
    return names


@pytest.fixture(scope="module")
def true(tour):
    """The true positions (1, T, O, 2), in the order of the tracks."""
    positions = torch.as_tensor(tour["video"].positions, dtype=torch.float32)
    return reorder(positions, align(positions, tour["tracks"].positions))


def pixels_between(first, second):
    return float((first - second).norm(dim=-1).mean()) / PIXEL


def test_it_is_stored_without_outputs():
    assert all(cell["outputs"] == [] and cell["execution_count"] is None for cell in CODE)


def test_the_tracks_and_the_rollout_follow_the_video(tour, true):
    assert pixels_between(tour["tracks"].positions, true) < 0.05
    assert pixels_between(tour["future"].position, true[:, 8:]) < 0.5
    assert np.abs(tour["drawn"].numpy().squeeze() - tour["video"].frames[0, 8:].squeeze() / 255).mean() < 0.02


def test_the_edited_state_retraces_the_given_frames(tour, true):
    assert pixels_between(tour["past"].position, true[:, :7].flip(1)) < 0.5


def test_the_laws_are_those_of_billiards(tour):
    assert {law["name"] for law in tour["explanation"]["laws"]} == {"collision", "wall"}
    assert tour["explanation"]["restitution"]["value"] == pytest.approx(1, abs=0.01)


def test_planning_avoids_collisions_that_resting_has(tour):
    assert tour["planning"] < tour["resting"]
