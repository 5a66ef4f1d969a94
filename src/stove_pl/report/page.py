"""`report.html`: one page that needs no other file and no network."""

from base64 import b64encode
from functools import partial

from jinja2 import Environment, PackageLoader

from stove_pl.models import Stove
from stove_pl.report import figures, scenes, tables
from stove_pl.report.canvas import as_svg
from stove_pl.report.results import Results
from stove_pl.scoring import Rollout


def report_page(
    name: str,
    model: Stove,
    results: Results,
    rollout: Rollout,
    gif: bytes,
    history: list[dict[str, float]],
    settings: str,
) -> str:
    plots = {
        "boxes": partial(scenes.boxes, rollout),
        "reconstructions": partial(scenes.reconstructions, model, rollout),
        "trajectories": partial(scenes.trajectories, rollout),
        "errors": partial(figures.errors, results),
        "energy": partial(figures.energy, results),
        "training": partial(figures.training, history),
    }
    if "reward_precision" in results["curves"]:
        plots["rewards"] = partial(figures.rewards, results)
    if results["long_run"]:
        plots["long_run"] = partial(figures.long_run, results["long_run"])
    return _render(
        "report.html",
        name=name,
        results=results,
        errors=tables.errors(results),
        remarks=tables.remarks(results),
        long_run=results["long_run"] and tables.long_run(results),
        images={key: _data_url("svg+xml", as_svg(plot())) for key, plot in plots.items()},
        rollout=_data_url("gif", gif),
        trajectory=min(scenes.TRAJECTORY, rollout.positions.shape[1]),
        settings=settings,
    )


def control_page(name: str, runs: list[Results]) -> str:
    figure = _data_url("svg+xml", as_svg(figures.reward_against_samples(runs)))
    return _render("control.html", name=name, rows=tables.control(runs), figure=figure)


def _render(template: str, **values: object) -> str:
    return Environment(loader=PackageLoader(__package__, ""), autoescape=True).get_template(template).render(values)


def _data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{b64encode(content).decode()}"
