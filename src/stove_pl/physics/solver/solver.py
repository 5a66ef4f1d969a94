"""The one solver of the default dynamics, which steps any mixture of named terms and networks by operator splitting.

    action → kick by the learned forces → motion under the named laws, or else drift through the learned contacts

The networks act once in a step and the named laws in several substeps, as in multiple time stepping (Tuckerman et al.,
1992). Velocity is the displacement over the last frame, which makes a kick and then a drift the Störmer-Verlet scheme.
The step is written once. Its two backends only convert the state, and choose each term's torch code or its kernel.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.numerics.networks import array, packed
from stove_pl.numerics.vectors import length
from stove_pl.physics.laws import Laws
from stove_pl.physics.solver import step_kernel
from stove_pl.physics.solver.block_kernel import System
from stove_pl.physics.solver.packing import SUBSTEPS, system_of
from stove_pl.physics.solver.verlet import Verlet
from stove_pl.physics.solver.verlet_kernel import simulate
from stove_pl.physics.terms.bodies import XY, Bodies, MassNetwork, NetworkTerm, Operator, Scales, reverse
from stove_pl.physics.terms.slant import homography, mapped_motion
from stove_pl.state import Gaussian, Motion, Objects, State

Step = Callable[[Any, Any], tuple[Any, Any]]  # from positions and velocities (B, O, 2) to those a frame later
MOST_OBJECTS = 6  # the differences take four more steps for each
NUDGE = 1e-8  # the step of a finite difference
JUMP = 1e3  # a larger derivative is a contact that came or went


@dataclass
class Solver(ABC):
    """A solver is a transition for one pass, in which neither the terms nor their weights change."""

    laws: Laws
    networks: Sequence[NetworkTerm]
    scales: Scales
    masses: MassNetwork
    passes: Tensor  # (K, K) bool: which kinds pass through each other
    deviation: Tensor  # (2): its floor in typical speeds, and its share of the step's change of velocity
    substeps: int  # of the networks

    def __post_init__(self) -> None:
        self._action, self._forces, self._contact = (
            [self._operator(term) for term in self.networks if term.phase == phase]
            for phase in ("action", "force", "contact")
        )
        self._objects: tuple[Any, ...] = (None,) * 4  # the fields that the bodies were worked out from
        self._acceleration: Any = self.scales.acceleration
        self._acting = self.laws.only(lambda law: law.role != "contact") if self._contact else self.laws
        self._system = cache(partial(system_of, self._acting))  # by the number of substeps

    def __call__(self, state: State, action: Tensor | None) -> Motion:
        """Apply the "kick" of docs/method.md, and the drift."""
        objects = state.size, state.appearance, state.present, state.kind
        if any(map(operator.is_not, objects, self._objects)):
            self._objects, self._bodies, self._named = objects, self._bodies_of(state), self._named_step(state)
        bodies, named = self._bodies, self._named
        position, velocity = self._enter(state.position), self._enter(state.velocity)
        for act in self._action if action is not None else ():
            velocity = act(position, velocity, bodies, action)
        before = velocity + 0  # a copy, since kernels work in place
        substeps = self.substeps if named is None or self._contact else 1
        if named is not None and self._contact:  # the laws only add their forces
            _, velocity = self._under(named, state, velocity)
        for _ in range(substeps):
            if self._forces:
                force = reduce(operator.add, (term(position, velocity, bodies) for term in self._forces))
                if named is not None and self.laws.rest:
                    force = force * self._moving(before)
                velocity = velocity + (self._acceleration / substeps) * force
            if self._contact:
                position, velocity = self._contact[0](position, velocity, bodies, 1 / substeps)
            elif named is not None:
                position, velocity = self._under(named, state, velocity)
            else:
                position = position + velocity / substeps
        position, velocity, std = self._leave(position, velocity, before)
        return Motion(Gaussian(position, std), Gaussian(velocity, std), latent=Gaussian(state.latent, state.latent))

    def _named_step(self, objects: Objects) -> Step | None:
        return self._step_of(objects, 1 if self._contact else SUBSTEPS) if self.laws else None

    def _step_of(self, objects: Objects, substeps: int) -> Step:
        return kernel_step(self._acting, objects, meetings(objects, self.passes), self._system(substeps))

    def _masks_nothing(self, objects: Objects) -> bool:
        """Tell whether all objects are present and collide. A GPU is not asked, since that would stall it."""
        return objects.present.is_cpu and bool(objects.present.all()) and not self.passes.any()

    @abstractmethod
    def _operator(self, term: NetworkTerm) -> Operator: ...

    @abstractmethod
    def _bodies_of(self, objects: Objects) -> Bodies: ...

    @abstractmethod
    def _enter(self, vector: Tensor) -> Any:
        """Convert a vector (B, O, 2) to the backend's layout, in typical radii."""

    @abstractmethod
    def _under(self, step: Step, state: State, velocity: Any) -> tuple[Any, Any]:
        """Apply a step in coordinates, from the state's position."""

    @abstractmethod
    def _moving(self, velocity: Any) -> Any: ...

    @abstractmethod
    def _leave(self, position: Any, velocity: Any, before: Any) -> Sequence[Tensor]:
        """Give the position, the capped velocity and docs/method.md's "step deviation", (B, O, 2) in coordinates."""


