"""Figures that use no window and none of pyplot's global state."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def row(panels: int, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def as_svg(figure: Figure) -> bytes:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return svg.getvalue()
