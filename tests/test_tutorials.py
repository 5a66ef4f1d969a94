"""The commands and programs of the README and the tutorials run, in their order and at a small size."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import stove_pl
from stove_pl.cli import main
from support import ROOT

QUIET = ["--logging.wandb=false", "--logging.progress=false", "--logging.report=false"]
SMALL = {
    "train": ["smoke", *QUIET],
    "control": ["--control.samples=100", "--control.episodes=2", "--control.goals=2", *QUIET],
    "plan": ["--steps=10"],
}
SETUP = ("source .venv/bin/activate", "make test")  # which this very test has been through


def run(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        recipe = re.search(rf'^{arguments[0]}:.*\n\t"\$\(BIN\)/stove" (.*)', (ROOT / "Makefile").read_text(), re.M)[1]
        run("stove " + recipe.replace("$(ARGS)", "".join(arguments[1:]).removeprefix("ARGS=")))
    elif program == "python":
        runpy.run_path(str(ROOT / arguments[0]))
    else:
        assert program == "stove"
        assert main([*arguments, *SMALL.get(arguments[0], [])]) == 0, line


def follow(page):
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    assert blocks
    for language, text in blocks:
        if language == "python":
            exec(text, {})
        for line in text.splitlines() if language == "sh" else ():
            if line and not line.startswith(SETUP):
                run(line)


@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("README.md", "bounce/report.html"),
        ("docs/tutorials/scene.md", "runs/report/gravity-errors.pdf"),
        ("docs/tutorials/task.md", "runs/push/report.html"),
    ],
)
def test_a_page_can_be_followed(page, made):
    follow(page)
    assert Path(made).exists()


def test_the_video_tutorial_finds_the_values_that_it_promises():
    follow("docs/tutorials/video.md")
    found = stove_pl.explain("bounce.csv")
    assert found["verdict"] == "explained"
    assert [found[name]["value"] for name in ("acceleration", "restitution")] == pytest.approx([0.9, 0.8], rel=0.02)
    assert Path("future.mp4").exists()
