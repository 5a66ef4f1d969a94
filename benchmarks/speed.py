"""Speed and memory on this machine, which should be idle: python benchmarks/speed.py [SECTION ...] [--against COMMIT]

With a commit of this project, each row is measured in that too, right after the checkout.
"""

import argparse
import compileall
import io
import json
import os
import re
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest.mock import patch

Figures = dict[str, float]
Log = list[tuple[float, str]]
Rows = Iterator[tuple[str, Figures]]
ROOT = Path(__file__).parents[1]
SCENES = ("gravity", "billiards")
MISTAKES = ("train gravty", "train gravity --dynamics.stpes=1", "predict gravity none.mp4 --out none.gif")
PARTS = {  # of a run, each with the line that begins it
    "Clips": "Preparing",
    "`discover`": "1/3",
    "`sharpen`": "2/3",
    "Tracks and laws": r"2/3.*100%",
    "`dynamics`": "3/3",
    "Selection": r"3/3.*100%",
    "Scores and report": "Scoring",
}
SMALL_BALLS = ("billiards", "--data.scene.radius=0.3", "--data.scene.resolution=64")
FEW_CLIPS = ("--data.train=500", "--data.validation=30", "--data.test=30")
SMALL = {"data": {"train": 32, "validation": 1, "test": 32, "length": 20}}


def python(*arguments: str, status: int = 0, said: Log | None = None, **environment: str) -> tuple[str, Figures]:
    """A fresh process's output, time and peak memory. `said` gets each line of its log, with the seconds so far."""
    said = [] if said is None else said
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        options: dict[str, Any] = {"stdout": output, "stderr": subprocess.PIPE, "cwd": Path(__file__).parent}
        process = subprocess.Popen([sys.executable, *arguments], env=os.environ | environment, text=True, **options)
        said += ((time.perf_counter() - started, line) for line in process.stderr)
        _, ended, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(ended)
        output.seek(0)
        if process.returncode != status:
            sys.exit(f"python {' '.join(arguments)} failed:\n{''.join(line for _, line in said)}")
        return output.read(), {
            "seconds": seconds,
            "peak GB": usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6),
        }


def measure(function: str, *arguments: Any, module: str = "measures") -> Figures:
    code = f"import json, sys, {module}; print(json.dumps(getattr({module}, sys.argv[1])(*json.loads(sys.argv[2]))))"
    output, cost = python("-c", code, function, json.dumps(arguments))
    return json.loads(output) | {"peak GB": cost["peak GB"]}


def cold_run(*arguments: str, said: Log | None = None, **environment: str) -> Figures:
    """`stove train` with empty caches, Numba's among them."""
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "run")
        caches = {"STOVE_CACHE": f"{folder}/cache", "NUMBA_CACHE_DIR": f"{folder}/numba", "WANDB_MODE": "offline"}
        _, cost = python("-m", "stove_pl", "train", *arguments, f"--out={run}", said=said, **caches, **environment)
        return cost | {"position error": json.loads((run / "results.json").read_text())["position_error"]}


def start() -> Rows:
    """The median of five."""

    def median(*arguments: str, status: int = 0) -> Figures:
        return {"seconds": statistics.median(python(*arguments, status=status)[1]["seconds"] for _ in range(5))}

    yield "import torch", median("-c", "import torch")
    yield "stove --help", median("-m", "stove_pl", "--help")
    for mistake in MISTAKES:
        yield f"stove {mistake}", median("-m", "stove_pl", *mistake.split(), status=1)


def stages() -> Rows:
    """The seconds of each part of a cold run, by the lines that it prints."""
    for scene in SCENES:
        total = cold_run(scene, said=(said := []))["seconds"]
        starts = [next(seconds for seconds, line in said if re.match(mark, line)) for mark in PARTS.values()]
        spans = pairwise([0.0, *starts, total])
        yield scene, {name: end - begin for name, (begin, end) in zip(["Imports", *PARTS], spans, strict=True)}


