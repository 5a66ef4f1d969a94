"""Train the default recipe on outside data, and fail if a figure is worse than the stored one beyond its tolerance.

python benchmarks/regress.py                  all rows of tolerances.py, one on each core
python benchmarks/regress.py footage/cart     some of them; a ROW may be a pattern, as 'games/*'
"""

import argparse
import fnmatch
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib.util import find_spec
from pathlib import Path

import records
from bench import Bench, Figures
from pages import ROWS
from tolerances import GUARDS, Guard

DATA = records.ROOT.parent / "shared" / "data"  # where the tests look for outside files too


def chosen(patterns: list[str]) -> list[str]:
    if unknown := [pattern for pattern in patterns if not fnmatch.filter(GUARDS, pattern)]:
        sys.exit(f"no row matches '{unknown[0]}'; choose from {', '.join(GUARDS)}")
    return [row for row in GUARDS if any(fnmatch.fnmatch(row, pattern) for pattern in patterns)]


def lack(guard: Guard, data: Path) -> str | None:
    """What a row needs from outside and does not find, with the remedy."""
    if missing := [name for name in guard.files if not (data / name).exists()]:
        return f"it needs {missing[0]}; give its folder with --data"
    if guard.module and find_spec(guard.module) is None:
        return f"it needs the package {guard.module}; pip install --no-deps {guard.module}"
    return None


def measured(row: str, runs: Path, data: Path) -> tuple[Figures, list[str]]:
    """A row's figures and commands. Its commands' messages go to a log among the runs."""
    bench = Bench(runs, data)
    with log_of(row, runs).open("w") as log:
        os.dup2(log.fileno(), sys.__stderr__.fileno())
        return ROWS[row](bench), bench.commands


def log_of(row: str, runs: Path) -> Path:
    return runs / f"{row.replace('/', '-')}.log"


def compared(row: str, figures: Figures) -> tuple[bool, list[str]]:
    """Whether all of a row's figures hold, and a line for each."""
    stored, verdicts, lines = records.read(row), [], []
    for check in GUARDS[row].checks:
        then, now = check.value(stored), check.value(figures)
        verdicts.append(check.holds(then, now))
        lines.append(
            f"  {check.key:<30} {'missing' if now is None else f'{now:.4g}':>8}, stored {then:.4g}, "
            f"tolerance {check.tolerance(then):.2g}{'' if verdicts[-1] else '  LOST'}"
        )
    return all(verdicts), lines


def failures_among(rows: list[str], runs: Path, data: Path, store: bool) -> list[str]:
    """Measure the rows side by side, and print each as it ends."""
    failed = []
    with ProcessPoolExecutor(min(os.cpu_count() or 1, len(rows))) as pool:
        started = {pool.submit(measured, row, runs, data): row for row in rows}
        for future in as_completed(started):
            row = started[future]
            if (error := future.exception()) is not None:
                holds, lines = False, [f"  {error}", *log_of(row, runs).read_text().splitlines()[-3:]]
            else:
                holds, lines = compared(row, future.result()[0])
            print("\n".join([f"{row} {'holds' if holds else 'FAILS'}", *lines]), flush=True)
            if not holds:
                failed.append(row)
            elif store:
                records.write(row, *future.result())
    return failed


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of outside files")
    parser.add_argument("--runs", type=Path, help="keep the runs and their logs in a new folder within this one")
    parser.add_argument("--store", action="store_true", help="store the rows that hold in docs/data")
    given = parser.parse_intermixed_args(arguments)

    lacks = {row: lack(GUARDS[row], given.data) for row in chosen(given.rows or ["*"])}
    rows, skipped = [row for row in lacks if not lacks[row]], [row for row in lacks if lacks[row]]
    for row in skipped:
        print(f"{row} is skipped: {lacks[row]}")
    if not rows:
        sys.exit("no row could be run; docs/reproducing.md lists the outside files")

    os.environ |= {"OMP_NUM_THREADS": "1", "STOVE_CORES": "1"}
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        (parent := given.runs or Path(scratch)).mkdir(parents=True, exist_ok=True)
        runs = Path(tempfile.mkdtemp(prefix="regress-", dir=parent))  # an earlier run would be taken as it is
        failed = failures_among(rows, runs.resolve(), given.data.resolve(), given.store)
    minutes = (time.monotonic() - began) / 60
    print(f"{len(rows) - len(failed)} held, {len(failed)} failed, {len(skipped)} skipped, in {minutes:.1f} minutes")
    if failed:
        sys.exit(f"these rows lost: {', '.join(failed)}")


if __name__ == "__main__":
    main()
