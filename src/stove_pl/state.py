"""Named tensor containers, and the conventions that all of them follow.

Axes: B sequences, T frames, N frames taken out of time, O objects, C channels, H × W pixels, L latents.
Coordinates run from -1 to 1 along the frame's longer side, with one scale for both axes, the origin at the centre,
x to the right and y down. Time is in frames. T frames come with T-1 actions; action t leads from frame t to t+1.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from stove_pl.actions import ActionSpace

__all__ = ["Detections", "Gaussian", "Motion", "Objects", "State", "VideoSpec"]

CLUSTERED_KINDS = 12  # at most
MOST_COMMON = 4  # kinds, which are told apart by size too, and get values of their own in the laws
RARE = 0.05  # a common kind has at least this share of the tracks, and as many may belong to none
LEAST_SIZE_RANGE = 2.0  # a detected radius can always differ from the typical one by this factor
SIZE_MARGIN = 1.4  # and go beyond the radii in the videos by this one
CERTAIN_STD = 1e-7  # of a value that is known; it is positive, so that densities stay finite
SMALLEST_EXTENT = 1e-3  # in coordinates, of half a box
FILLED_IN: Any = None  # the default of a field that gets its value once the shape of the objects is known
Terms = dict[str, Tensor]  # what an objective gives: its `loss`, a mean over the batch, and the terms it is made of


@dataclass(frozen=True)
class Tensors:
    """Its fields share their leading axes, and so are indexed and stacked together. One that is None stays so."""

    def fields(self) -> dict[str, Any]:
        """Give the fields that are not None, by name."""
        return {name: values for name, values in vars(self).items() if values is not None}

    def map(self, function: Callable[[Any], Any]) -> Self:
        """Apply a function to every tensor, also to those of nested containers."""
        fields = self.fields().items()
        return type(self)(**{k: v.map(function) if isinstance(v, Tensors) else function(v) for k, v in fields})

    def __getitem__(self, index: Any) -> Self:
        return self.map(lambda values: values[index])

    def frames(self) -> list[Self]:
        """Split sequences (B, T, ...) into T frames (B, ...), with a much cheaper gradient than indexing has."""
        fields = {k: v.frames() if isinstance(v, Tensors) else v.unbind(1) for k, v in self.fields().items()}
        return [type(self)(**dict(zip(fields, frame, strict=True))) for frame in zip(*fields.values(), strict=True)]

    @classmethod
    def join(cls, items: Sequence[Self], function: Callable[[list[Tensor]], Tensor]) -> Self:
        """Combine the items field by field. Only the fields that all of them have are kept."""

        def joined(parts: list[Any]) -> Any:
            return parts[0].join(parts, function) if isinstance(parts[0], Tensors) else function(parts)

        columns = {name: [getattr(item, name) for item in items] for name in vars(items[0])}
        return cls(**{name: joined(parts) for name, parts in columns.items() if all(p is not None for p in parts)})

    @classmethod
    def over_time(cls, items: Sequence[Self]) -> Self:
        """Stack frames (B, ...) into sequences (B, T, ...)."""
        return cls.join(items, lambda parts: torch.stack(parts, dim=1))


@dataclass(frozen=True)
class Gaussian(Tensors):
    """These are independent normal distributions. `std` has the shape of `mean`."""

    mean: Tensor
    std: Tensor

    @classmethod
    def certain(cls, value: Tensor) -> Self:
        """Give a distribution with next to no deviation around `value`."""
        return cls(value, torch.full_like(value, CERTAIN_STD))

    def draw(self, sample: bool) -> Tensor:
        """Give a reparameterised sample, or else the mean."""
        return self.mean + self.std * torch.randn_like(self.mean) if sample else self.mean

    def log_prob(self, value: Tensor) -> Tensor:
        """Give the log density of each element."""
        return -0.5 * ((value - self.mean) / self.std).square() - self.std.log() - 0.5 * math.log(2 * math.pi)

    def divergence(self, prior: "Gaussian") -> Tensor:
        """Give KL(self || prior), for each element."""
        ratio = self.std / prior.std
        return 0.5 * (ratio.square() + ((self.mean - prior.mean) / prior.std).square() - 1) - ratio.log()

    def __mul__(self, other: "Gaussian") -> "Gaussian":
        """Give the renormalised product of the two densities."""
        variance, other_variance = self.std.square(), other.std.square()
        weight = variance / (variance + other_variance)
        return Gaussian(torch.lerp(self.mean, other.mean, weight), other.std * weight.sqrt())

    def __sub__(self, other: "Gaussian") -> "Gaussian":
        """Give the distribution of the difference of two independent variables."""
        return Gaussian(self.mean - other.mean, torch.hypot(self.std, other.std))


@dataclass(frozen=True)
class Objects(Tensors):
    """This is what one frame shows of the objects. Absent objects have finite values, and take no part in anything."""

    position: Tensor  # (..., O, 2)
    size: Tensor  # (..., O, 2): half the width, and height / width
    appearance: Tensor  # (..., O, C + K): the mean colour, then a code for the shape if the sprite has any
    _: KW_ONLY
    present: Tensor = FILLED_IN  # (..., O, 1): 1 or 0, and by default 1
    kind: Tensor = FILLED_IN  # (..., O, 1): the row in the model's table of kinds, and by default 0
    depth: Tensor | None = None  # (..., O, 1), where objects occlude each other: a higher one is drawn in front
    angle: Tensor | None = None  # (..., O, 1): in radians from its template's own, from x toward y
    spin: Tensor | None = None  # (..., O, 1): the angle's change over the last step

    def __post_init__(self) -> None:
        _fill_in(self, self.position)

    @property
    def half_extent(self) -> Tensor:
        """Give half the width and half the height of each object, (..., O, 2)."""
        return half_extent(self.size)

    @property
    def traits(self) -> Tensor:
        """Give the log radius and the appearance (..., O, F), which tell kinds apart."""
        return torch.cat([self.half_extent.mean(-1, keepdim=True).log(), self.appearance], dim=-1)

    @classmethod
    def of_kinds(cls, traits: Tensor) -> "Objects":
        """Give one round object at the origin for each row of traits (K, F), with that row as its kind."""
        radius, kind = traits[:, :1].exp(), torch.arange(len(traits)).to(traits).unsqueeze(1)
        size = torch.cat([radius, torch.ones_like(radius)], dim=-1)
        return Objects(torch.zeros_like(size), size, traits[:, 1:], kind=kind)


def _fill_in(objects: "Objects | Detections", position: Any) -> None:
    """Give `present` and `kind` their defaults. What is no tensor is left for `check_objects` to refuse."""
    for name, default in (("present", 1.0), ("kind", 0.0)):
        if getattr(objects, name) is None and isinstance(position, Tensor):
            object.__setattr__(objects, name, position.new_full((*position.shape[:-1], 1), default))


def half_extent(size: Tensor) -> Tensor:
    """Give half the width and height of each box, (..., O, 2). They are positive even if a sampled size is not."""
    half_width, aspect = size.chunk(2, dim=-1)
    return torch.cat([half_width, half_width * aspect], dim=-1).clamp(min=SMALLEST_EXTENT)


@dataclass(frozen=True)
class State(Objects):
    """A state is the paper's z: the objects, with what the dynamics needs to move them.

    A new field has a default and is shaped (..., O, ·). Filters, rollouts and planners then carry it along.
    """

    velocity: Tensor  # (..., O, 2): the displacement over the last step
    latent: Tensor  # (..., O, L)
    _: KW_ONLY
    # (..., O, 1): a rollout that conserves kinetic energy holds 1 + this times the state's own; at -1, none.
    # Several frames measure the energy better than one, and as a share the difference follows an edited velocity.
    energy_excess: Tensor | None = None

    def advance(self, motion: "Motion", sample: bool = False) -> Self:
        """Give the state one frame later. The fields that `motion` has are drawn from it, and the others stay."""
        moved = {name: distribution.draw(sample) for name, distribution in motion.fields().items()}
        if self.angle is not None and self.spin is not None:
            moved.setdefault("angle", self.angle + self.spin)
        return replace(self, energy_excess=None, **moved)


@dataclass(frozen=True)
class Detections(Tensors):
    """Detections are a detector's belief about the objects, q(z | x)."""

    position: Gaussian
    size: Gaussian
    appearance: Tensor
    _: KW_ONLY
    present: Tensor = FILLED_IN  # these five are those of `Objects`
    kind: Tensor = FILLED_IN
    depth: Tensor | None = None
    angle: Tensor | None = None
    spin: Tensor | None = None
    visible: Tensor | None = None  # (..., O, 1), where the count varies: the share of the object that is not occluded
    certainty: Tensor | None = None  # (..., O, 1): near 1 for an object in plain view, and toward 0 for a guess
    shake: Tensor | None = None  # (..., O, 2): the camera's, so that the frame shows the object at position + shake

    def __post_init__(self) -> None:
        _fill_in(self, self.position.mean)

    @property
    def varies(self) -> bool:
        """Tell whether they come from a tracker whose objects can be occluded, enter and leave."""
        return self.visible is not None

    @classmethod
    def certain(cls, objects: Objects) -> Self:
        """Give detections of the objects' positions, sizes and appearances, with next to no deviation."""
        return cls(Gaussian.certain(objects.position), Gaussian.certain(objects.size), objects.appearance)

    def draw(self, sample: bool) -> Objects:
        """Give the objects, with sampled positions and sizes, or else with the means."""
        position, size = self.position.draw(sample), self.size.draw(sample)
        known = {name: getattr(self, name) for name in ("present", "depth", "kind", "angle", "spin")}
        return Objects(position, size, self.appearance, **known)