class TorchSolver(Solver):
    """The torch backend is the definition, and serves gradients and GPUs. Its vectors are (2, O, B)."""

    def _operator(self, term: NetworkTerm) -> Operator:
        return partial(term, self.scales, self.laws.learned)

    def _bodies_of(self, objects: Objects) -> Bodies:
        bodies = self.masses.bodies(objects, self.scales)
        if self._masks_nothing(objects):
            return bodies
        return bodies._replace(present=reverse(objects.present), meets=reverse(meetings(objects, self.passes)))

    def _step_of(self, objects: Objects, substeps: int) -> Step:
        if self.masses.training and objects.size.is_cpu and objects.size.shape[1] <= MOST_OBJECTS:
            step = super()._step_of(objects, substeps)
            return partial(differentiable, step, coarse=partial(step, system=self._system(1)))  # type: ignore[call-arg]
        return Verlet(self._acting, substeps, *_kinds_and_radii(self._acting, objects), meetings(objects, self.passes))

    def _enter(self, vector: Tensor) -> Tensor:
        return reverse(vector) / self.scales.unit

    def _under(self, step: Step, state: State, velocity: Tensor) -> tuple[Tensor, Tensor]:
        position, velocity = step(state.position, reverse(velocity) * self.scales.unit)
        return self._enter(position), self._enter(velocity)

    def _moving(self, velocity: Tensor) -> Tensor:
        return (velocity != 0).any(XY, keepdim=True)

    def _leave(self, position: Tensor, velocity: Tensor, before: Tensor) -> Sequence[Tensor]:
        velocity = velocity * (self.scales.top_speed / length(velocity.detach(), XY)).clamp(max=1)
        # An error is an impulse that was missed. It shifts position and velocity alike, and grows with the true one.
        floor, share = self.deviation
        std = (floor * self.scales.speed + share * length((velocity - before).detach(), XY)).expand_as(position)
        return [field.transpose(0, 2) * self.scales.unit for field in (position, velocity, std)]


