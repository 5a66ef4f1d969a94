"""Scoring a model in full, and the format of `results.json`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from stove_pl.config.schema import GIVEN, SCORED, Config
from stove_pl.data.scenes import SCENES
from stove_pl.evaluation.explanation.words import change_of_speed
from stove_pl.evaluation.long_run import long_run
from stove_pl.evaluation.protocol import Sequences
from stove_pl.evaluation.published import published
from stove_pl.evaluation.scoring import Scores
from stove_pl.evaluation.tracking import tracking_scores
from stove_pl.models import VideoModel
from stove_pl.models.stove import simulates
from stove_pl.perception.counting import MOST_UNEXPLAINED
from stove_pl.runtime.files import damaged, digest, has_entries, read_json

RESULTS_FORMAT = 1
Results = dict[str, Any]

NOTHING_HELD_OUT = (
    "No validation or test frames could be held out, since the model needs all of this short video. So these errors "
    "are those of frames that it has learned from; score it on another take with 'stove evaluate --data'."
)
ERRORS = ("position_error", "pixel_error")
FIGURES = (
    *ERRORS,
    *("energy_ratio", "uncorrected_energy_ratio", "detection_error", "coverage"),
    *("reconstruction_error", "mean_frame_error", "unexplained"),
)
OF_SINGLE_FRAMES = ("detection_error", "reconstruction_error", "mean_frame_error", "unexplained")
_FIGURE = int | float | None
# What every release has stored of a run that trains, and of one that learns to act.
TRAINING_ENTRIES = {
    **dict.fromkeys(("recipe", "settings_digest", "data_digest", "data", "positions_against"), str),
    **dict.fromkeys(("seed", "steps", "sequences"), int),
    **dict.fromkeys((*ERRORS, "energy_ratio", "coverage", "reconstruction_error", "processor_seconds"), _FIGURE),
    **dict.fromkeys(("linear", "still"), dict),
    **dict.fromkeys(("published", "published_for_recipe", "long_run"), dict | None),
    **dict.fromkeys(("scene", "imposed_law"), str | None),
    "warnings": list,
}
CONTROL_ENTRIES = {"label": str, "baselines": dict, **dict.fromkeys(("reward", "samples", "seconds"), int | float)}


def read_results(path: Path, remedy: str) -> Results:
    results = read_json(path, RESULTS_FORMAT, remedy, curves=dict)
    if not has_entries(results, **(CONTROL_ENTRIES if "control" in results["curves"] else TRAINING_ENTRIES)):
        raise damaged(path, remedy)
    return results


def assess(model: VideoModel, config: Config, test: Sequences, scores: Scores, file: str | None = None) -> Results:
    """Add the long run to the `scores`, on one rank. `file` names clips other than the test set of `config`."""
    scene = SCENES.build(config.data.scene) if config.data.scene and not (file or config.data.path) else None
    run = long_run(model, test, scene, config.long_run) if scores.moving else None
    results = summarise(model, config, scores, run, file or "the test set")
    miscount = test.miscount(model) if scores.moving else None
    if simulates(model) and (speeds := list(map(asdict, model.dynamics.named_laws().findings.speeds))):
        results["warnings"].insert(0, change_of_speed(speeds))
    if config.data.hold_out is False and file is None:
        results["warnings"].insert(0, NOTHING_HELD_OUT)
    if miscount:
        results["warnings"].insert(0, miscount)
    true_objects = None if test.clips.positions is None else test.clips.positions.shape[2]
    return results | {"true_objects": true_objects} | _finite(tracking_scores(model, test))


def summarise(model: VideoModel, config: Config, scores: Scores, run: dict[str, Any] | None, data: str) -> Results:
    """Give plain data for JSON. A figure that could not be measured, or is not finite, is None."""
    trained, table = model.provenance, scores.table()
    assert trained is not None
    if not scores.moving:
        table = {name: value for name, value in table.items() if name in OF_SINGLE_FRAMES}
    papers_protocol = (scores.given, scores.scored) == (GIVEN, SCORED)
    settings = {key: value for key, value in config.training_settings().items() if key not in ("seed", "init")}
    test_set = config.data.model_dump(mode="json", include={"scene", "path", "seed", "test", "length"})
    scored_on = [test_set, data] if papers_protocol else [test_set, data, scores.given, scores.scored]
    results = {
        "format": RESULTS_FORMAT,
        "recipe": config.recipe,
        "scene": config.data.scene.name if config.data.scene and not config.data.path else None,
        "seed": config.seed,
        "settings_digest": digest(settings),  # equal for runs that differ only in their seed
        "data_digest": digest(scored_on),  # equal for runs that are scored on the same sequences
        "steps": trained.step,
        "training_seconds": round(trained.seconds, 1),
        "processor_seconds": round(trained.processor_seconds, 1),
        "hardware": trained.hardware,
        "data": data,
        "sequences": scores.sequences,
        "given": scores.given,
        "scored": scores.scored,
        "positions_against": "truth" if scores.labelled else "detections",
        **{name: table.get(name) for name in FIGURES},
        "imposed_law": "kinetic energy" if model.conserves_energy else None,
        **{baseline: {name: table.get(f"{baseline}_{name}") for name in ERRORS} for baseline in ("linear", "still")},
        "published": published("paper", config.data) if papers_protocol else None,
        "published_for_recipe": published(config.recipe, config.data) if papers_protocol else None,
        "warnings": _warnings(table, model) if scores.moving else [_no_motion(data)],
        "curves": scores.curves if scores.moving else {},
        "long_run": run,
        "settings": settings,
    }
    return _finite(results)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _no_motion(data: str) -> str:
    return (
        f"Nothing moves in {data}, as far as the model sees, so no prediction could be scored. If something does, "
        "check what it sees in the report. Otherwise end the video while things still move, with --length, or score "
        "the model on another one with 'stove evaluate --data'."
    )


def _warnings(table: dict[str, float], model: VideoModel) -> list[str]:
    """Collect warnings. A camera's frames show exposure, shadows and hands, so only their positions are judged."""
    if model.config.baseline:
        return []
    filmed = model.is_footage or model.reads_tables
    errors = ["position_error"] if filmed else ERRORS
    if not filmed and not table["unexplained"] <= MOST_UNEXPLAINED:
        return [
            f"The objects were not found: the model's picture of a frame misses {table['unexplained']:.0%} of what "
            "differs from the background. Check the boxes in the report; set --data.objects or --data.radius, crop to "
            "the scene, or train for longer. The camera must be fixed, and the objects compact."
        ]
    for baseline, label in (("still", "repeating the last frame"), ("linear", "linear extrapolation")):
        if not all(table[name] < table[f"{baseline}_{name}"] for name in errors):
            return [
                f"The prediction is no better than {label}. Give it more clips or more --dynamics.steps; if objects "
                "move less than a pixel a frame, skip frames on import, and if more than their own size, skip fewer."
            ]
    return []
