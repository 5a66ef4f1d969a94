"""`report.html`: one page that needs no other file and no network."""

from base64 import b64encode
from functools import partial
from pathlib import Path

from jinja2 import Environment, PackageLoader

from stove_pl.evaluation.explanation.summary import explanation
from stove_pl.evaluation.protocol import Rollout
from stove_pl.evaluation.results import Results
from stove_pl.models import VideoModel
from stove_pl.models.stove import simulates
from stove_pl.report import figures, law_figures, law_text, scenes, summary, tables
from stove_pl.report.canvas import as_svg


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
    if model.counts:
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
        plots["laws"] = partial(
            law_figures.laws_figure, found, model.dynamics.named_laws(), given[0, -1].numpy(force=True)
        )
    return _render(
        "report.html",
        laws=found and law_text.law_rows(found),
        law_remarks=found and law_text.remarks(found),
        name=name,
        results=results,
        errors=tables.errors(results),
        tracking=tables.tracking(results),
        verdict=summary.verdict(results, found),
        commands=summary.next_commands(model, results),
        how_scored=tables.how_scored(results),
        checks=summary.checks(results),
        long_run=results["long_run"] and tables.long_run(results),
        images={key: _data_url("svg+xml", as_svg(plot())) for key, plot in plots.items()},
        rollout=_data_url("gif", gif),
        trajectory=min(scenes.TRAJECTORY, rollout.frames.shape[1]),
        settings=settings,
    )


def control_page(name: str, runs: list[Results], gif: bytes | None = None) -> str:
    figure = _data_url("svg+xml", as_svg(figures.reward_against_samples(runs)))
    online = [run for run in runs if "cumulative_reward" in run]
    total = online and _data_url("svg+xml", as_svg(figures.cumulative_reward(online)))
    episodes = gif and _data_url("gif", gif)
    return _render(
        "control.html",
        name=name,
        rows=tables.control(runs),
        verdict=summary.control_verdict(runs),
        commands=gif and summary.AFTER_CONTROL,
        figure=figure,
        total=total,
        episodes=episodes,
    )


def comparison_page(rows: tables.Table, scenes: dict[str, dict[str, bytes]]) -> str:
    """`scenes` holds each scene's pictures, by file name."""
    kinds = {".svg": "svg+xml", ".gif": "gif"}
    images = {
        scene: {Path(name).stem: _data_url(kinds[Path(name).suffix], content) for name, content in pictures.items()}
        for scene, pictures in scenes.items()
    }
    return _render("comparison.html", name="Comparison", rows=rows, scenes=images)


def _render(template: str, **values: object) -> str:
    return Environment(loader=PackageLoader(__package__, ""), autoescape=True).get_template(template).render(values)


def _data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{b64encode(content).decode()}"
