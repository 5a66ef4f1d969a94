"""Results as rows and sentences, for the terminal and the page alike."""

import math
from typing import Any

from stove_pl.config.schema import GIVEN, SCORED
from stove_pl.evaluation.long_run import TOLERANCE
from stove_pl.evaluation.metrics import Coverage
from stove_pl.evaluation.results import ERRORS, Results
from stove_pl.report.table_formats import Table, aligned

RUN_LABELS = {"model": "This model", "uncorrected": "Without the correction", "simulator": "Simulator"}
HELD = " (energy held)"  # after the name of a model whose predictions a correction takes part in
SCORE_LABELS = {
    "psnr": "PSNR",
    "ssim": "SSIM",
    "gswm_error": "G-SWM's error",
    "count_right": "Count right",
    "mota": "MOTA",
    "identity_switches": "Switches",
    "fg_ari": "FG-ARI",
    "angle_error": "Angle error, °",
}
MOST_PLACES = 9


def figure(value: float | None, digits: int = 3) -> str:
    """Write a number with so many significant digits, and never with an exponent if it is small."""
    if value is None:
        return "-"
    if 0 < value < 1e-4:  # two digits are enough of what is so small
        return f"{value:.{min(1 - math.floor(math.log10(value)), MOST_PLACES)}f}"
    return f"{value:#.{digits}g}".rstrip(".")


def errors(results: Results) -> Table:
    """Tabulate the errors of the model, and of what it is compared with."""
    compared = {
        f"This model ({results['recipe']}){HELD * bool(results['imposed_law'])}": results,
        "Linear baseline": results["linear"],
        "Last frame, repeated": results["still"],
        "STOVE, as published": results["published"],
    }
    if results["recipe"] != "paper":
        compared[f"{results['recipe']}, as published"] = results["published_for_recipe"]
    position = "Position error" if results["positions_against"] == "truth" else "Distance to own detections"
    rows = [
        (name, *(figure(row[error]) for error in ERRORS))
        for name, row in compared.items()
        if row is results or (row and any(row[error] is not None for error in ERRORS))
    ]
    return [("", position, "Pixel error"), *rows]


def tracking(results: Results) -> Table:
    """Give the field's scores, as far as they could be measured; empty if none could."""
    known = {label: results[name] for name, label in SCORE_LABELS.items() if results.get(name) is not None}
    figures = (str(value) if isinstance(value, int) else figure(value, 4) for value in known.values())
    return [tuple(known), tuple(figures)] if known else []


def how_scored(results: Results) -> str:
    return (
        f"Errors are summed over the first {results.get('scored', SCORED)} predicted frames, "
        f"after {results.get('given', GIVEN)} given ones, "
        f"on {results['sequences']} sequences of {results['data']}. Positions are in [-1, 1]."
    )


def remarks(results: Results) -> list[str]:
    """Say how to read the table of errors, and give the figures that are not in it."""
    lines = [how_scored(results)]
    if results["reconstruction_error"] is not None:
        redrawn, mean = figure(results["reconstruction_error"]), figure(results["mean_frame_error"])
        lines.append(f"A frame drawn again has a pixel error of {redrawn}, and the mean frame one of {mean}.")
    if "position_error" not in results["curves"]:
        return lines
    if results["positions_against"] != "truth":
        true = results.get("true_objects")
        lack = f"true positions of {true} objects, which is not the model's count" if true else "no true positions"
        lines.append(f"These clips have {lack}, so the model's own detections in them stand in.")
    elif "detection_error" in results["curves"]:
        lines.append(f"Detection error: {figure(results['detection_error'])}.")
    if (coverage := results["coverage"]) is not None:
        lines[-1] += f" Sampled futures cover {coverage:.0%} of coordinates, and should {Coverage.NOMINAL:.0%}."
    lines.append(f"Predicted over true kinetic energy: {figure(results['energy_ratio'])}")
    if results["imposed_law"] is None:
        lines[-1] += ". No conservation law is imposed."
        return lines
    uncorrected = figure(results["uncorrected_energy_ratio"])
    lines[-1] += f", held by a correction, since the training videos conserve it. Without: {uncorrected}"
    if run := results["long_run"]:
        frame = run["runs"]["uncorrected"]["energy_leaves_at"]
        course = f"leaves {TOLERANCE:.0%} at frame {frame}" if frame else f"stays within {TOLERANCE:.0%} throughout"
        lines[-1] += f", and the median sequence {course}"
    lines[-1] += "."
    return lines


def run_label(name: str, run: dict[str, Any]) -> str:
    """Name one variant of a long run."""
    return RUN_LABELS[name] + HELD * (name == "model" and "uncorrected" in run["runs"])


def long_run(results: Results) -> Table:
    run, rows = results["long_run"], []
    for name, row in run["runs"].items():
        shares = ("-" if row[share] is None else f"{row[share]:.2%}" for share in ("overlap", "escape"))
        rows.append((run_label(name, run), figure(row["energy"]), *shares, figure(row["collisions"])))
    return [(f"Over {run['frames']:,} frames", "Energy", "Overlap", "Escape", "Collisions a frame"), *rows]


def control(runs: list[Results]) -> Table:
    """Tabulate the end of each run of `stove control`, and the fixed policies."""
    table: Table = [("", "Reward", "Standard error", "Samples", "Minutes")]
    for run in runs:
        reward, error = (f"{run[name]:.2f}" for name in ("reward", "standard_error"))
        table.append((run["label"], reward, error, f"{run['samples']:,}", f"{run['seconds'] / 60:.1f}"))
    table += [(label, f"{reward:.2f}", "", "", "") for label, reward in runs[0]["baselines"].items()]
    totals = [f"{run['cumulative_reward']:g}" if "cumulative_reward" in run else "" for run in runs]
    column = ["Sum while learning", *totals, *[""] * len(runs[0]["baselines"])]
    return [(*cells, total) for cells, total in zip(table, column, strict=True)] if any(totals) else table


def control_verdict(run: Results) -> str:
    """Say what a run of `stove control` has come to. A failure comes first."""
    random = run["baselines"].get("random")
    has_failed = random is not None and run["reward"] <= random + (run["standard_error"] or 0)
    sentence = "It is no better than random play. " * has_failed
    sentence += f"After {run['samples']:,} steps it earns {run['reward']:.3g} in an episode"
    sentence += "." if random is None else f", where a random agent earns {random:.3g}."
    return f"{sentence} It reaches {run['success']:.0%} of {run['episodes']} goals." if "success" in run else sentence


def as_text(results: Results) -> str:
    """Give the text that a run ends with."""
    parts = [aligned(errors(results)), "\n".join(remarks(results))]
    if scores := tracking(results):
        parts.append(aligned(scores, names=0))
    if results["long_run"]:
        parts.append(aligned(long_run(results)))
    return "\n\n".join([*parts, *(f"Warning: {warning}" for warning in results["warnings"])])
