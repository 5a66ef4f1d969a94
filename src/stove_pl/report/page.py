"""`report.html`: one page that needs no other file and no network."""

from base64 import b64encode

from jinja2 import Environment, PackageLoader

from stove_pl.report import figures
from stove_pl.report.results import Results, remarks, rows
from stove_pl.scoring import Rollout


def report_page(
    name: str, results: Results, rollout: Rollout, gif: bytes, history: list[dict[str, float]], settings: str
) -> str:
    plots = {
        "boxes": figures.boxes(rollout),
        "trajectories": figures.trajectories(rollout),
        "errors": figures.errors(results),
        "energy": figures.energy(results),
        "training": figures.training(history),
    }
    images = {key: _data_url("svg+xml", figures.as_svg(plot)) for key, plot in plots.items()}
    template = Environment(loader=PackageLoader(__package__, ""), autoescape=True).get_template("report.html")
    return template.render(
        name=name,
        results=results,
        rows=rows(results),
        remarks=remarks(results),
        images=images | {"rollout": _data_url("gif", gif)},
        trajectory=min(figures.TRAJECTORY, rollout.positions.shape[1]),
        settings=settings,
    )


def _data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{b64encode(content).decode()}"
