import json
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch

import stove_pl
from stove_envs import Avoidance, Billiards, Gravity
from stove_pl.cli import main
from stove_pl.data import Videos
from stove_pl.errors import Unexplained
from stove_pl.runtime.checkpoints import shipped_models
from support import QUIET


def frames_of(objects):
    return Billiards(objects=objects, arena=10).episodes(2, 20, np.random.default_rng(0)).frames


@pytest.mark.parametrize("verb", ["track", "predict", "segment", "infer"])
@pytest.mark.parametrize(
    ("frames", "shown"),
    [(frames_of(4), 4), (frames_of(2), 2), (np.hstack([frames_of(3), frames_of(2)]), 2), (0 * frames_of(3), 0)],
    ids=["more", "fewer", "one-leaves", "blank"],
)
def test_another_count_gives_a_result_and_a_warning_with_both_counts(verb, frames, shown):
    with pytest.warns(Unexplained, match=f"show {shown} objects, but the model has 3") as caught:
        assert getattr(stove_pl.load("billiards"), verb)(frames) is not None
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", shipped_models())
def test_a_models_own_videos_get_no_warning(name):
    model = stove_pl.load(name)
    with warnings.catch_warnings(action="error", category=Unexplained):
        for frames in Videos(stove_pl.configure(name, "smoke").data).train.frames:
            assert model.track(frames[None]).positions.isfinite().all()


def test_the_commands_warn_of_another_count(capsys):
    main(["generate", "billiards", "smoke", "--data.scene.objects=2", "--out=two.npz"])
    both = "show 2 objects, but the model has 3"
    assert main(["predict", "billiards", "two.npz", "--out=out.csv"]) == 0
    assert both in capsys.readouterr().err
    assert main(["evaluate", "billiards", "--data=two.npz", "--frames=0"]) == 0
    assert both in (table := capsys.readouterr().out)
    assert "true positions of 2 objects" in table
    assert main(["evaluate", "billiards", "--data=two.npz", "--frames=0", "--json"]) == 0
    assert both in json.loads(capsys.readouterr().out)["warnings"][0]


def test_usual_forms_of_input_work_or_name_their_fault():
    model, played = stove_pl.load("avoidance"), Avoidance().episodes(1, 8, np.random.default_rng(0))
    frames, actions = played.frames[:, :4], played.actions
    expected = model.predict(frames, 4, actions).positions
    assert torch.equal(model.predict(frames, 4, actions.astype(np.uint16)).positions, expected)
    torch.testing.assert_close(
        model.predict(frames / 255 * (1 + 1e-6), 4, actions).positions, expected, atol=1e-4, rtol=0
    )
    assert stove_pl.Agent("avoidance").act(frames, actions[:, :3]) == stove_pl.Agent(model).act(frames, actions[:, :3])
    for wrong, cause in [
        (frames.astype(np.uint16), "uint16 from 0 to 255"),
        (np.moveaxis(frames, -1, 2), "channels first"),
    ]:
        with pytest.raises(stove_pl.StoveError, match=cause):
            model.track(wrong)


def test_a_scenes_colours_can_be_a_tuple():
    @dataclass(frozen=True, kw_only=True)
    class Coloured(Billiards):
        colours: tuple = ((1, 0, 0), (0, 1, 0), (0, 0, 1))

    assert Coloured().episodes(1, 2, np.random.default_rng(0)).frames.max((0, 1, 2, 3)).tolist() == [255] * 3


def test_gravitys_velocities_have_the_drift_that_its_positions_lack():
    played = Gravity().episodes(4, 20, np.random.default_rng(0))
    velocities = (played.velocities[:, 1:] + played.velocities[:, :-1]) / 2
    drift = velocities.mean(2, keepdims=True)
    assert np.abs(drift).mean() > 1e-3
    np.testing.assert_allclose(np.diff(played.positions, axis=1), velocities - drift, atol=5e-4)


def test_a_run_whose_clips_have_moved_points_to_the_flag(refusal):
    main(["generate", "billiards", "smoke", "--out=clips.npz"])
    stove_pl.train("video", "smoke", QUIET, data={"path": "clips.npz"}, out="run")
    shutil.move("clips.npz", "elsewhere.npz")
    assert f"no longer at {Path('clips.npz').absolute()}; give them, or others, with --data" in refusal(
        "evaluate", "run"
    )
    assert main(["evaluate", "run", "--data=elsewhere.npz", "--frames=0"]) == 0
