"""Figures that use no window and none of pyplot's global state."""

import io

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def row(panels: int, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def grid(panels: int, columns: int) -> tuple[Figure, list[Axes]]:
    rows = -(-panels // columns)
    figure = Figure(figsize=(10, 0.3 + 10 * rows / columns), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, 1 + index) for index in range(panels)]


def literal(text: str) -> str:
    """Escape dollar signs, between which Matplotlib would read a formula."""
    return text.replace("$", r"\$")


def numbered(names: list[str]) -> list[str]:
    """Tell equal labels apart by a number."""
    return [f"{name} ({names[: n + 1].count(name)})" if names.count(name) > 1 else name for n, name in enumerate(names)]


def as_svg(figure: Figure) -> bytes:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return svg.getvalue()


def as_pdf(figure: Figure) -> bytes:
    pdf = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse the default, Type 3
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return pdf.getvalue()
