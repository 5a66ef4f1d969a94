"""Several training runs side by side: grouped into rows over their seeds, and tabulated."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Any

from stove_pl.config.schema import DataConfig
from stove_pl.config.trainer import class_name
from stove_pl.evaluation.published import published
from stove_pl.evaluation.results import ERRORS, Results
from stove_pl.report import canvas
from stove_pl.report.table_formats import Table
from stove_pl.report.tables import HELD, figure

# The baselines that every run scores beside its model. The second stands in where no model has positions.
SIMPLE = {"linear": "linear", "still": "last frame, repeated"}
CURVES = (*ERRORS, *(f"{baseline}_{error}" for baseline in SIMPLE for error in ERRORS), "energy", "true_energy")
HEADING = ("Scene", "Model", "Seeds", "Position error", "Published", "Pixel error", "Published", "Processor minutes")
SCENE_KEYS = ("data.scene.", "data.path", "data.seed", "data.test", "data.length")  # those that decide the test set

Settings = dict[str, Any]  # by dotted key


@dataclass(frozen=True)
class Row:
    """A row holds runs that differ only in their seed."""

    scene: str
    name: str
    runs: list[Results]
    is_trained: bool = True  # a simple baseline has only scores, taken from another row's runs

    def mean_and_deviation(self, key: str) -> tuple[float | None, float | None]:
        """Give the mean and the sample deviation. Neither exists if a run lacks the figure, as a diverged one does."""
        values = [run[key] for run in self.runs]
        return (None, None) if None in values else (fmean(values), stdev(values) if len(values) > 1 else None)

    @property
    def imposed_law(self) -> str | None:
        """Give what a correction holds in the predictions of any of its runs."""
        return next(filter(None, (run["imposed_law"] for run in self.runs)), None)

    @property
    def label(self) -> str:
        """Give its name for wherever a figure of its predictions stands."""
        return self.name + HELD * bool(self.imposed_law)

    def published(self, key: str) -> float | None:
        return (self.runs[0]["published_for_recipe"] or {}).get(key)

    @property
    def minutes(self) -> float:
        return fmean(run["processor_seconds"] for run in self.runs) / 60


def condensed(results: Results, history: list[dict[str, float]]) -> Results:
    """Give what a comparison needs of a run's results and metrics, in a few kilobytes."""
    validated = [line for line in history if any(f"val/{name}" in line for name in ERRORS)]
    validation = {name: [_rounded(line.get(f"val/{name}")) for line in validated] for name in ERRORS}
    curves = {name: list(map(_rounded, results["curves"][name])) for name in CURVES if name in results["curves"]}
    steps = [int(line["step"]) for line in validated]
    return results | {"long_run": None, "curves": curves, "validation": {"step": steps, **validation}}


def _rounded(value: float | None) -> float | None:
    return None if value is None or not abs(value) < float("inf") else float(f"{value:.4g}")


def group(runs: list[Results]) -> list[Row]:
    """Group runs by scene, in the order given, and end each scene with its linear baseline.

    A row has the `name` that the user gave its runs, or else their recipe's. Namesakes are told apart by the settings
    that differ.
    """
    scenes: dict[str, dict[Any, list[Results]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        if run not in (seeds := scenes[run["data_digest"]][run["settings_digest"], run.get("name")]):
            seeds.append(run)
    groups = [list(scene.values()) for scene in scenes.values()]
    scene_names = _distinct([(rows[0][0]["scene"] or "clips", _scene_settings(rows[0][0])) for rows in groups])
    rows = []
    for scene, models in zip(scene_names, groups, strict=True):
        names = _distinct([(seeds[0].get("name") or seeds[0]["recipe"], seeds[0].get("settings")) for seeds in models])
        own = [Row(scene, name, seeds) for name, seeds in zip(names, models, strict=True)]
        rows += [*own, *_simple_baseline(own)]
    return rows


def _simple_baseline(rows: list[Row]) -> list[Row]:
    """Give the linear baseline on the detections of the first row that has any, unless it is a row already."""
    if any(row.runs[0]["recipe"] == "linear" for row in rows):
        return []
    for baseline, name in SIMPLE.items():
        for row in rows:
            if any(error is not None for error in row.runs[0][baseline].values()):
                return [Row(row.scene, name, [_scores_of(baseline, run) for run in row.runs], is_trained=False)]
    return []


def _scores_of(baseline: str, run: Results) -> Results:
    """Give a simple baseline's scores as if they were a run's."""
    curves = {error: run["curves"][key] for error in ERRORS if (key := f"{baseline}_{error}") in run["curves"]}
    theirs = run["published"] and published(baseline, DataConfig.model_validate({"scene": run["scene"]}))
    untrained = {"training_seconds": 0.0, "processor_seconds": 0.0, "imposed_law": None, "energy_ratio": None}
    return run[baseline] | untrained | {"seed": run["seed"], "curves": curves, "published_for_recipe": theirs}


def _scene_settings(run: Results) -> Settings | None:
    if "settings" not in run:
        return None
    return {key: value for key, value in run["settings"].items() if key.startswith(SCENE_KEYS)}


def _distinct(entries: list[tuple[str, Settings | None]]) -> list[str]:
    """Add to each name the settings in which it differs from its namesakes, or a number where those are unknown."""
    names = []
    for name, settings in entries:
        namesakes = [other for other_name, other in entries if other_name == name]
        known = [other for other in namesakes if other is not None]
        differences = _differences(settings, known) if settings is not None and len(known) == len(namesakes) else ""
        names.append(f"{name} ({differences})" if differences else name)
    return canvas.numbered(names)


def _differences(own: Settings, all_settings: list[Settings]) -> str:
    """Give the settings that differ. One that some lack is told by its part's or stage's name, unless a trainer's."""
    differing = []
    for key, value in own.items():
        others = [settings.get(key) for settings in all_settings if key in settings or key.startswith("trainer.")]
        if any(other != value for other in others):
            differing.append(f"{key.removesuffix('.name')}={_short(key, value)}")
    return ", ".join(differing)


def _short(key: str, value: Any) -> str:
    if key == "trainer.callbacks":
        return "+".join(map(_callback, value))
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def _callback(described: Any) -> str:
    arguments = (described.get("init_args") or {}) if isinstance(described, dict) else {}
    return " ".join([class_name(described), *(f"{name}={value}" for name, value in arguments.items())])


def table(rows: list[Row]) -> Table:
    def cells(row: Row) -> Iterator[str]:
        yield from (row.scene, row.label, str(len(row.runs)))
        for error in ERRORS:
            mean, deviation = row.mean_and_deviation(error)
            yield figure(mean) + ("" if deviation is None else f" ± {figure(deviation, digits=2)}")
            yield "-" if (theirs := row.published(error)) is None else f"{theirs:.3f}"
        yield f"{row.minutes:.1f}"

    return [HEADING, *(tuple(cells(row)) for row in rows)]


def records(rows: list[Row]) -> list[dict[str, Any]]:
    """Give the table unrounded, with one number to a field."""

    def record(row: Row) -> dict[str, Any]:
        fields: dict[str, Any] = {"scene": row.scene, "model": row.name, "seeds": len(row.runs)}
        for error in ERRORS:
            mean, deviation = row.mean_and_deviation(error)
            fields |= {error: mean, f"{error}_deviation": deviation, f"{error}_published": row.published(error)}
        fields |= {name: row.mean_and_deviation(name)[0] for name in ("training_seconds", "processor_seconds")}
        return fields | {"imposed_law": row.imposed_law}

    return list(map(record, rows))