def paper() -> Rows:
    return ((scene, measure("paper_step", scene, module="using")) for scene in SCENES)


def steps() -> Rows:
    machine = measure("matrix_products")
    print(f"Matrix products: {machine['GFLOP/s']:.0f} GFLOP/s on {machine['threads']} threads")
    for scene in SCENES:
        yield f"{scene} paper", measure("training_step", [scene, "paper"], "joint", machine["GFLOP/s"])
        for stage in ("discover", "sharpen", "dynamics"):
            yield f"{scene} {stage}", measure("training_step", [scene, SMALL], stage, machine["GFLOP/s"])


def runs() -> Rows:
    for scene in SCENES:
        for seed in range(int(os.environ.get("SEEDS", 1))):
            yield f"{scene}, seed {seed}", cold_run(scene, f"--seed={seed}")


def busy() -> Rows:
    """Beside one process that never waits."""
    for label, environment in {"billiards": {}, "billiards, one thread": {"OMP_NUM_THREADS": "1"}}.items():
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
            try:
                figures = cold_run("billiards", **environment)
            finally:
                other.kill()
        yield label, figures


def frames() -> Rows:
    return ((scene, measure("frame", scene, module="using")) for scene in SCENES)


def generation() -> Rows:
    return ((scene, measure("generation", scene)) for scene in SCENES)


def inference() -> Rows:
    return ((scene, measure("inference", [scene], scene, module="using")) for scene in SCENES)


def planning() -> Rows:
    return ((planner, measure("planning", planner, module="using")) for planner in ("held", "mcts"))


def growth() -> Rows:
    """Whole runs, each with ten times as much of one thing as the first."""
    changes = {
        "3 balls, 50,000 frames, 64 pixels a side": [],
        "30 balls": ["--data.scene.objects=30"],
        "500,000 frames": ["--data.train=5000"],
        "202 pixels a side": ["--data.scene.resolution=202"],
    }
    return ((label, cold_run(*SMALL_BALLS, *FEW_CLIPS, *flags)) for label, flags in changes.items())


COMPARABLE = (start, runs, busy, paper, frames, inference, planning, growth)  # these use only commands and public names
SECTIONS = {section.__name__: section for section in (*COMPARABLE, stages, steps, generation)}


def install(commit: str, folder: Path) -> str:
    """Where a commit of this project now lies as a package, for PYTHONPATH."""
    archive = subprocess.run(["git", "archive", "--end-of-options", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"'{commit}' is no commit of this checkout; see git log")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "source", filter="data")
    options = "--quiet", "--no-deps", "--no-build-isolation", f"--target={folder / 'site'}"
    python("-m", "pip", "install", *options, str(folder / "source"))
    return str(folder / "site")


def beside(section: Callable[[], Rows], commit: str, site: str) -> Rows:
    """Rows are measured when they are asked for, so the two take turns."""
    theirs = section()
    for label, figures in section():
        yield label, figures
        with patch.dict(os.environ, PYTHONPATH=site):
            yield f"{label}, at {commit}", next(theirs)[1]


def measured(name: str, against: str | None) -> Rows:
    section = SECTIONS[name]
    for folder in ("src", "envs"):  # as pip does for an installation
        compileall.compile_dir(ROOT / folder, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        comparable = against and section in COMPARABLE
        yield from beside(section, against, install(against, Path(folder))) if comparable else section()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--against", metavar="COMMIT")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"unknown section '{unknown.pop()}'; choose from {', '.join(SECTIONS)}")
    for name in given.sections or SECTIONS:
        print(f"\n## {name}\n")
        for index, (label, figures) in enumerate(measured(name, given.against)):
            if index == 0:
                print(f"| | {' | '.join(figures)} |\n|---|{'--:|' * len(figures)}")
            cells = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in figures.values())
            print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
