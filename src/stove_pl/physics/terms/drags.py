"""The drags, which differ only in their power of the speed. None may speed an object up."""

import torch
from torch import Tensor

from stove_pl.physics.terms.forces import Curve
from stove_pl.physics.terms.term import Parameter


class Viscous(Curve):
    """This is Stokes's drag."""

    name, equation, strength_name, roles = "viscous", "rate v", "rate", ("drag",)
    strength = Parameter(time=-1, least=0)

    def shape(self, v: Tensor) -> Tensor:
        return v


class Dry(Curve):
    """This is Coulomb's friction."""

    name, equation, strength_name, roles = "dry", "friction", "friction", ("drag",)
    strength = Parameter(length=1, time=-2, least=0)

    def shape(self, v: Tensor) -> Tensor:
        return torch.ones_like(v)


class Quadratic(Curve):
    """This is the drag of air."""

    name, equation, strength_name, roles = "quadratic", "coefficient v²", "coefficient", ("drag",)
    strength = Parameter(length=-1, least=0)

    def shape(self, v: Tensor) -> Tensor:
        return v.square()
