import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from stove_envs import Avoidance, World
from stove_pl import StoveError
from stove_pl.cli import main
from stove_pl.data.readers.pickles import read_plain
from support import reference
from support.videos import read


def test_the_authors_actions_and_rewards_replay_in_our_simulator():
    assert main(["import", str(reference("original_avoidance.pkl")), "--out=clips.npz"]) == 0
    clips, scene = np.load("clips.npz"), Avoidance()
    states = read_plain(reference("original_avoidance.pkl"))["y"].values  # clips store only float32
    position, before = states[..., :2], states[:, :-1].reshape(-1, 3, 4)
    world, rewards = scene.act(World(before[..., :2], before[..., 2:]), clips["actions"].ravel())
    np.testing.assert_allclose(scene.in_frame(world)[0], clips["positions"][:, 1:].reshape(-1, 3, 2), atol=1e-6)
    assert rewards.min() == -1
    assert np.array_equal(rewards, clips["rewards"].ravel())
    assert np.abs(scene.draw(position).astype(int) - clips["frames"]).max() <= 1


@given(
    array=arrays.arrays(st.sampled_from(["u1", "<i8", ">f4", "<f8", "?"]), arrays.array_shapes(max_dims=3)),
    protocol=st.integers(2, 5),
    turn=st.sampled_from(
        [np.asarray, np.transpose, lambda array: array.swapaxes(0, -1)[::-1], lambda array: np.moveaxis(array, 0, -1)]
    ),
    numpy_1=st.booleans(),
)
def test_arrays_of_any_protocol_and_either_numpy(array, protocol, turn, numpy_1):
    content = pickle.dumps({"X": turn(array), "scalar": np.float64(2.5), "plain": [1, "two", None]}, protocol)
    if protocol < 4:  # there, a module's name has no length before it
        content = (
            content.replace(b"numpy._core", b"numpy.core")
            if numpy_1
            else content.replace(b"numpy.core", b"numpy._core")
        )
    Path("data.pkl").write_bytes(content)
    found = read_plain(Path("data.pkl"))
    np.testing.assert_array_equal(found.pop("X").values, turn(array))
    assert found == {"scalar": 2.5, "plain": [1, "two", None]}


def test_a_grey_scene_is_the_clipped_sum_of_its_channels():
    Path("grey.pkl").write_bytes(pickle.dumps({"X": np.ones((1, 2, 8, 8, 3)) * [[[[0.2, 0.2, 0]]], [[[0.9, 0, 0.9]]]]}))
    assert read("grey.pkl")[:, 0, 0].tolist() == [[102], [255]]


@pytest.mark.parametrize(
    "call", [(os.mkdir, ("sprung",)), (np.save, ("sprung", 1)), (eval, ("1",)), (np.dtype, ("O",))]
)
def test_a_pickle_that_names_anything_else_is_refused(call):
    class Trap:
        def __reduce__(self):
            return call

    Path("trap.pkl").write_bytes(pickle.dumps({"X": Trap()}))
    with pytest.raises(StoveError, match="is refused: it names"):
        read("trap.pkl")
    assert not list(Path().glob("sprung*"))
