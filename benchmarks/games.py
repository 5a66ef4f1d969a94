"""Run `stove control … online` on tasks, and make the tables of docs/games.md from the stored results.

python benchmarks/games.py run [TASK...] [--seeds 0,1,2] [--set final]    a Gymnasium id or a preset; default: Gameworld
python benchmarks/games.py tables                                         rewrite them in the page
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1] / "docs"
RESULTS, PAGE = DOCS / "data" / "games", DOCS / "games.md"
PUBLISHED = json.loads((RESULTS / "published.json").read_text())["games"]
Result = dict[str, Any]


def run(task: str, seed: int) -> Result:
    """On one thread. Gameworld's score is the sum while learning, so its closing episodes are as few as can be."""
    command = ["gym", "online", f"--data.scene.id={task}"] if re.search(r"-v\d+$", task) else [task, "online"]
    command += ["--imports=gameworld.envs", "--control.episodes=2"] if task in PUBLISHED else []
    command += ["--control.episodes=100"] if task == "avoidance" else []
    command += [f"--seed={seed}", "--logging.wandb=false"]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        arguments = [sys.executable, "-m", "stove_pl", "control", *command, f"--out={folder}"]
        process = subprocess.Popen(arguments, env=environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{task} failed with seed {seed}")
        results = json.loads(Path(folder, "results.json").read_text())
    return {
        "task": task,
        "command": " ".join(["stove control", *command]),
        **{name: results[name] for name in ("seed", "cumulative_reward", "reward", "episodes", "baselines")},
        "minutes": round((usage.ru_utime + usage.ru_stime) / 60, 2),
        "gigabytes": round(usage.ru_maxrss / 2**20, 2),
        "sums": [round(point["cumulative_reward"], 1) for point in results["curves"]["control"]],
    }


def stored(name: str) -> dict[str, list[Result]]:
    """A set of results, by task."""
    by_task: dict[str, list[Result]] = {}
    for path in sorted((RESULTS / name).glob("*.json")):
        result = json.loads(path.read_text())
        by_task.setdefault(result["task"], []).append(result)
    return by_task


def gameworld_table() -> list[list[str]]:
    final, first = stored("final"), stored("first")
    rows = [["Game", "First run", "Ours", "BBF", "DreamerV3", "AXIOM", "Ours is not above"]]
    for task, published in PUBLISHED.items():
        sums = [result["cumulative_reward"] for result in final[task]]
        mean = statistics.mean(sums)
        once = f"{first[task][0]['cumulative_reward']:.0f}" if task in first else ""
        theirs = [f"{level} ± {deviation}" for level, deviation in published.values()]
        losses = ", ".join(name for name, (level, _) in published.items() if mean <= level)
        rows.append([task.split("-")[1], once, f"{mean:.0f} ± {statistics.stdev(sums):.0f}", *theirs, losses])
    return rows


def others_table() -> list[list[str]]:
    rows = [["Task", "Episodes", "Random", "Ours, by seed"]]
    for task, results in stored("final").items():
        if task not in PUBLISHED:
            random = statistics.mean(result["baselines"]["random"] for result in results)
            digits = 2 if abs(random) < 10 else 0
            ours = ", ".join(f"{result['reward']:z.{digits}f}" for result in results)
            rows.append([task, str(results[0]["episodes"]), f"{random:.{digits}f}", ours])
    return rows


def costs_table() -> list[list[str]]:
    results = [result for runs in stored("final").values() for result in runs]
    rows = [["A whole run", "Least", "Median", "Most"]]
    for name in ("minutes", "gigabytes"):
        values = [result[name] for result in results]
        rows.append([name.capitalize(), *(f"{pick(values):.1f}" for pick in (min, statistics.median, max))])
    return rows


def with_tables(page: str) -> str:
    """Each table replaces the one whose heading starts as its own does."""
    for heading, *rows in (gameworld_table(), others_table(), costs_table()):
        lines = [heading, ["---", *["--:"] * (len(heading) - 1)], *rows]
        text = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
        page = re.sub(rf"(?m)^\| {heading[0]} \|.*\n(\|.*\n)*", re.sub(r"(?<= )-(?=\d)", "−", text), page)
    return page


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["run", "tables"])
    parser.add_argument("tasks", nargs="*")
    parser.add_argument("--seeds", default="0,1,2")
    parser.add_argument("--set", default="final", help="the folder under docs/data/games")
    given = parser.parse_args()
    if given.what == "tables":
        PAGE.write_text(with_tables(PAGE.read_text()))
        return
    (RESULTS / given.set).mkdir(exist_ok=True)
    for seed in map(int, given.seeds.split(",")):
        for task in given.tasks or PUBLISHED:
            result = run(task, seed)
            (RESULTS / given.set / f"{task.replace('/', '-')}-seed{seed}.json").write_text(json.dumps(result) + "\n")
            print(task, {name: result[name] for name in ("seed", "cumulative_reward", "reward", "minutes")}, flush=True)


if __name__ == "__main__":
    main()
