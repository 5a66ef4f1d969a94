"""The top of a report: what happened, and what to do next."""

from stove_pl.evaluation.explanation.summary import Explanation
from stove_pl.evaluation.long_run import TOLERANCE
from stove_pl.evaluation.metrics import Coverage
from stove_pl.evaluation.results import Results
from stove_pl.models import VideoModel
from stove_pl.report.tables import Table, figure

Commands = list[tuple[str, str]]  # what each is for, and how it is typed in the run's folder

AFTER_CONTROL: Commands = [
    ("Read its rules", "stove explain ."),
    ("Score it on more episodes", "stove plan . --seed 1"),
    ("Play beside its imagination", "stove play ."),
]


def verdict(results: Results, found: Explanation | None) -> str:
    """The error against that of the simplest prediction, and the laws that were found."""
    error = "pixel_error" if results["position_error"] is None else "position_error"
    baseline, label = ("linear", "moving on in a straight line")
    if results[baseline][error] is None:
        baseline, label = ("still", "repeating the last frame")
    ours, theirs = results[error], results[baseline][error]
    if not results["curves"]:
        return "Its predictions could not be scored."
    sentence = f"Its {error.replace('_', ' ')} is {figure(ours)}"
    sentence += "." if theirs is None else f", where {label} has {figure(theirs)}."
    sentence += " A correction holds its kinetic energy." * bool(results["imposed_law"])
    names = dict.fromkeys(law["name"] for law in found["laws"]) if found else {}
    return f"{sentence} It predicts with these named laws: {', '.join(names)}." if names else sentence


def control_verdict(runs: list[Results]) -> str | None:
    """For a single run."""
    if len(runs) > 1:
        return None
    (run,) = runs
    sentence = f"After {run['samples']:,} steps it earns {run['reward']:.3g} in an episode"
    random = run["baselines"].get("random")
    return f"{sentence}." if random is None else f"{sentence}, where a random agent earns {random:.3g}."


def next_commands(model: VideoModel, results: Results) -> Commands:
    commands = [("Score it on other clips", "stove evaluate . --data CLIPS.npz")]
    if model.has_pixels:
        overlay = " --overlay" * model.renders_states
        commands.append(("Continue a video", f"stove predict . VIDEO{overlay} --out future.mp4"))
    if model.simulates:
        commands.append(("Read its laws", "stove explain ."))
    if model.simulates and model.spec.actions and model.spec.rewards and results["scene"]:
        commands.append(("Plan in it", "stove plan ."))
    return [*commands, ("Compare it with another run", "stove report . RUN")]


def checks(results: Results) -> Table:
    """The figures beside the errors, each with what it should be."""
    curves, coverage = results["curves"], results["coverage"]
    rows: Table = [("", "This model", "To compare")]
    if results["reconstruction_error"] is not None:
        mean_frame = f"{figure(results['mean_frame_error'])} for the mean frame"
        rows.append(("Pixel error of a frame drawn again", figure(results["reconstruction_error"]), mean_frame))
    if "detection_error" in curves and results["positions_against"] == "truth":
        rows.append(("Detection error", figure(results["detection_error"]), ""))
    if coverage is not None:
        rows.append(
            ("Coordinates that sampled futures cover", f"{coverage:.0%}", f"{Coverage.NOMINAL:.0%} if calibrated")
        )
    if "position_error" in curves:
        without = (
            f"{figure(results['uncorrected_energy_ratio'])} without the correction" if results["imposed_law"] else ""
        )
        rows.append(("Predicted over true kinetic energy", figure(results["energy_ratio"]), without))
    if results["imposed_law"] and results["long_run"]:
        frame = results["long_run"]["runs"]["uncorrected"]["energy_leaves_at"]
        rows.append((f"Frame at which the uncorrected energy is {TOLERANCE:.0%} off", str(frame or "never"), ""))
    return rows
