"""The format of `results.json`, and the table that a run ends with."""

import math
from typing import Any

from stove_pl.checkpoint import Checkpoint
from stove_pl.config.schema import GIVEN, SCORED, DataConfig, Part
from stove_pl.data.scenes import SCENES
from stove_pl.scoring import Scores

RESULTS_FORMAT = 1
Results = dict[str, Any]

# Table 1 of Kossen et al. (2020). Its positions are in [-1, 1], like ours, although a caption says [0, 1].
PUBLISHED = {
    "billiards": {"position_error": 0.418, "pixel_error": 0.240},
    "gravity": {"position_error": 0.142, "pixel_error": 0.040},
}


def summarise(trained: Checkpoint, scores: Scores, data: str) -> Results:
    """Plain data for JSON. A figure that could not be measured, or is not finite, is None."""
    config, table = trained.config, {name: _finite(value) for name, value in scores.table().items()}
    return {
        "format": RESULTS_FORMAT,
        "recipe": config.recipe,
        "scene": config.data.scene.name if config.data.scene and not config.data.path else None,
        "seed": config.seed,
        "steps": trained.step,
        "training_seconds": round(trained.seconds, 1),
        "data": data,
        "sequences": scores.sequences,
        **{name: table.get(name) for name in ("position_error", "pixel_error", "energy_ratio", "detection_error")},
        "linear": {name: table.get(f"linear_{name}") for name in ("position_error", "pixel_error")},
        "published": _published(config.data),
        "curves": {name: [_finite(value) for value in curve] for name, curve in scores.curves.items()},
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _published(data: DataConfig) -> dict[str, float] | None:
    """The paper's figures, if the model was trained on one of its scenes, unchanged."""
    if data.path or data.scene is None or data.scene.name not in PUBLISHED:
        return None
    unchanged = SCENES.complete(data.scene) == SCENES.complete(Part(name=data.scene.name))
    return PUBLISHED[data.scene.name] if unchanged else None


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:#.3g}" if value >= 1e-4 else f"{value:.6f}"


def rows(results: Results) -> list[tuple[str, str, str]]:
    """A name, the position error and the pixel error, for the model and what it is compared with."""
    compared = {
        f"This model ({results['recipe']})": results,
        "Linear baseline": results["linear"],
        "STOVE, as published": results["published"],
    }
    return [(name, figure(row["position_error"]), figure(row["pixel_error"])) for name, row in compared.items() if row]


def remarks(results: Results) -> list[str]:
    """How to read the table, and the figures that are not in it."""
    protocol = (
        f"Errors are summed over the first {SCORED} predicted frames, after {GIVEN} given ones, "
        f"on {results['sequences']} sequences of {results['data']}. Positions are in [-1, 1]."
    )
    if "position_error" not in results["curves"]:
        return [protocol, "These clips have no true positions of the model's objects, so only pixels are scored."]
    detection, energy = figure(results["detection_error"]), figure(results["energy_ratio"])
    return [protocol, f"Detection error: {detection}. Predicted over true kinetic energy: {energy}."]


def as_text(results: Results) -> str:
    table = [("", "Position error", "Pixel error"), *rows(results)]
    width = max(len(name) for name, *_ in table)
    lines = [f"{name:<{width}}  {position:>14}  {pixel:>11}" for name, position, pixel in table]
    return "\n".join([*lines, "", *remarks(results)])
