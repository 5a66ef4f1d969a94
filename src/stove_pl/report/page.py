"""`report.html`: one page that needs no other file and no network."""

from functools import partial
from pathlib import Path

from stove_pl.evaluation.explanation.summary import explanation
from stove_pl.evaluation.long_run import TOLERANCE
from stove_pl.evaluation.metrics import Coverage
from stove_pl.evaluation.protocol import Rollout
from stove_pl.evaluation.results import Results
from stove_pl.models import VideoModel
from stove_pl.models.stove import simulates
from stove_pl.physics.quantities import Explanation
from stove_pl.report import figures, law_figures, law_text, scenes, tables
from stove_pl.report.canvas import as_svg
from stove_pl.report.comparison_figures import rewards
from stove_pl.report.rendering import data_url, render
from stove_pl.report.table_formats import Table
from stove_pl.report.tables import figure

Commands = list[tuple[str, str]]  # what each is for, and how it is typed in the run's folder

AFTER_CONTROL: Commands = [
    ("Read its rules", "stove explain ."),
    ("Score it on more episodes", "stove plan . --seed 1"),
    ("Play beside its imagination", "stove play ."),
]


def report_page(
    name: str,
    model: VideoModel,
    results: Results,
    rollout: Rollout,
    gif: bytes,
    history: list[dict[str, float]],
    settings: str,
) -> str:
    plots = {"errors": partial(figures.errors, results)} if results["curves"] else {}
    if history:
        plots["training"] = partial(figures.training, history)
    if model.has_pixels:
        plots["reconstructions"] = partial(scenes.reconstructions, model, rollout)
    if rollout.paths is not None:
        plots["boxes"] = partial(scenes.boxes, rollout, rollout.paths)
        plots["trajectories"] = partial(scenes.trajectories, rollout, rollout.paths)
    if "energy" in results["curves"]:
        plots["energy"] = partial(figures.energy, results)
    if model.counts and model.has_pixels:
        plots["identities"] = partial(scenes.identities, model, rollout)
    if "reward_precision" in results["curves"]:
        plots["rewards"] = partial(figures.rewards, results)
    if results["long_run"]:
        plots["long_run"] = partial(figures.long_run, results["long_run"])
    found = None
    if simulates(model):
        given = rollout.true_frames[:, : rollout.given]
        found = explanation(model, lambda: given)
        if rollout.paths is not None:
            plots["futures"] = partial(scenes.futures, model, rollout, rollout.paths)
        scene = given[0, -1].numpy(force=True)
        plots["laws"] = partial(law_figures.laws_figure, found, model.dynamics.named_laws(), scene)
    return render(
        "report.html",
        laws=found and law_text.law_rows(found),
        law_remarks=found and law_text.remarks(found),
        name=name,
        results=results,
        errors=tables.errors(results),
        tracking=tables.tracking(results),
        verdict=verdict(results, found),
        commands=next_commands(model, results),
        how_scored=tables.how_scored(results),
        checks=checks(results),
        long_run=results["long_run"] and tables.long_run(results),
        images={key: data_url("image/svg+xml", as_svg(plot())) for key, plot in plots.items()},
        rollout=data_url("image/gif", gif),
        trajectory=min(scenes.TRAJECTORY, rollout.frames.shape[1]),
        settings=settings,
    )


def control_page(name: str, runs: list[Results], gif: bytes | None = None) -> str:
    figure = data_url("image/svg+xml", as_svg(rewards(runs).figure))
    online = [run for run in runs if "cumulative_reward" in run]
    total = online and data_url("image/svg+xml", as_svg(figures.cumulative_reward(online)))
    episodes = gif and data_url("image/gif", gif)
    return render(
        "control.html",
        name=name,
        rows=tables.control(runs),
        verdict=control_verdict(runs),
        commands=gif and AFTER_CONTROL,
        figure=figure,
        total=total,
        episodes=episodes,
    )


def comparison_page(rows: Table, scenes: dict[str, dict[str, bytes]]) -> str:
    """Make the page of a comparison. `scenes` holds each scene's pictures, by file name."""
    kinds = {".svg": "image/svg+xml", ".gif": "image/gif"}
    images = {
        scene: {
            Path(name).stem: data_url(kinds[Path(name).suffix], content)
            for name, content in pictures.items()
            if Path(name).suffix in kinds
        }
        for scene, pictures in scenes.items()
    }
    return render("comparison.html", name="Comparison", rows=rows, scenes=images)


def verdict(results: Results, found: Explanation | None) -> str:
    """Give the error against that of the simplest prediction, and the laws that were found."""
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
    """Sum up a single run. Several get no verdict."""
    if len(runs) > 1:
        return None
    return tables.control_verdict(runs[0])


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
    """Give the figures beside the errors, each with what it should be."""
    curves, coverage = results["curves"], results["coverage"]
    rows: Table = [("", "This model", "To compare")]
    if results["reconstruction_error"] is not None:
        mean_frame = f"{figure(results['mean_frame_error'])} for the mean frame"
        rows.append(("Pixel error of a frame drawn again", figure(results["reconstruction_error"]), mean_frame))
    if "detection_error" in curves and results["positions_against"] == "truth":
        rows.append(("Detection error", figure(results["detection_error"]), ""))
    if coverage is not None:
        nominal = f"{Coverage.NOMINAL:.0%} if calibrated"
        rows.append(("Coordinates that sampled futures cover", f"{coverage:.0%}", nominal))
    if "position_error" in curves:
        uncorrected = figure(results["uncorrected_energy_ratio"])
        without = f"{uncorrected} without the correction" if results["imposed_law"] else ""
        rows.append(("Predicted over true kinetic energy", figure(results["energy_ratio"]), without))
    if results["imposed_law"] and results["long_run"]:
        frame = results["long_run"]["runs"]["uncorrected"]["energy_leaves_at"]
        rows.append((f"Frame at which the uncorrected energy is {TOLERANCE:.0%} off", str(frame or "never"), ""))
    return rows
