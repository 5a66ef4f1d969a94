"""A set of laws with their values, as plain data. Lengths are in coordinates, and time is in frames.

| Name | Role | Values |
|---|---|---|
| a term | between, scene, drag | its own and its strength, for x in `unit` and above `least`; in the scene `x`, `y` |
| uniform | scene | `x`, `y` |
| link | link | `length`, and `x`, `y` if it has one kind and so an anchor |
| masses | masses | `log_mass:K` for each kind but the first |
| collision | contact | `reach`, `restitution`, `delay` |
| wall, disc | contact | `angle` of the inward normal and `offset`; `x`, `y`, `radius`; perhaps a `restitution` |
| rebound | contact | the `restitution` and `delay` of walls and discs |
| slant | view | those of `slant.py`; all other laws then hold in the plane |

A strength is `strength`; or that times a `charge:K` for each kind but the first; or one `strength:K:K` for each pair.
A `curve` or a `field` is a polynomial that stands in for an unnamed force, during the search only.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stove_pl.physics.terms.library import OTHER_LAWS, term_named

FORCES = ("between", "scene", "drag")  # roles
Key = tuple[int, str]  # of a value: the index of its law, and its name


@dataclass(frozen=True)
class Law:
    name: str
    role: str
    values: dict[str, float]
    pinned: tuple[str, ...] = ()  # the values that a fit leaves alone
    kinds: tuple[int, ...] = ()  # that a link joins

    @property
    def is_curve(self) -> bool:
        return self.name == "curve" or self.name not in OTHER_LAWS

    @property
    def is_named(self) -> bool:
        return self.name not in ("curve", "field")

    def with_values(self, values: dict[str, float]) -> Self:
        return replace(self, values=self.values | values)

    def pinning(self, values: dict[str, float]) -> Self:
        return replace(self, values=self.values | values, pinned=(*self.pinned, *values))

    def shape(self, x: Tensor) -> Tensor:
        """A curve's force for each unit of its strength, at x in its `unit`."""
        values = self.values
        if self.name != "curve":
            term = term_named(self.name)
            return term.shape(x, **{name: values[name] for name in term.start})
        low, high = (value / (value + 1) for value in (values["least"], values["most"]))
        angle = (2 * (x / (x + 1) - low) / (high - low) - 1).clamp(-1, 1).acos()
        weights = x.new_tensor([value for name, value in values.items() if name.startswith("chebyshev:")])
        return torch.cos(angle.unsqueeze(-1) * torch.arange(len(weights))) @ weights

    def strengths(self, kinds: int) -> np.ndarray:
        """(K, K). A force on one object is on the diagonal."""
        values = self.values
        if "strength" in values:
            charges = np.array([values.get(f"charge:{kind}", 1.0) for kind in range(kinds)])
            return values["strength"] * np.outer(charges, charges)
        every = range(kinds)
        return np.array([[values.get(f"strength:{min(a, b)}:{max(a, b)}", 0.0) for b in every] for a in every])


@dataclass(frozen=True)
class Laws:
    laws: tuple[Law, ...] = ()
    traits: tuple[tuple[float, ...], ...] = ((),)  # each kind's log radius and appearance
    radius: float | None = None  # of all objects, if that fits better than each one's own
    rest: float = 0.0  # if above 0, objects that move less than this rest, and stay so until they are hit
    memory: int = 0  # how many frames a prediction's start is fitted to; with 0 it is the filter's
    misfit: float = 0.0  # the distance from the detections beyond which that fit has failed
    findings: dict[str, Any] = field(default_factory=dict)  # what `stove explain` tells beside the values

    def __bool__(self) -> bool:
        return bool(self.laws)

    @property
    def kinds(self) -> int:
        return len(self.traits)

    def named(self, *names: str) -> list[Law]:
        return [law for law in self.laws if law.name in names]

    def in_role(self, *roles: str) -> list[Law]:
        return [law for law in self.laws if law.role in roles]

    def plus(self, *laws: Law) -> Self:
        return replace(self, laws=(*self.laws, *laws))

    def only(self, keep: Callable[[Law], bool]) -> Self:
        return replace(self, laws=tuple(filter(keep, self.laws)))

    def without(self, law: Law) -> Self:
        return self.only(lambda other: other is not law)

    def swapping(self, old: Law, new: Law) -> Self:
        return replace(self, laws=tuple(new if law is old else law for law in self.laws))

    def free(self) -> list[Key]:
        return [(index, name) for index, law in enumerate(self.laws) for name in law.values if name not in law.pinned]

    def shifted(self, keys: Iterable[Key], shifts: Iterable[float]) -> Self:
        laws = list(self.laws)
        for (index, name), shift in zip(keys, shifts, strict=True):
            laws[index] = laws[index].with_values({name: laws[index].values[name] + float(shift)})
        return replace(self, laws=tuple(laws))

    def masses(self) -> np.ndarray:
        """(K), relative to the first kind's."""
        values = next((law.values for law in self.named("masses")), {})
        return np.exp(np.clip([values.get(f"log_mass:{kind}", 0.0) for kind in range(self.kinds)], -20, 20))

    def kind_of(self, traits: Tensor) -> Tensor:
        """The nearest kind (...) to traits (..., F)."""
        if self.kinds == 1:
            return torch.zeros_like(traits[..., 0], dtype=torch.int64)
        return (traits.unsqueeze(-2) - traits.new_tensor(self.traits)).square().sum(-1).argmin(-1)

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_text(cls, text: str) -> Self:
        plain = json.loads(text)
        laws = [Law(**law | {name: tuple(law[name]) for name in ("pinned", "kinds")}) for law in plain.pop("laws", ())]
        traits = tuple(map(tuple, plain.pop("traits", [()])))
        for law in laws:
            if law.is_curve:
                term_named(law.name)
        return cls(tuple(laws), traits, **plain)
