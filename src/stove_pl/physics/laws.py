"""The terms that move a scene's objects, with their values, as plain data. Each term's file says what its values mean.

Lengths are in coordinates, and time is in frames. A law is a named term with values.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from stove_pl.physics.rigid.world import RigidWorld

if TYPE_CHECKING:
    from torch import Tensor

FORCES = ("between", "scene", "drag")  # the roles of forces; the others are contact, link, masses and view
STAND_INS = ("curve", "field")  # the polynomials that take the place of an unnamed force during identification
Key = tuple[int, str]  # of a value: the index of its law, and its name
# What the networks may learn. "drag" lets their forces depend on the velocity.
Learned = Literal["forces", "drag", "collisions", "walls"]
Parts = Collection[Learned]
Verdict = Literal["explained", "partial", "unexplained"]


@dataclass(frozen=True)
class Law:
    name: str
    role: str
    values: dict[str, float]
    pinned: tuple[str, ...] = ()  # the values that a fit leaves alone
    kinds: tuple[int, ...] = ()  # that a link joins

    @property
    def is_named(self) -> bool:
        return self.name not in STAND_INS

    def with_values(self, values: dict[str, float]) -> Self:
        return replace(self, values=self.values | values)

    def pinning(self, values: dict[str, float]) -> Self:
        return replace(self, values=self.values | values, pinned=(*self.pinned, *values))

    def strengths(self, kinds: int) -> np.ndarray:
        """Give the strength (K, K) of a force between two kinds. That of a force on one object is on the diagonal.

        It is `strength`; or that times a `charge:K` for each kind but the first; or one `strength:K:K` for each pair.
        """
        values = self.values
        if "strength" in values:
            charges = np.array([values.get(f"charge:{kind}", 1.0) for kind in range(kinds)])
            return values["strength"] * np.outer(charges, charges)
        every = range(kinds)
        return np.array([[values.get(f"strength:{min(a, b)}:{max(a, b)}", 0.0) for b in every] for a in every])


@dataclass(frozen=True)
class Errors:
    """These are the mean errors of forecasts in held-out tracks."""

    straight: float  # of straight lines
    named: float  # of the named laws alone
    all: float  # of the whole model


@dataclass(frozen=True, order=True)
class SpeedChange:
    """In these frames of a video, the motion is so many times as fast as the laws say."""

    video: int
    first: int
    last: int
    speed: float


@dataclass(frozen=True)
class Findings:
    """This is what identification found out beside the values, for `stove explain`."""

    unnamed: tuple[str, ...] = ()  # the roles in which something acts that no term fits
    has_impulses: bool = False  # whether the tracks show sudden changes of velocity
    # Whether the laws fit the tracks to their noise, if need be beside a field, so that networks have no more to learn.
    reaches_noise: bool = False
    fastest: float | None = None  # a high quantile of the objects' speeds
    measured: tuple[Law, ...] = ()  # the laws again, from a fit with finer steps and no round values
    covariance: tuple[tuple[float, ...], ...] = ()  # of the free values of those
    errors: Errors | None = None
    horizon: int = 0  # the frames that those forecasts cover
    effects: tuple[float, ...] = ()  # for each law, by how much it changes a velocity in the mean frame
    speeds: tuple[SpeedChange, ...] = ()
    verdict: Verdict | None = None  # of the absolute test, which only the laws of an event have had


@dataclass(frozen=True)
class Laws:
    """Laws are a world of terms. They are true if they have any named law, or rigid bodies."""

    laws: tuple[Law, ...] = ()
    # For each row of the table of kinds, the kind whose values it takes. Rare kinds, or too many, share theirs.
    tied: tuple[int, ...] = (0,)
    learned: tuple[Learned, ...] = ()  # what networks add to the laws
    radius: float | None = None  # of all objects, if that fits better than each one's own
    rest: float = 0.0  # if above 0, objects that move less than this rest, and stay so until they are hit
    memory: int = 0  # how many frames a prediction's start is fitted to; with 0 it is the filter's
    misfit: float = 0.0  # the distance from the detections beyond which that fit has failed
    searched: bool = False  # whether named laws were sought
    findings: Findings = Findings()
    rigid: RigidWorld | None = None  # a world of rigid bodies, which takes the place of all terms

    def __bool__(self) -> bool:
        return bool(self.laws or self.rigid)

    @property
    def kinds(self) -> int:
        return max(self.tied) + 1

    @property
    def learns_contacts(self) -> bool:
        """Tell whether a network moves the objects through contacts, in place of any named ones."""
        return "collisions" in self.learned or "walls" in self.learned

    @property
    def has_networks(self) -> bool:
        return "forces" in self.learned or self.learns_contacts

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

    def unlearned(self, *parts: Learned) -> Self:
        """Leave these parts of the networks out."""
        return replace(self, learned=tuple(part for part in self.learned if part not in parts))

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
        """Give each kind's mass (K), relative to the first kind's."""
        values = next((law.values for law in self.named("masses")), {})
        return np.exp(np.clip([values.get(f"log_mass:{kind}", 0.0) for kind in range(self.kinds)], -20, 20))

    def kind_of(self, kind: "Tensor") -> "Tensor":
        """Give the index (...) of the values that objects of some kinds (..., 1) take."""
        return kind.new_tensor(self.tied).long()[kind[..., 0].long().clamp(0, len(self.tied) - 1)]