@dataclass(frozen=True)
class Motion(Tensors):
    """Motion is a distribution over the part of the state that changes from frame to frame."""

    position: Gaussian
    velocity: Gaussian
    latent: Gaussian
    _: KW_ONLY
    # From a dynamics in which objects vanish, appear or change, without deviation:
    present: Gaussian | None = None
    kind: Gaussian | None = None
    size: Gaussian | None = None
    # From a dynamics that turns them. Otherwise each keeps its spin.
    angle: Gaussian | None = None
    spin: Gaussian | None = None

    def log_prob(self, state: State) -> Tensor:
        """Give the log density of each object's state, (..., O)."""
        moved = self.position.log_prob(state.position).sum(-1) + self.velocity.log_prob(state.velocity).sum(-1)
        return moved + self.latent.log_prob(state.latent).sum(-1)


@dataclass(frozen=True)
class Outcomes(Tensors):
    """Outcomes are what a task answered to some steps."""

    reward: Tensor
    end: Tensor  # 1 if the step ended the task
    real: Tensor  # 0 for the padding after a clip's last step


@dataclass(frozen=True)
class VideoSpec:
    """A spec is what a model's parts know about the videos they are built for. None of it comes from true states."""

    height: int
    width: int
    channels: int
    objects: int
    radius: float  # of a typical object, estimated from the pixels, in coordinates
    actions: int = 0  # how many discrete actions there are, or how many numbers a continuous one has
    rewards: bool = False  # whether the model predicts them
    endings: bool = False  # whether it also predicts the end of an episode
    shape_code: int = 0  # K
    smallest: float = 1.0  # the range of the objects' radii, as multiples of the typical one
    largest: float = 1.0
    kinds: int = 0  # how many the tracker itself tells apart; with 0 they are clustered from its tracks
    template: int = 0  # the side of their templates, in pixels, if they have any
    action_low: tuple[float, ...] = ()  # the bounds of continuous actions
    action_high: tuple[float, ...] = ()

    @property
    def action_space(self) -> ActionSpace:
        """Describe the actions, discrete or continuous."""
        return ActionSpace(self.actions, tuple(self.action_low), tuple(self.action_high))

    @property
    def appearance(self) -> int:
        """Give the width of an object's appearance."""
        return self.channels + self.shape_code

    @property
    def most_kinds(self) -> int:
        """Give the number of rows that a table of kinds has room for."""
        return max(self.kinds, CLUSTERED_KINDS)

    @property
    def size_range(self) -> float:
        """Give the factor by which a detected radius can differ from the typical one."""
        return max(LEAST_SIZE_RANGE, SIZE_MARGIN * self.largest, SIZE_MARGIN / self.smallest)

    @property
    def pixel(self) -> float:
        """Give the side of a pixel, in coordinates."""
        return 2 / max(self.height, self.width)

    @property
    def edge(self) -> tuple[float, float]:
        """Give the frame's highest x and y."""
        return self.width * self.pixel / 2, self.height * self.pixel / 2
