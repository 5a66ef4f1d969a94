"""A user's own terms: the decorator that adds one to the library, and the two forms that it can take."""

import inspect
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from types import FunctionType
from typing import Any, Literal, TypeVar

import numba
import numpy as np
import torch
from numba.core.errors import NumbaError
from numba.np.unsafe.ndarray import to_fixed_tuple
from torch import Tensor

from stove_pl.errors import StoveError, first_line
from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.terms.forces import ACCELERATION, Curve, Force
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.term import SCALES, Parameter, Quantities, Rows, Typical, Units, quantity

Shape = TypeVar("Shape", bound=Callable[..., Any])
ARGUMENTS = {"distance": ["r"], "speed": ["v"], "state": ["x", "y", "vx", "vy"]}  # of a user's function
RESERVED = ("strength", "x", "y", *SCALES)  # the values that a fit keeps beside a term's own


class OwnCurve(Curve):
    """Its shape is written for torch."""

    bounded = False

    @torch.no_grad()
    def tabulated(self, x: np.ndarray, **parameters: float) -> np.ndarray:
        return self.shape(torch.from_numpy(x), **parameters).double().numpy()


class StateForce(Force):
    """This force acts on one object, and shape(x, y, vx, vy, …) gives its x and y. Kernels call it, compiled."""

    roles = ("scene",)

    def _scales(self, role: str, typical: Typical) -> dict[str, float]:
        return {"unit": typical.length, "unit:speed": typical.speed}

    def at(self, law: Law, position: Tensor, velocity: Tensor) -> Tensor:
        """Give the force (..., 2) for each unit of strength."""
        state = torch.cat([position / law.values["unit"], velocity / law.values["unit:speed"]], dim=-1).unbind(-1)
        return torch.stack([part + torch.zeros_like(state[0]) for part in self.shape(*state, **self.own(law))], dim=-1)

    @cached_property
    def callback(self) -> Any:
        """Compile the shape as a C function of one row, which it reads from entry 2 on and answers in 0 and 1.

        Numba compiles the function's own code, in which `torch` stands for NumPy.
        """
        source: Any = self.shape
        names = {name: np if value is torch else value for name, value in source.__globals__.items()}
        shape = numba.njit(error_model="numpy")(FunctionType(source.__code__, names, closure=source.__closure__))
        count = source.__code__.co_argcount

        def call(pointer: Any) -> None:
            row = numba.carray(pointer, 2 + count)
            row[0], row[1] = shape(*to_fixed_tuple(row[2:], count))  # type: ignore[call-arg]

        return numba.cfunc("void(CPointer(float64))", error_model="numpy")(call)

    def pack(self, law: Law, laws: Laws, rows: Rows) -> None:
        row = [self.callback.address, law.values["unit"], law.values["unit:speed"]]
        rows.callbacks.append(([*row, *law.strengths(laws.kinds).diagonal()], list(self.own(law).values())))

    def sentence(self, law: Law) -> str:
        return f"F = {self.equation}"

    def quantities(self, law: Law, laws: Laws, units: Units) -> Quantities:
        """Convert the values. The shape has the length L and the time T = L / speed, so an acceleration is L / T²."""
        length, found = law.values["unit"], {}
        time = length / law.values["unit:speed"]
        for name, value in law.values.items():
            if name not in SCALES:
                is_strength = name.startswith("strength")
                parameter = self.strength if is_strength else self.parameters[name]
                value *= length**parameter.length * time**parameter.time * (time**2 / length if is_strength else 1)
                found[name] = quantity(value, parameter, units)
        return found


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
    `Parameter` as its default. `like_x` names those that have the unit of r or v.
    docs/guides/extending.md has examples.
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
    rate, curve = of == "speed", OwnCurve()
    odd = [key for key, parameter in parameters.items() if parameter.time != -rate * parameter.length]
    if odd := odd + ["strength"] * (strength.time != -2 + rate * (1 - strength.length)):
        raise StoveError(
            f"the unit of '{odd[0]}' in the term '{name}' does not suit a {of}; check it, or use of='state'"
        )
    curve.roles = ("drag",) if rate else curve.roles
    curve.homogeneous = strength.length != 1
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
