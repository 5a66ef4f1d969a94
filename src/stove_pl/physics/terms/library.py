"""The library's forces that are a function of one number: of a distance, or of a speed."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar

import torch
from torch import Tensor

from stove_pl.errors import StoveError, first_line, suggest

Shape = TypeVar("Shape", bound=Callable[..., Tensor])
# Laws that are no such function, and values that the fit keeps beside a term's own.
FIXED_LAWS = ("uniform", "link", "masses", "collision", "wall", "disc", "slant")
OTHER_LAWS = (*FIXED_LAWS, "rebound", "curve", "field")
RESERVED = ("strength", "unit", "least", "most", "x", "y")


@dataclass(frozen=True)
class Term:
    """force = strength × shape(x, **parameters). It pulls two things together, or acts against the velocity."""

    name: str
    of: Literal["distance", "speed"]
    shape: Callable[..., Tensor]
    equation: str
    start: dict[str, float]  # the parameters that a fit starts from, where a typical x is 1
    like_x: tuple[str, ...] = ()  # those that have the unit of x; the others have none
    strength: str = "strength"  # what the equation calls it
    simplest: Mapping[str, float] = field(default_factory=dict)  # values that are preferred, if they fit as well
    bounded: bool = False  # whether it can be trusted at any x. If not, it is held below the least x in the tracks.
    # n, or the parameter that is n, if scaling x and all `like_x` by c scales the shape by cⁿ.
    degree: float | str | None = None


TERMS = {
    term.name: term
    for term in (
        Term(
            "spring",
            "distance",
            lambda r, rest_length: r - rest_length,
            "stiffness (r − rest_length)",
            {"rest_length": 0.0},
            like_x=("rest_length",),
            strength="stiffness",
            simplest={"rest_length": 0.0},
            bounded=True,
            degree=1,
        ),
        Term(
            "power",
            "distance",
            lambda r, exponent: r**exponent,
            "strength r^exponent",
            {"exponent": -1.5},
            degree="exponent",
        ),
        Term("viscous", "speed", lambda v: v, "rate v", {}, strength="rate", bounded=True, degree=1),
        Term("dry", "speed", torch.ones_like, "friction", {}, strength="friction", bounded=True, degree=0),
        Term("quadratic", "speed", torch.square, "coefficient v²", {}, strength="coefficient", bounded=True, degree=2),
    )
}


def register_term(
    name: str, *, of: Literal["distance", "speed"] = "distance", equation: str = "", like_x: Sequence[str] = ()
) -> Callable[[Shape], Shape]:
    """A decorator that adds `shape(x, parameter=start, ...)` to the library. The fit multiplies it by a strength.

    x is a tensor of distances or of speeds, on a scale on which a typical one is 1. `like_x` names the parameters that
    have its unit. A positive force attracts, or slows down.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w-]*", name):
        raise StoveError(f"a term's name has letters, digits, '-' and '_', as in @register_term('mine'), not {name!r}")
    if of not in ("distance", "speed"):
        raise StoveError(f"the term '{name}' must be of='distance' or of='speed', not {of!r}")

    def decorate(shape: Shape) -> Shape:
        known = TERMS[name].shape if name in TERMS else shape
        if name in OTHER_LAWS or (known.__module__, known.__qualname__) != (shape.__module__, shape.__qualname__):
            raise StoveError(f"the term '{name}' is already defined; choose another name")
        start = _start(name, shape)
        lengths = (like_x,) if isinstance(like_x, str) else tuple(like_x)
        if unknown := [parameter for parameter in lengths if parameter not in start]:
            raise StoveError(f"the term '{name}' has no parameter '{unknown[0]}'; list only its own in like_x")
        written = f"{name}({', '.join(['r' if of == 'distance' else 'v', *start])})"
        TERMS[name] = Term(name, of, shape, f"strength {equation or written}", start, lengths)
        return shape

    return decorate


def library(without: Sequence[str] = ()) -> set[str]:
    """The names of the laws that a search may choose."""
    names = {*TERMS, *FIXED_LAWS}
    if unknown := [name for name in without if name not in names]:
        raise StoveError(f"dynamics.without names the unknown term '{unknown[0]}'; {suggest(unknown[0], names)}")
    return names - set(without)


def term_named(name: str) -> Term:
    if name not in TERMS:
        raise StoveError(
            f"unknown term '{name}'; {suggest(name, TERMS)} "
            "(for one of your own, import its module or pass --imports=MODULE)"
        )
    return TERMS[name]


def _start(name: str, shape: Callable[..., Tensor]) -> dict[str, float]:
    """The parameters' defaults, once the function has shown that it works with them."""
    start = {p.name: p.default for p in list(inspect.signature(shape).parameters.values())[1:]}
    for parameter, value in start.items():
        if not isinstance(value, int | float):
            raise StoveError(f"the term '{name}' needs a number as the default of '{parameter}', to start a fit from")
        if parameter in RESERVED:
            raise StoveError(f"the term '{name}' cannot have a parameter '{parameter}'; the fit uses that name itself")
    x = torch.linspace(0.5, 2, 4, dtype=torch.float64)
    try:
        force = shape(x, **start)
    except (TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise StoveError(f"the term '{name}' must work on a torch tensor: {first_line(error)}") from error
    if not isinstance(force, Tensor) or force.shape != x.shape or not force.isfinite().all():
        raise StoveError(f"the term '{name}' must give a tensor with one finite force for each x, at its defaults")
    return {parameter: float(value) for parameter, value in start.items()}
