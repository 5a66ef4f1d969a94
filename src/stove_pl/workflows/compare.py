"""`stove report`: several runs in one table and one figure."""

from pathlib import Path

from stove_pl.errors import StoveError, missing_path
from stove_pl.files import atomic_write, read_json, write_text
from stove_pl.report import figures, tables
from stove_pl.report.canvas import as_svg
from stove_pl.report.page import control_page
from stove_pl.report.results import RESULTS_FORMAT, Results


def compare(paths: list[Path], out: Path) -> str:
    """Write report.html and rewards.svg into `out`, and give the table."""
    runs = [_read(path.expanduser()) for path in paths]
    if (out / "run.json").exists():
        raise StoveError(f"{out} is a run folder with a report of its own; choose another --out")
    write_text(out / "report.html", control_page("Reward against samples", runs))
    with atomic_write(out / "rewards.svg") as file:
        file.write(as_svg(figures.reward_against_samples(runs)))
    return tables.aligned(tables.control(runs))


def _read(path: Path) -> Results:
    if not path.exists():
        raise missing_path("the run", path)
    file = path / "results.json" if path.is_dir() else path
    if not file.exists():
        raise StoveError(f"{path} holds no results.json; let its run finish first")
    results = read_json(file, RESULTS_FORMAT, "give a run folder")
    if "control" not in results.get("curves", {}):
        raise StoveError(f"{path} is not a run of 'stove control'; a training run has its own report.html")
    return results
