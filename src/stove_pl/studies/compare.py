"""`stove report`: several runs in one table and one page."""

import itertools
import json
import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from stove_pl.errors import StoveError
from stove_pl.evaluation.protocol import Rollout, Sequences
from stove_pl.evaluation.results import Results, read_results
from stove_pl.loggers.metrics_file import read_metrics
from stove_pl.report import comparison, comparison_figures, tables
from stove_pl.report.animation import grid_gif
from stove_pl.report.canvas import as_pdf, as_svg
from stove_pl.report.comparison import Row
from stove_pl.report.comparison_figures import Plot
from stove_pl.report.page import comparison_page, control_page
from stove_pl.report.table_formats import aligned, as_csv, latex, markdown
from stove_pl.runtime.files import write_bytes, write_text
from stove_pl.runtime.outputs import MODEL_FILE
from stove_pl.studies.evaluate import evaluate
from stove_pl.training.checkpoint import load, own_videos
from stove_pl.training.run_folder import read_run_record

NAMES = 2  # columns of the table
LONGEST_NAME = 200  # bytes
OUTPUTS = ("report.html", "table.md", "table.tex", "table.csv", "rewards.svg", "rewards.pdf", "rewards.csv")
PAGE_TITLE = "· stove-pl</title>".encode()
log = logging.getLogger(__name__)


def compare(given: Sequence[tuple[str | None, Path]], out: Path) -> str:
    """Write report.html and its parts into `out`, and give the table. Each path may come with a name for its row."""
    named = [(name, run) for name, path in given for run in _runs_in(path.expanduser())]
    paths, runs = [path for _, path in named], [_read(path) | ({"name": name} if name else {}) for name, path in named]
    out = out.expanduser()
    if (out / "run.json").exists():
        raise StoveError(f"{out} is a run folder with a report of its own; choose another --out")
    _check_own(out, OUTPUTS)
    acting = ["control" in run["curves"] for run in runs]
    if any(acting) != all(acting):
        control, training = paths[acting.index(True)], paths[acting.index(False)]
        raise StoveError(f"{control} is a run of 'stove control' and {training} is not; compare one kind at a time")
    return _compare_control(runs, out) if all(acting) else _compare_training(runs, paths, out)


def _check_own(out: Path, names: Iterable[str]) -> None:
    """Check that any files under our names are ours, which they are if our page lies beside them."""
    page = out / "report.html"
    taken = [out / name for name in names if (out / name).exists()]
    if taken and not (page.is_file() and PAGE_TITLE in page.read_bytes()):
        raise StoveError(f"{taken[0]} exists and is not part of a report; choose another --out")


def _runs_in(path: Path) -> list[Path]:
    """Expand the folder of a sweep, or of several seeds, into its finished runs."""
    if not path.is_dir() or (path / "results.json").exists() or (path / "run.json").exists():
        return [path]
    return sorted(results.parent for results in path.glob("*/results.json")) or [path]


def _read(path: Path) -> Results:
    if path.is_file() and path.suffix == ".ckpt":
        log.info("Scoring %s.", path)
        return comparison.condensed(evaluate(path, frames=0), [])
    file = path / "results.json" if path.is_dir() else path
    if not file.exists():
        raise StoveError(f"{path} holds no results.json; let its run finish first")
    results = read_results(file, "give a run folder or its results.json")
    if "control" in results["curves"] or "validation" in results:
        return results
    metrics, record = file.with_name("metrics.csv"), file.with_name("run.json")
    if "settings" not in results and path.is_dir() and record.exists():  # the first release kept them only there
        settings = read_run_record(record, "give its results.json")["settings"]
        own = "seed", "init", "data digest"
        results["settings"] = {key: value for key, value in settings.items() if key not in own}
    return comparison.condensed(results, read_metrics(metrics) if path.is_dir() and metrics.exists() else [])


def _compare_control(runs: list[Results], out: Path) -> str:
    runs = [run | {"label": run.get("name", run["label"])} for run in runs]
    write_text(out / "report.html", control_page("Reward against samples", runs))
    for name, content in _files({"rewards": comparison_figures.rewards(runs)}).items():
        write_bytes(out / name, content)
    return aligned(tables.control(runs))


def _compare_training(runs: list[Results], paths: list[Path], out: Path) -> str:
    rows = comparison.group(runs)
    table, scenes = comparison.table(rows), {}
    written: set[str] = set()
    pictures: dict[str, bytes] = {}
    for scene in dict.fromkeys(row.scene for row in rows):
        own = [row for row in rows if row.scene == scene]
        sources = {row.label: paths[runs.index(row.runs[0])] for row in own if row.is_trained}
        models = {
            name: path for name, path in sources.items() if path.suffix == ".ckpt" or (path / MODEL_FILE).exists()
        }
        scenes[scene] = _pictures(own, models)
        pictures |= {_file_name(f"{scene}-{name}", written): content for name, content in scenes[scene].items()}
    _check_own(out, pictures)
    for name, content in pictures.items():
        write_bytes(out / name, content)
    for row in rows:
        for run in row.runs if row.is_trained else ():
            name = _file_name(f"{row.scene}-{row.name}-seed{run['seed']}.json", written)
            write_text(out / "data" / name, json.dumps(run, separators=(",", ":")) + "\n")
    write_text(out / "report.html", comparison_page(table, scenes))
    write_text(out / "table.md", markdown(table, NAMES))
    write_text(out / "table.tex", latex(table, NAMES))
    write_text(out / "table.csv", as_csv(comparison.records(rows)))
    return aligned(table, NAMES)


def _pictures(rows: list[Row], folders: dict[str, Path]) -> dict[str, bytes]:
    """Draw the figures, by file name. Rollouts need the models, and so come from run folders and checkpoints alone."""
    by_row = comparison_figures.errors, comparison_figures.energy, comparison_figures.training
    plots = {plot.__name__: plot(rows) for plot in by_row}
    rollouts = {name: rollout for name, folder in folders.items() if (rollout := _first_rollout(folder))}
    if any(rollout.paths for rollout in rollouts.values()):
        plots["trajectories"] = comparison_figures.trajectories(rollouts)
    animation = {"rollouts.gif": grid_gif(rollouts)} if rollouts else {}
    return _files(plots) | animation


def _files(plots: dict[str, Plot]) -> dict[str, bytes]:
    """Give each figure in both vector formats, and its numbers if it has any, by file name."""
    files: dict[str, bytes] = {}
    for name, (figure, records) in plots.items():
        files |= {f"{name}.svg": as_svg(figure), f"{name}.pdf": as_pdf(figure)}
        if records:
            files[f"{name}.csv"] = as_csv(records).encode()
    return files


def _first_rollout(folder: Path) -> Rollout | None:
    try:
        model = load(folder)
        return Sequences.fitting(own_videos(model).test).roll_out(model, slice(1))
    except StoveError as error:
        log.warning("Leaving %s out of the trajectories and the animation: %s", folder, error)
        return None


def _file_name(label: str, taken: set[str]) -> str:
    """Give a name that any file system takes, and that no earlier label has got."""
    stem, _, suffix = re.sub(r"[^\w.-]+", "_", label.replace(")", "")).lstrip(".").rpartition(".")
    stem = stem.encode()[:LONGEST_NAME].decode(errors="ignore")
    numbered = (f"{stem}{f'-{number}' if number > 1 else ''}.{suffix}" for number in itertools.count(1))
    name = next(name for name in numbered if name.lower() not in taken)
    taken.add(name.lower())
    return name
