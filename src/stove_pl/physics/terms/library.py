"""The named terms that identification can choose from, and the decorator that adds a user's own."""

import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar

import torch
from numba.core.errors import NumbaError
from torch import Tensor

from stove_pl.errors import StoveError, first_line, suggest
from stove_pl.physics.laws import STAND_INS
from stove_pl.physics.terms.collision import Collision
from stove_pl.physics.terms.drags import Dry, Quadratic, Viscous
from stove_pl.physics.terms.forces import ACCELERATION, Curve, Force, StateForce
from stove_pl.physics.terms.link import Link
from stove_pl.physics.terms.masses import Masses
from stove_pl.physics.terms.polynomials import Chebyshev, Field
from stove_pl.physics.terms.power import Power
from stove_pl.physics.terms.slant import Slant
from stove_pl.physics.terms.spring import Spring
from stove_pl.physics.terms.surfaces import Disc, Rebound, Wall
from stove_pl.physics.terms.term import SCALES, NamedTerm, Parameter
from stove_pl.physics.terms.uniform import Uniform

Shape = TypeVar("Shape", bound=Callable[..., Any])
ARGUMENTS = {"distance": ["r"], "speed": ["v"], "state": ["x", "y", "vx", "vy"]}  # of a user's function
RESERVED = ("strength", "x", "y", *SCALES)  # the values that a fit keeps beside a term's own

# Of two forces that fit equally well, the earlier is chosen.
FORCE_TERMS = Uniform(), Spring(), Power(), Viscous(), Dry(), Quadratic()
OTHER_TERMS = Link(), Masses(), Collision(), Wall(), Disc(), Rebound(), Slant(), Chebyshev(), Field()
TERMS: dict[str, NamedTerm] = {term.name: term for term in (*FORCE_TERMS, *OTHER_TERMS)}


def library(without: Sequence[str] = ()) -> set[str]:
    """Give the names of the terms that identification may choose."""
    names = set(TERMS) - {"rebound", *STAND_INS}
    if unknown := [name for name in without if name not in names]:
        raise StoveError(f"dynamics.without names the unknown term '{unknown[0]}'; {suggest(unknown[0], names)}")
    return names - set(without)


def term_named(name: str) -> NamedTerm:
    if name not in TERMS:
        raise StoveError(
            f"unknown term '{name}'; {suggest(name, library())} "
            "(for one of your own, import its module or pass --imports=MODULE)"
        )
    return TERMS[name]


def register_term(
    name: str,
    *,
    of: Literal["distance", "speed", "state"] = "distance",
    equation: str = "",
    like_x: Sequence[str] = (),
    strength: Parameter = ACCELERATION,
) -> Callable[[Shape], Shape]:
    """Give a decorator that adds a function to the library. The force is that function times a fitted `strength`.

    It takes a distance r, a speed v, or a state x, y, vx, vy, and then its parameters. Each of those has a number or a
    `Parameter` as its default. `like_x` names those that have the unit of r or v. docs/laws.md has examples.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w-]*", name):
        raise StoveError(f"a term's name has letters, digits, '-' and '_', as in @register_term('mine'), not {name!r}")
    if of not in ARGUMENTS:
        raise StoveError(f"the term '{name}' must be of='distance' or of='speed' or of='state', not {of!r}")
    if not isinstance(strength, Parameter):
        raise StoveError(f"the strength of the term '{name}' is fitted; give its unit, as in Parameter(time=-1)")

    def decorate(shape: Shape) -> Shape:
        known = getattr(TERMS[name], "shape", type(TERMS[name])) if name in TERMS else shape
        if (known.__module__, known.__qualname__) != (shape.__module__, shape.__qualname__):
            raise StoveError(f"the term '{name}' is already defined; choose another name")
        term: Force = StateForce()
        parameters = _parameters(name, shape, of, (like_x,) if isinstance(like_x, str) else like_x)
        if of != "state":
            term = _curve(name, of, parameters, strength)
        term.name, term.shape, term.parameters, term.strength = name, shape, parameters, strength
        term.equation = f"strength {equation or name + '(' + ', '.join([*ARGUMENTS[of], *parameters]) + ')'}"
        _try_out(term, len(ARGUMENTS[of]))
        TERMS[name] = term
        return shape

    return decorate


def _parameters(name: str, shape: Callable[..., Any], of: str, like_x: Sequence[str]) -> dict[str, Parameter]:
    defaults = {p.name: p.default for p in list(inspect.signature(shape).parameters.values())[len(ARGUMENTS[of]) :]}
    if unknown := [parameter for parameter in like_x if parameter not in defaults]:
        raise StoveError(f"the term '{name}' has no parameter '{unknown[0]}'; list only its own in like_x")
    for parameter, default in defaults.items():
        if isinstance(default, int | float):
            scaled = parameter in like_x
            defaults[parameter] = Parameter(float(default), length=scaled, time=-(scaled and of == "speed"))
        elif not isinstance(default, Parameter):
            raise StoveError(f"the term '{name}' needs a number as the default of '{parameter}', to start a fit from")
        elif not default.least <= default.start <= default.most:
            raise StoveError(f"the term '{name}' starts '{parameter}' outside its range; change one of the two")
        if parameter in RESERVED:
            raise StoveError(f"the term '{name}' cannot have a parameter '{parameter}'; the fit uses that name itself")
    return defaults


def _curve(name: str, of: str, parameters: dict[str, Parameter], strength: Parameter) -> Curve:
    """Make a curve. Its one scale is x's, so each unit must be a power of x's, and the strength's an acceleration's."""
    rate, curve = of == "speed", Curve()
    odd = [key for key, parameter in parameters.items() if parameter.time != -rate * parameter.length]
    if odd := odd + ["strength"] * (strength.time != -2 + rate * (1 - strength.length)):
        raise StoveError(
            f"the unit of '{odd[0]}' in the term '{name}' does not suit a {of}; check it, or use of='state'"
        )
    curve.roles = ("drag",) if rate else curve.roles
    curve.bounded, curve.homogeneous = False, strength.length != 1
    return curve


def _try_out(term: Force, arguments: int) -> None:
    """Refuse a function that fails at its parameters' defaults."""
    x, name = torch.linspace(0.5, 2, 4, dtype=torch.float64, requires_grad=isinstance(term, StateForce)), term.name
    try:
        force = term.shape(*(x.roll(n) for n in range(arguments)), **{k: p.start for k, p in term.parameters.items()})
        if isinstance(term, StateForce):
            force = torch.stack([part + 0 * x for part in force])
    except (TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise StoveError(f"the term '{name}' must work on a torch tensor: {first_line(error)}") from error
    expected, what = ((2, 4), "a pair (Fx, Fy)") if arguments > 1 else ((4,), "a tensor")
    if not isinstance(force, Tensor) or force.shape != expected or not force.isfinite().all():
        raise StoveError(f"the term '{name}' must give {what} with one finite force for each x, at its defaults")
    try:
        getattr(term, "callback", None)
    except NumbaError as error:
        raise StoveError(
            f"the term '{name}' cannot be compiled; use only arithmetic and functions that NumPy has too, "
            "written as in torch.exp(x)"
        ) from error
