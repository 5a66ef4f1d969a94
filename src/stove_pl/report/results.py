"""The format of `results.json`."""

import math
from typing import Any

from stove_pl.checkpoint import Checkpoint
from stove_pl.config.schema import DataConfig, Part
from stove_pl.data.scenes import SCENES
from stove_pl.scoring import Scores

RESULTS_FORMAT = 1
Results = dict[str, Any]

# Table 1 of Kossen et al. (2020). Its positions are in [-1, 1], like ours, although a caption says [0, 1].
PUBLISHED = {
    "billiards": {"position_error": 0.418, "pixel_error": 0.240},
    "gravity": {"position_error": 0.142, "pixel_error": 0.040},
}
ERRORS = ("position_error", "pixel_error")
FIGURES = (*ERRORS, "energy_ratio", "uncorrected_energy_ratio", "detection_error", "coverage", "unexplained")
MOST_UNEXPLAINED = 0.35  # of the squared difference from the background, for the objects to count as found


def summarise(trained: Checkpoint, scores: Scores, long_run: dict[str, Any] | None, data: str) -> Results:
    """Plain data for JSON. A figure that could not be measured, or is not finite, is None."""
    config, table = trained.config, scores.table()
    results = {
        "format": RESULTS_FORMAT,
        "recipe": config.recipe,
        "scene": config.data.scene.name if config.data.scene and not config.data.path else None,
        "seed": config.seed,
        "steps": trained.step,
        "training_seconds": round(trained.seconds, 1),
        "data": data,
        "sequences": scores.sequences,
        "positions_against": "truth" if scores.labelled else "detections",
        **{name: table.get(name) for name in FIGURES},
        "imposed_law": "kinetic energy" if trained.model.conservation.imposed else None,
        **{baseline: {name: table[f"{baseline}_{name}"] for name in ERRORS} for baseline in ("linear", "still")},
        "published": _published(config.data),
        "warnings": _warnings(table),
        "curves": scores.curves,
        "long_run": long_run,
    }
    return _finite(results)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _published(data: DataConfig) -> dict[str, float] | None:
    """The paper's figures, if the model was trained on one of its scenes, unchanged."""
    if data.path or data.scene is None or data.scene.name not in PUBLISHED:
        return None
    unchanged = SCENES.complete(data.scene) == SCENES.complete(Part(name=data.scene.name))
    return PUBLISHED[data.scene.name] if unchanged else None


def _warnings(table: dict[str, float]) -> list[str]:
    if not table["unexplained"] <= MOST_UNEXPLAINED:
        return [
            f"The objects were not found: the model's picture of a frame misses {table['unexplained']:.0%} of what "
            "differs from the background. Check the boxes in the report; set --data.objects or --data.radius, crop to "
            "the scene, or train for longer. The camera must be fixed, and the objects compact and always in view."
        ]
    for baseline, label in (("still", "repeating the last frame"), ("linear", "linear extrapolation")):
        if not all(table[name] < table[f"{baseline}_{name}"] for name in ERRORS):
            return [
                f"The prediction is no better than {label}. Give it more clips or more --dynamics.steps; if objects "
                "move less than a pixel a frame, skip frames on import, and if more than their own size, skip fewer."
            ]
    return []