class KernelSolver(Solver):
    """The Numba backend serves a CPU without gradients, where torch's overhead would be nearly all of the time."""

    def __post_init__(self) -> None:
        super().__post_init__()
        scales, (floor, share) = self.scales, self.deviation.tolist()
        self._unit, self._acceleration = float(scales.unit), float(scales.acceleration)
        self._of_bodies = self._unit, array(scales.appearance), packed(self.masses)
        self._of_motion = float(scales.top_speed), floor * float(scales.speed), share, self._unit

    def _operator(self, term: NetworkTerm) -> Operator:
        return term.on_kernel(self.scales, self.laws.learned)

    def _bodies_of(self, objects: Objects) -> Bodies:
        size, appearance = (array(field).reshape(-1, field.shape[-1]) for field in (objects.size, objects.appearance))
        radius, traits, inverse_mass = step_kernel.bodies(size, appearance, *self._of_bodies)
        shape = len(size), objects.size.shape[1]
        meets = np.ones(shape, bool) if self._masks_nothing(objects) else array(meetings(objects, self.passes))
        return Bodies(radius, inverse_mass, traits, array(objects.present).ravel() > 0, meets.reshape(shape))

    def _enter(self, vector: Tensor) -> np.ndarray:
        return np.divide(array(vector), self._unit, dtype=np.float64)

    def _under(self, step: Step, state: State, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        position, velocity = step(array(state.position), self._unit * velocity)
        return position / self._unit, velocity / self._unit

    def _moving(self, velocity: np.ndarray) -> Any:
        return velocity.any(-1, keepdims=True)

    def _leave(self, position: np.ndarray, velocity: np.ndarray, before: np.ndarray) -> Sequence[Tensor]:
        return list(map(torch.from_numpy, step_kernel.motion(position, velocity, before, *self._of_motion)))


def meetings(objects: Objects, passes: Tensor) -> Tensor:
    """Tell whether two objects (..., O, ·) can collide, (..., O, O). The diagonal says whether one is present."""
    kind, there = objects.kind.long().clamp(0, len(passes) - 1), objects.present > 0
    itself = torch.eye(kind.shape[-2], dtype=torch.bool, device=kind.device)
    return (itself | ~passes[kind, kind.mT]) & there & there.mT


def kernel_step(laws: Laws, objects: Objects, meets: Tensor, system: System | None = None) -> Step:
    """Step one frame under named laws, on arrays. The caller may have packed them into a `system` already."""
    system, view = system or system_of(laws), homography(laws)
    kind, radius = _kinds_and_radii(laws, objects)
    bodies = array(kind), array(radius.detach().cpu().double()), array(meets)

    def step(position: np.ndarray, velocity: np.ndarray, system: System = system) -> tuple[np.ndarray, np.ndarray]:
        if view is not None:
            position, velocity = mapped_motion(np.linalg.inv(view), position, velocity)
        simulate(states := np.concatenate([position, velocity], axis=-1), *bodies, system, 1)
        moved = states[..., :2], states[..., 2:]
        return moved if view is None else mapped_motion(view, *moved)

    return step


def _kinds_and_radii(laws: Laws, objects: Objects) -> tuple[Tensor, Tensor]:
    radius = objects.half_extent.mean(-1)
    return laws.kind_of(objects.kind), radius if laws.radius is None else torch.full_like(radius, laws.radius)


def differentiable(step: Step, position: Tensor, velocity: Tensor, coarse: Step | None = None) -> tuple[Tensor, Tensor]:
    """Step both (B, O, 2), with gradients by finite differences, which for a few objects is cheaper than torch.

    The differences are those of the `coarse` step if there is one, since a descent needs no exact gradient.
    """
    position, velocity = _Step.apply(step, coarse or step, torch.cat([position, velocity], dim=-1)).chunk(2, dim=-1)
    return position, velocity


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, step: Step, coarse: Step, state: Tensor) -> Tensor:
        context.step, context.state = coarse, state.detach().double().numpy()
        return torch.tensor(_moved(step, context.state), dtype=state.dtype)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[None, None, Tensor]:
        (gradient,), (sequences, objects, _) = gradients, context.state.shape
        nudges = NUDGE * np.eye(1 + 4 * objects, 4 * objects, k=-1).reshape(-1, 1, objects, 4)  # the first is 0
        moved = _moved(context.step, context.state + nudges)
        jacobian = (moved[1:] - moved[0]) / NUDGE
        jacobian[~(np.abs(jacobian) < JUMP)] = 0
        pulled = np.einsum("dboc,boc->bd", jacobian, gradient.double().numpy())
        return None, None, torch.tensor(pulled.reshape(sequences, objects, 4), dtype=gradient.dtype)


def _moved(step: Step, states: np.ndarray) -> np.ndarray:
    """Step any number of copies of the batch, which a kernel takes one after the other."""
    flat = states.reshape(-1, *states.shape[-2:])
    return np.concatenate(step(flat[..., :2], flat[..., 2:]), axis=-1).reshape(states.shape)
