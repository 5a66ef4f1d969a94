"""Commands replace only what is theirs."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from stove_pl.cli import main
from stove_pl.runtime.files import atomic_write, remove_partial_files
from support.processes import SILENT
from support.videos import billiards_video, save_animation, save_movie

VIDEO = billiards_video(20, background=(0, 0, 0))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_predict_and_plan_refuse_to_replace_what_they_did_not_write(refusal, smoke_run):
    shutil.copytree(smoke_run, "run")
    main(["generate", "billiards", "smoke", "--out=clips.npz"])
    np.save("clip.npy", VIDEO)
    np.savez("arrays.npz", frames=VIDEO)
    save_movie("source.mp4", VIDEO), save_animation("source.gif", VIDEO), Path("notes.csv").write_text("a,b\n")
    before = contents()
    for out in (
        "clips.npz",
        "arrays.npz",
        "source.mp4",
        "source.gif",
        "notes.csv",
        "run/metrics.csv",
        "run/rollout.gif",
    ):
        assert "choose another --out" in refusal("predict", "billiards", "clip.npy", f"--out={out}")
    for out in ("source.gif", "run/rollout.gif"):
        assert "choose another --out" in refusal("plan", "rest", f"--out={out}")
    assert contents() == before


@pytest.mark.parametrize("out", ["out.csv", "out.npz", "out.gif", "out.mp4"])
def test_an_earlier_prediction_is_replaced(out):
    np.save("clip.npy", VIDEO)
    sizes = []
    for steps in (1, 9):
        assert main(["predict", "billiards", "clip.npy", f"--steps={steps}", f"--out={out}"]) == 0
        sizes.append(Path(out).stat().st_size)
    assert sizes[1] > sizes[0]


def test_earlier_episodes_and_an_earlier_report_are_replaced(smoke_run):
    for _ in range(2):
        assert main(["plan", "rest", "--episodes=1", "--out=episodes.gif"]) == 0
        assert main(["report", str(smoke_run.folder / "results.json"), "--out=report"]) == 0


@pytest.mark.parametrize(
    ("command", "theirs"),
    [
        (["train", "billiards", "smoke"], "checkpoints/step-1000.ckpt"),
        (["sweep", "gravity"], "best.yaml"),
        (["report", "RUN"], "table.csv"),
        (["report", "RUN"], "report.html"),
    ],
)
def test_another_projects_folder_is_left_alone(refusal, smoke_run, command, theirs):
    (path := Path("project", theirs)).parent.mkdir(parents=True)
    path.write_text("theirs")
    command = [smoke_run.folder if word == "RUN" else word for word in command]
    assert f"{path} exists and is not part of" in refusal(*command, "--out=project")
    assert contents() == {path: b"theirs"}


def test_only_what_a_killed_writer_of_ours_left_is_cleared_away():
    ours = [Path("project/checkpoints/.step-000000007.ckpt.77.partial"), Path("project/.clips.npz.77.partial")]
    theirs = [Path("project/deep/.movie.mp4.partial"), Path("project/.movie.mp4.77.partial")]
    for path in ours + theirs:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    np.save("clip.npy", VIDEO)
    assert main(["import", "clip.npy", "--out=project/clips.npz"]) == 0
    assert main(["train", "billiards", "smoke", "--out=project", *SILENT]) == 0
    assert [path.exists() for path in ours + theirs] == [False, False, True, True]


def test_a_living_writer_keeps_its_file():
    with atomic_write(Path("clips.npz")) as file:
        file.write(b"whole")
        remove_partial_files(Path(), "clips.npz")
    assert contents() == {Path("clips.npz"): b"whole"}
