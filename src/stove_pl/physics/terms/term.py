"""What a term declares: its equation, its parameters, and what it gives the solver and `stove explain`."""

import math
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from stove_pl.physics.laws import Law, Laws

SCALES = ("unit", "least", "most", "unit:speed")  # values that are measured from the tracks, and never fitted


@dataclass(frozen=True)
class Parameter:
    """A parameter is fitted. Its unit is length^`length` time^`time`, and it must lie from `least` to `most`.

    Use one as a default in a function for `register_term`, as in `rate=Parameter(0.5, time=-1, least=0)`. The fit
    begins at `start`, and keeps a `preferred` value if that fits as well as any.
    """

    start: float = 0.0  # on the scale on which the tracks' typical lengths and speeds are 1, as are its bounds
    _: KW_ONLY
    length: float = 0
    time: float = 0
    least: float = -math.inf
    most: float = math.inf
    preferred: float | None = None  # a round value, which is kept if it fits as well


class Units(Protocol):
    """A user is told values in these units."""

    @property
    def length(self) -> float: ...  # of one coordinate
    @property
    def time(self) -> float: ...  # of one step
    @property
    def length_name(self) -> str: ...
    @property
    def time_name(self) -> str: ...
    def place(self, positions: np.ndarray) -> np.ndarray: ...


class Quantity(NamedTuple):
    value: float
    unit: str = ""


Quantities = dict[str, Quantity]


class Typical(NamedTuple):
    """These are the scales of some tracks, from which the values of a force in one role start."""

    scales: dict[str, float]  # the `unit`, `least` and `most` of the distances or speeds that the role depends on
    anchor: dict[str, float]  # the `x` and `y` toward which the objects accelerate
    length: float
    speed: float


@dataclass
class Rows:
    """The terms fill these tables for the solver. `System` in solver/block_kernel.py describes their columns."""

    curves: list[tuple[list[float], np.ndarray, np.ndarray]] = field(default_factory=list)  # with table and strengths
    callbacks: list[tuple[list[float], list[float]]] = field(default_factory=list)  # each with its parameters
    uniform: tuple[float, float] = (0.0, 0.0)
    polynomial: np.ndarray = field(default_factory=lambda: np.zeros((2, 1, 1)))
    frame: tuple[float, ...] = (0.0, 0.0, 1.0, 0.0)
    collision: tuple[float, ...] = (0.0, 0.0, 0.0)
    walls: list[list[float]] = field(default_factory=list)
    discs: list[list[float]] = field(default_factory=list)
    links: list[list[float]] = field(default_factory=list)


class Term:
    """A term acts on bodies, and is either named or learned."""

    name: str
    equation: str


class NamedTerm(Term):
    """This term has a closed form. A subclass declares each `Parameter` as an attribute; a `Law` holds the values."""

    roles: tuple[str, ...] = ()  # in which it is tried as a force
    acts = True  # whether it changes velocities itself, or else only qualifies other terms

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return {name: value for name, value in vars(type(self)).items() if isinstance(value, Parameter)}

    def candidate(self, role: str, strengths: dict[str, float], typical: Typical) -> Law | None:
        """Give the law that a fit in one of its `roles` starts from, if it can have such strengths."""
        return None

    def pack(self, law: Law, laws: Laws, rows: Rows) -> None:
        """Enter the law in the solver's tables."""

    def is_possible(self, law: Law, laws: Laws) -> bool:
        """Tell whether the values that a fit cannot hold within their range lie in it."""
        return True

    def sped_up(self, law: Law, speed: float) -> Law:
        """Give the law of the same motion, played `speed` times as fast: a′(x, v) = speed² a(x, v / speed)."""
        return law

    def sentence(self, law: Law) -> str:
        """Give the equation that `stove explain` gives."""
        return self.equation

    def quantities(self, law: Law, laws: Laws, units: Units) -> Quantities:
        """Give the values that `stove explain` gives."""
        own = {name: quantity(law.values[name], parameter, units) for name, parameter in self.parameters.items()}
        return own | place(law.values, units)


def quantity(value: float, parameter: Parameter, units: Units) -> Quantity:
    """Convert a value from coordinates and steps."""
    powers = (units.length_name, parameter.length), (units.time_name, parameter.time)
    above = " ".join(_power(name, power) for name, power in powers if round(power, 2) > 0)
    below = [_power(name, -power) for name, power in powers if round(power, 2) < 0]
    unit = "/".join([above or "1", *below]) if below else above
    return Quantity(value * units.length**parameter.length * units.time**parameter.time, unit)


def place(values: dict[str, float], units: Units) -> Quantities:
    """Give the point `x`, `y` among the values, if they have one."""
    if "x" not in values:
        return {}
    x, y = units.place(np.array([values["x"], values["y"]])).tolist()
    return {"x": Quantity(x, units.length_name), "y": Quantity(y, units.length_name)}


def _power(name: str, exponent: float) -> str:
    return {1.0: name, 2.0: f"{name}²", 3.0: f"{name}³"}.get(round(exponent, 2), f"{name}^{exponent:.3g}")
