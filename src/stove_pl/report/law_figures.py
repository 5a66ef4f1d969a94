"""An explanation in pictures: the laws' places on the scene, and the probed curves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stove_pl.numerics.outlines import as_pairs
from stove_pl.numerics.projective import mapped
from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.quantities import Explanation
from stove_pl.physics.rigid.world import BACKGROUND, RigidWorld
from stove_pl.physics.terms.slant import homography
from stove_pl.physics.terms.surfaces import normal_of
from stove_pl.report.canvas import literal, row
from stove_pl.report.law_text import curve_label, is_felt

INK, FAINT = "#ff9f1c", "#8c959f"
TURN = np.linspace(0, 2 * np.pi, 97)
CIRCLE = np.stack([np.cos(TURN), np.sin(TURN)], axis=-1)
MARGIN = 1.06  # times the frame, since a wall at the frame's edge must show


def laws_figure(found: Explanation, laws: Laws, frame: np.ndarray) -> Figure:
    """Draw the laws' places on a `frame` (H, W, C) in [0, 1] that shows the scene."""
    length, time = found["units"]["length"], found["units"]["time"]
    forces = [curve for curve in found["forces"] if is_felt(curve, found)]
    bounces = found["bounces"]
    figure, (scene, *panels) = row(1 + bool(forces) + bool(bounces), height=3.6)
    _on_the_scene(scene, laws, frame)
    if forces:
        panel = panels.pop(0)
        panel.axhline(0, color=FAINT, linewidth=1)
        for curve in forces:
            style = "-" if curve["of"] == "between" else "--"
            (line,) = panel.plot(curve["distance"], curve["acceleration"], style, label=curve_label(curve, found))
            if any(curve["named"]):
                panel.plot(curve["distance"], curve["named"], ".", color=line.get_color(), markersize=4)
        panel.set(xlabel=f"distance, {length}", ylabel=f"acceleration, {length}/{time}²", xlim=(0, None))
        panel.legend(frameon=False, fontsize=8)
    if bounces:
        panel = panels.pop(0)
        panel.axline((0, 0), slope=1, color=FAINT, linewidth=1)
        for curve in bounces:
            panel.plot(curve["before"], curve["after"], ".-", label=curve_label(curve, found))
        panel.set(xlabel=f"speed before a bounce, {length}/{time}", ylabel="speed after")
        panel.legend(frameon=False, fontsize=8)
    return figure


def _on_the_scene(panel: Axes, laws: Laws, frame: np.ndarray) -> None:
    x, y = np.array(frame.shape[1::-1]) / max(frame.shape[:2])
    panel.imshow(np.broadcast_to(frame, (*frame.shape[:2], 3)).clip(0, 1), extent=(-x, x, y, -y))
    if laws.rigid:
        _draw_world(panel, laws.rigid, 2 / max(frame.shape[:2]), complex(-x, -y))
    view = homography(laws)
    for law in laws.laws:
        outline = _outline(law, laws)
        if outline is not None:
            outline = outline if view is None else mapped(view, outline)
            panel.plot(*outline.T, color=INK, linestyle=":" if law.name == "link" else "-")
        if law.name == "uniform":
            acceleration = np.array([law.values["x"], law.values["y"]])
            tip = min(x, y) / 2 * acceleration / (np.linalg.norm(acceleration) + 1e-30)
            panel.annotate("uniform", tip, (0, 0), color=INK, ha="center", arrowprops={"color": INK, "width": 1})
        elif "x" in law.values and law.name not in ("disc", "slant"):
            anchor = law.values["x"], law.values["y"]
            panel.plot(*anchor, "+", color=INK, markersize=12)
            panel.annotate(literal(law.name), anchor, (6, 6), textcoords="offset points", color=INK)
    panel.set(xlim=(-MARGIN * x, MARGIN * x), ylim=(MARGIN * y, -MARGIN * y))
    panel.axis("off")


def _draw_world(panel: Axes, world: RigidWorld, pixel: float, corner: complex) -> None:
    """Outline what is solid, and mark the pivots in the background."""
    for piece in world.scenery:
        panel.plot(*as_pairs(corner + pixel * piece.ring).T, color=INK)
    for joint in (joint for joint in world.joints if joint.parent == BACKGROUND):
        panel.plot(*as_pairs(corner + pixel * complex(*joint.at)), "+", color=INK, markersize=12)


def _outline(law: Law, laws: Laws) -> np.ndarray | None:
    """Give points (·, 2) of a wall, as far as no other hides it; of a disc's rim; or of a link's circle."""
    values = law.values
    if law.name == "wall":
        normal = normal_of(law)
        points = values["offset"] * normal + np.linspace(-2, 2, 801)[:, None] * normal[::-1] * [1, -1]
        for other in laws.named("wall"):
            points = points[points @ normal_of(other) > other.values["offset"] - 1e-6]
        return points[[0, -1]] if len(points) else None
    if law.name in ("disc", "link") and "x" in values:
        return [values["x"], values["y"]] + values["radius" if law.name == "disc" else "length"] * CIRCLE
    return None
