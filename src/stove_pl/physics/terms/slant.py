"""The term `slant`, for a camera that does not face the plane of the motion: a homography.

With d = the place in the plane − the centre, the image shows centre + S d / (1 + tilt · d), where S is
[[1 + stretch, shear], [shear, 1 − stretch]]. The functions work on NumPy's arrays and on torch's.
"""

from typing import Any

import numpy as np

from stove_pl.numerics.projective import mapped
from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.solver.rods_kernel import SLACK
from stove_pl.physics.terms.term import NamedTerm, Parameter, Quantities, Units, quantity

SECTORS = 8  # of a circle; a path goes all the way round if it visits each
ROUND = 0.002  # a path whose radius scatters by less than this share shows no slant


class Slant(NamedTerm):
    """A slant is the homography of a plane that is filmed at an angle. All other laws hold in that plane."""

    name, acts = "slant", False
    equation = "the picture shows [[1 + stretch, shear], [shear, 1 − stretch]] d / (1 + tilt · d) for d in the plane"
    stretch = shear = Parameter(least=-1, most=1)
    tilt_x = tilt_y = Parameter(length=-1)

    def quantities(self, law: Law, laws: Laws, units: Units) -> Quantities:
        return {name: quantity(law.values[name], parameter, units) for name, parameter in self.parameters.items()}


def propose_slant(links: list[Law], places: np.ndarray) -> Law | None:
    """Propose a slant from a known shape: the circle of a link, if the places (·, 2) go all the way round it."""
    for values in (link.values for link in links if "x" in link.values):
        x, y = (places - [values["x"], values["y"]]).T
        excess = np.hypot(x, y) / values["length"] - 1
        held = np.abs(excess) < SLACK
        if np.histogram(np.arctan2(y, x)[held], SECTORS, (-np.pi, np.pi))[0].all() and excess[held].std() > ROUND:
            level = dict.fromkeys(("stretch", "shear", "tilt_x", "tilt_y"), 0.0)
            return Law("slant", "view", {"x": values["x"], "y": values["y"]} | level, ("x", "y"))
    return None


def homography(laws: Laws) -> np.ndarray | None:
    """Give the matrix (3, 3) from the plane to the image, or None if they are the same."""
    for law in laws.named("slant"):
        x, y, stretch, shear = (law.values[name] for name in ("x", "y", "stretch", "shear"))
        about = [[1 + stretch, shear, 0], [shear, 1 - stretch, 0], [law.values["tilt_x"], law.values["tilt_y"], 1]]
        return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]]) @ about @ np.array([[1, 0, -x], [0, 1, -y], [0, 0, 1]])
    return None


def mapped_motion(matrix: Any, position: Any, velocity: Any) -> tuple[Any, Any]:
    """Map positions, together with their displacements over the last step."""
    now = mapped(matrix, position)
    return now, now - mapped(matrix, position - velocity)
