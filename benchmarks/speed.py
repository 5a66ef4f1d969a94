"""Speed and memory on this machine, which should be idle: python benchmarks/speed.py [SECTION ...] [--against COMMIT]

With a commit of this project, each row is measured in that too, right after the checkout.
"""

import argparse
import csv
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

Figures = dict[str, float]
Rows = Iterator[tuple[str, Figures]]
ROOT = Path(__file__).parents[1]
SCENES = {"billiards": 0.418, "gravity": 0.142}  # with the published position error
SMALL = {"data": {"train": 32, "validation": 1, "test": 32, "length": 20}}


def python(*arguments: str, watch: Callable[[float], None] | None = None, **environment: str) -> tuple[str, Figures]:
    """A fresh process's output, time and peak memory. While it runs, `watch` is called with the seconds so far."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        options: dict[str, Any] = {"stdout": output, "stderr": errors, "cwd": Path(__file__).parent}
        process = subprocess.Popen([sys.executable, *arguments], env=os.environ | environment, **options)
        while not (ended := os.wait4(process.pid, os.WNOHANG if watch else 0))[0]:
            time.sleep(0.2)
            watch(time.perf_counter() - started)
        seconds, (_, process.returncode, usage) = time.perf_counter() - started, ended
        output.seek(0), errors.seek(0)
        if process.returncode:
            sys.exit(f"python {' '.join(arguments)} failed:\n{errors.read()}")
        return output.read(), {
            "seconds": seconds,
            "peak GB": usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6),
        }


def measure(function: str, *arguments: Any, module: str = "measures") -> Figures:
    code = f"import json, sys, {module}; print(json.dumps(getattr({module}, sys.argv[1])(*json.loads(sys.argv[2]))))"
    output, cost = python("-c", code, function, json.dumps(arguments))
    return json.loads(output) | {"peak GB": cost["peak GB"]}


def cold_run(*arguments: str, target: float | None = None, **environment: str) -> Figures:
    """`stove train` with empty caches, Numba's among them. The target is to be passed on the validation clips."""
    with tempfile.TemporaryDirectory() as folder:
        run, passed = Path(folder, "run"), []

        def watch(seconds: float) -> None:
            lines = (run / "metrics.csv").read_text().splitlines() if (run / "metrics.csv").exists() else []
            if any(float(row.get("val/position_error") or "inf") < (target or 0) for row in csv.DictReader(lines)):
                passed.append(seconds)

        caches = {"STOVE_CACHE": f"{folder}/cache", "NUMBA_CACHE_DIR": f"{folder}/numba", "WANDB_MODE": "offline"}
        _, cost = python("-m", "stove_pl", "train", *arguments, f"--out={run}", watch=watch, **caches, **environment)
        error = json.loads((run / "results.json").read_text())["position_error"]
    if target is None:
        return cost
    return {"seconds to the paper's error": min(passed, default=float("nan")), **cost, "position error": error}


def start() -> Rows:
    yield "stove --help", python("-m", "stove_pl", "--help")[1]
    yield "Loading a model", python("-c", "import stove_pl; stove_pl.load('gravity')")[1]


def steps() -> Rows:
    machine = measure("matrix_products")
    print(f"Matrix products: {machine['GFLOP/s']:.0f} GFLOP/s on {machine['threads']} threads")
    for scene in SCENES:
        yield f"{scene} paper", measure("training_step", [scene, "paper"], "joint", machine["GFLOP/s"])
        for stage in ("discover", "sharpen", "dynamics"):
            yield f"{scene} {stage}", measure("training_step", [scene, SMALL], stage, machine["GFLOP/s"])


def runs() -> Rows:
    for scene, published in SCENES.items():
        for seed in range(int(os.environ.get("SEEDS", 1))):
            yield f"{scene}, seed {seed}", cold_run(scene, f"--seed={seed}", target=published)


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
    for objects in (3, 6, 12, 30):
        scene = {"data.scene": {"objects": objects, "radius": 0.15, "resolution": 128}}
        yield f"{objects} small balls, 128 px", measure("scaling", ["billiards", SMALL, scene])
    for pixels in (32, 64, 128):
        yield f"billiards, {pixels} px", measure("scaling", ["billiards", SMALL, {"data.scene.resolution": pixels}])


def data() -> Rows:
    """The steps of a run do not depend on the amount of data, so these runs have hardly any."""
    return (
        (f"{count} gravity clips", cold_run("gravity", "smoke", f"--data.train={count}", "--data.length=100"))
        for count in (1000, 10000)
    )


COMPARABLE = (start, runs, busy, frames, inference, planning, data)  # these use only commands and public names
SECTIONS = {section.__name__: section for section in (*COMPARABLE, steps, generation, growth)}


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
