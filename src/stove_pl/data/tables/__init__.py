"""Tables of tracks: ours, and those of other programs. The modules here import pandas, so import them when needed."""

from pathlib import Path

from stove_pl.data.npz import open_npz

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
WORKBOOKS = (".xls", ".xlsx", ".ods")  # are known only to be refused with advice


def is_table(path: Path) -> bool:
    """Tell whether a file is meant as a table: by its suffix, or by the arrays of an archive."""
    if path.suffix.lower() != ".npz" or not path.is_file():
        return path.suffix.lower() in (*SUFFIXES, *WORKBOOKS) and not path.is_dir()
    with open_npz(path) as (_, names):
        return {"frame", "object", "x", "y"} <= set(names)


def tables_in(path: Path) -> list[Path]:
    """Give the table at a path, or those of a folder that holds nothing else."""
    entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith(".")) if path.is_dir() else [path]
    return entries if all(map(is_table, entries)) else []
