"""The measured figures in docs/data: a file for each row, with its commands, commit and machine."""

import json
import os
import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bench import Figures

ROOT = Path(__file__).parents[1]
DATA = ROOT / "docs" / "data"
PRODUCT = ("src", "envs", "experiments")


def read(row: str) -> Figures:
    return json.loads((DATA / f"{row}.json").read_text())


def read_all(pattern: str) -> list[Figures]:
    return [json.loads(path.read_text()) for path in sorted(DATA.glob(f"{pattern}.json"))]


def write(row: str, figures: Figures, commands: list[str]) -> None:
    origin = {"commit": _commit(), "machine": _machine(), "commands": commands}
    path = DATA / f"{row}.json"
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"measured": origin, **_rounded(figures)}, separators=(",", ":")) + "\n")


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return float(f"{value:.8g}") if isinstance(value, float) else value


def _commit() -> str:
    """The last one that changed the product, with a + if that has been edited since."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments, "--", *PRODUCT], cwd=ROOT, text=True).strip()

    return git("log", "-1", "--format=%h") + "+" * bool(git("status", "--porcelain"))


def _machine() -> str:
    processor = platform.machine()
    if (described := Path("/proc/cpuinfo")).exists():
        facts = dict(re.findall(r"(?m)^(model name|cpu family)\s*: (.*)$", described.read_text()))
        processor = f"{facts['model name']} (family {facts['cpu family']})" if len(facts) == 2 else processor
    return f"{processor}, {os.cpu_count()} cores, torch {version('torch').split('+')[0]}"
