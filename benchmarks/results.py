"""Make the docs' tables and plots from docs/data, or measure any of its rows again. See docs/reproducing.md.

python benchmarks/results.py tables            rewrite every table
python benchmarks/results.py plots             and the plots and the README's animations
python benchmarks/results.py list [ROW ...]    the rows, with the commit and commands of each
python benchmarks/results.py run ROW ...       measure them on one thread; a ROW may be a pattern, as 'laws/*'
"""

import argparse
import fnmatch
import os
import sys
import tempfile
from pathlib import Path

import records
from bench import Bench
from markdown import with_tables
from pages import ROWS, TABLES


def stale_pages() -> dict[Path, str]:
    """Those whose tables are not the stored figures', with their right text."""
    pages = [records.ROOT / "README.md", *(records.ROOT / "docs").rglob("*.md")]
    texts = {page: with_tables(page.read_text(), TABLES) for page in pages}
    return {page: text for page, text in texts.items() if text != page.read_text()}


def matching(patterns: list[str]) -> list[str]:
    if unknown := [pattern for pattern in patterns if not fnmatch.filter(ROWS, pattern)]:
        sys.exit(f"no row matches '{unknown[0]}'; see: python benchmarks/results.py list")
    return list(dict.fromkeys(row for pattern in patterns for row in fnmatch.filter(ROWS, pattern)))


def described(row: str) -> str:
    if not (records.DATA / f"{row}.json").exists():
        return f"{row}, not measured yet"
    measured = records.read(row)["measured"]
    return "\n    ".join([f"{row}, at {measured['commit']}", *measured["commands"]])


def run(rows: list[str], runs: Path | None, data: Path | None) -> None:
    if not all(row.startswith("performance/") for row in rows):  # those measure a user's own threads
        os.environ["OMP_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        folder = (runs or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        for row in rows:
            bench = Bench(folder, data and data.resolve())
            records.write(row, ROWS[row](bench), bench.commands)
            print(f"Measured {row}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["tables", "plots", "list", "run"])
    parser.add_argument("rows", nargs="*", metavar="ROW")
    parser.add_argument("--runs", type=Path, help="keep the runs in this folder, and reuse those that it has")
    parser.add_argument("--data", type=Path, help="the folder of outside files")
    given = parser.parse_intermixed_args()
    if given.what == "run":
        run(matching(given.rows or parser.error("name the rows to run")), given.runs, given.data)
    elif given.what == "list":
        for row in matching(given.rows or ["*"]):
            print(described(row))
    elif given.what == "plots":
        from plots import draw_all

        draw_all()
    else:
        for page, text in stale_pages().items():
            page.write_text(text)


if __name__ == "__main__":
    main()
