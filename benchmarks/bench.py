"""Runs the `stove` commands of a row, each in its own process, and notes what they were and what they cost."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock

Figures = dict[str, Any]
BULKY = ("curves", "long_run", "settings")  # of a run's results


@dataclass(frozen=True)
class Finished:
    """A run, with its results and its cost."""

    folder: Path
    results: Figures
    cost: Figures

    @property
    def figures(self) -> Figures:
        return brief(self.results) | self.cost

    def explanation(self) -> Figures:
        import stove_pl

        explained = stove_pl.explain(self.folder)
        return {name: value for name, value in explained.items() if name not in ("forces", "bounces")}


def brief(results: Figures) -> Figures:
    return {name: value for name, value in results.items() if name not in BULKY}


@dataclass
class Bench:
    runs: Path  # rows share the runs in here
    data: Path | None  # the folder of outside files
    commands: list[str] = field(default_factory=list)

    def outside(self, name: str) -> Path:
        if self.data is None or not (self.data / name).exists():
            sys.exit(f"this row needs {name}; give its folder with --data (see docs/reproducing.md)")
        return self.data / name

    def stove(self, *arguments: object, **environment: str) -> tuple[str, Figures]:
        """The command's output and cost."""
        words = self._noted(arguments)
        with tempfile.TemporaryFile("w+") as output:
            began = time.perf_counter()
            command = [sys.executable, "-m", "stove_pl", *words]
            process = subprocess.Popen(command, stdout=output, env=os.environ | environment)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            if status:
                sys.exit(f"{self.commands[-1]} failed")
            output.seek(0)
            return output.read(), {
                "wall_seconds": round(seconds, 1),
                "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
                "gigabytes": round(usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), 2),
            }

    def json(self, *arguments: object) -> Figures:
        return json.loads(self.stove(*arguments, "--json")[0])

    def train(self, name: str, *arguments: object) -> Finished:
        """From an empty cache of clips, so that the cost does not depend on earlier runs."""
        with tempfile.TemporaryDirectory() as cache:
            return self._run(name, "train", *arguments, STOVE_CACHE=cache)

    def preset(self, preset: str, seed: int = 0) -> Finished:
        """With seed 0, this is how the shipped model of that name is made."""
        return self.train(f"{preset}-seed{seed}", preset, f"--seed={seed}")

    def control(self, name: str, *arguments: object) -> Finished:
        return self._run(name, "control", *arguments)

    def _run(self, name: str, *arguments: object, **environment: str) -> Finished:
        """A run that has its cost beside it is taken as it is."""
        folder, cost = self.runs / name, self.runs / f"{name}.cost.json"
        arguments = (*arguments, "--logging.wandb=false", "--logging.progress=false", f"--out={folder}")
        with FileLock(self.runs / f"{name}.lock"):
            if cost.exists():
                self._noted(arguments)
            else:
                cost.write_text(json.dumps(self.stove(*arguments, **environment)[1]))
        return Finished(folder, json.loads((folder / "results.json").read_text()), json.loads(cost.read_text()))

    def _noted(self, arguments: tuple[object, ...]) -> list[str]:
        words = list(map(str, arguments))
        command = shlex.join(["stove", *words]).replace(str(self.runs), "RUNS")
        self.commands.append(command.replace(str(self.data), "DATA") if self.data else command)
        return words


Row = Callable[[Bench], Figures]
