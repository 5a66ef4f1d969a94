"""One frame of motion under named laws, in torch, for gradients and GPUs. `verlet_kernel.py` is its Numba version.

Each substep is half a kick, a drift through contacts in their order, and half a kick: velocity Verlet (Swope et al.,
1982), with RATTLE for links (Andersen, 1983). A state's velocity is the displacement over the last frame, which is half
a frame's kick behind Verlet's own.
At a contact with the normal n and the relative velocity u, the object takes its share, by inverse mass, of the
"named bounce" of docs/method.md:

    Δu = -(1 + restitution) (u · n) n
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stove_pl.numerics.networks import full_precision
from stove_pl.numerics.vectors import dot, length
from stove_pl.physics.laws import Laws
from stove_pl.physics.solver.acceleration_kernel import IMPLICIT_ROUNDS
from stove_pl.physics.solver.drift_kernel import CLOSING, EVENTS
from stove_pl.physics.solver.packing import system_of
from stove_pl.physics.solver.rods_kernel import SLACK
from stove_pl.physics.terms.forces import Curve
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.own import StateForce
from stove_pl.physics.terms.slant import homography, mapped_motion

NEVER = 1e3  # frames
NEWTON_STEPS = 3  # that give links their length again


class Rods(NamedTuple):
    """These are the R links that could hold. A link's offset is `ends` @ positions - `anchor`."""

    ends: Tensor  # (B, R, O): 1 and -1; all 0 for a link that does not hold
    anchor: Tensor  # (B, R, 2)
    length: Tensor  # (R, 1)
    holds: Tensor  # (B, R, 1)


class Verlet:
    """Velocity Verlet steps objects of some kinds and radii (B, O), whose pairs `meets` (B, O, O) can collide."""

    def __init__(self, laws: Laws, substeps: int, kind: Tensor, radius: Tensor, meets: Tensor) -> None:
        self.laws = laws
        self.system = system_of(laws, substeps)
        self.kind = kind
        self.meets = meets
        self.radius = radius.unsqueeze(-1)
        self.present = meets.diagonal(dim1=1, dim2=2).unsqueeze(-1)
        self.inverse_mass = self._tensor(self.system.inverse_mass)[kind].unsqueeze(-1)
        self.others = ~torch.eye(kind.shape[1], dtype=torch.bool, device=kind.device)
        pairs = kind.unsqueeze(2), kind.unsqueeze(1)
        both = self.present & self.present.mT & self.others
        self.curves, self.state_forces = [], []  # each with its strengths (B, O, O, 1) or (B, O, 1)
        for law in laws.laws:
            if isinstance(term := TERMS[law.name], Curve | StateForce):
                table = self._tensor(law.strengths(laws.kinds))
                strength = (both * table[pairs] if law.role == "between" else table[kind, kind]).unsqueeze(-1)
                if isinstance(term, Curve):
                    self.curves.append((law, partial(term.at, law), strength))
                else:
                    self.state_forces.append((partial(term.at, law), strength))

    @full_precision
    def __call__(self, position: Tensor, velocity: Tensor) -> tuple[Tensor, Tensor]:
        """Move positions and velocities (B, O, 2) on by one frame."""
        if (view := homography(self.laws)) is None:
            return self._frame(position, velocity)
        in_plane = mapped_motion(self._tensor(np.linalg.inv(view)), position, velocity)
        return mapped_motion(self._tensor(view), *self._frame(*in_plane))

    def _frame(self, position: Tensor, velocity: Tensor) -> tuple[Tensor, Tensor]:
        """Take the "named step" of docs/method.md, once for each substep."""
        dt = 1 / self.system.substeps
        free = self.present & (velocity != 0).any(-1, keepdim=True) if self.system.holds else self.present
        rods = self._rods(position, free)
        acceleration = free * self._acceleration(position, velocity, 0.5)
        position = position + self._tightening(rods, position, position)
        velocity = self._straightened(rods, position, velocity + acceleration / 2)
        for _ in range(self.system.substeps):
            before, velocity = position, self._braked(velocity + dt / 2 * acceleration, dt / 2)
            position, velocity, free = self._drift(position, velocity, acceleration, free, dt)
            if rods is not None:
                shift = self._tightening(rods, position, before)
                position, velocity = position + shift, velocity + shift / dt
            acceleration = free * self._acceleration(position, velocity, dt / 2)
            velocity = self._straightened(rods, position, self._braked(velocity, dt / 2) + dt / 2 * acceleration)
        return position, self._straightened(rods, position, velocity - acceleration / 2)

    def _tensor(self, values: np.ndarray | list) -> Tensor:
        return torch.as_tensor(values, dtype=self.radius.dtype, device=self.radius.device)

    # Forces.

    def _acceleration(self, position: Tensor, velocity: Tensor, lead: float) -> Tensor:
        """Give the "named acceleration" of docs/method.md, without the drags, after a kick of `lead` frames."""
        total = self._tensor(self.system.field[:, 0, 0]).expand_as(position)
        for law, force, strength in self.curves:
            if law.role == "between":
                toward = position.unsqueeze(1) - position.unsqueeze(2)
                total = total + self.inverse_mass * _central(force, strength, toward).sum(2)
            elif law.role == "scene":
                anchor = self._tensor([law.values["x"], law.values["y"]])
                total = total + self.inverse_mass * _central(force, strength, anchor - position)
        others = total
        for _ in range(IMPLICIT_ROUNDS if self.state_forces else 0):
            forces = (strength * force(position, velocity + lead * total) for force, strength in self.state_forces)
            total = others + self.inverse_mass * sum(forces)
        return total

    def _braked(self, velocity: Tensor, dt: float) -> Tensor:
        for law, force, strength in self.curves:
            if law.role == "drag":
                speed = length(velocity)
                velocity = velocity * (1 - dt * strength * force(speed) / speed).clamp(0, 2)
        return velocity

    # Contacts.

    def _drift(
        self, position: Tensor, velocity: Tensor, acceleration: Tensor, free: Tensor, dt: float
    ) -> tuple[Tensor, Tensor, Tensor]:
        left, objects = torch.full_like(position[:, :1, :1], dt), position.shape[1]
        for _ in range(EVENTS + objects if self.laws.in_role("contact") else 0):
            times = self._times(position, velocity)
            wait, which = times.flatten(1).min(1)
            happens = wait.view(-1, 1, 1) < left
            if not happens.any():
                break
            wait = wait.view(-1, 1, 1).where(happens, 0.0)
            position, left = position + wait * velocity, left - wait
            first, other = which // times.shape[2], which % times.shape[2]
            impulse = happens * self._bounce(position, velocity, acceleration * (dt / 2 - left), first, other)
            velocity, free = velocity + impulse, free | (impulse != 0).any(-1, keepdim=True)
        return position + left * velocity, velocity, free

    def _times(self, position: Tensor, velocity: Tensor) -> Tensor:
        """Give the time until each object meets each other one, wall and disc, (B, O, O + walls + discs)."""
        walls, discs = self._tensor(self.system.walls), self._tensor(self.system.discs)
        reach, _, delay = self.system.collision.tolist()
        offset, relative = (vector.unsqueeze(2) - vector.unsqueeze(1) for vector in (position, velocity))
        with_objects = _meeting(offset, relative, reach * (self.radius + self.radius.mT), delay)
        with_objects = with_objects.where(self.meets & self.others.tril() & (reach > 0), NEVER)

        closing = -velocity @ walls[:, :2].T
        gap = position @ walls[:, :2].T - walls[:, 2] - self.radius
        with_walls = (gap / closing.clamp(min=CLOSING) + walls[:, 4]).clamp(min=0).where(closing > CLOSING, NEVER)
        offset = position.unsqueeze(2) - discs[:, :2]
        with_discs = _meeting(offset, velocity.unsqueeze(2), discs[:, 2] + self.radius, discs[:, 4])
        return torch.cat([with_objects, with_walls, with_discs], dim=2).where(self.present, NEVER)

    def _bounce(self, position: Tensor, velocity: Tensor, gained: Tensor, first: Tensor, other: Tensor) -> Tensor:
        """Give the impulses (B, O, 2) as `first` meets `other` (B), with the velocities `gained` since mid-substep."""
        system = self.system
        index = torch.arange(position.shape[1], device=position.device)
        own, partner = ((index == which.unsqueeze(1)).unsqueeze(-1).to(position.dtype) for which in (first, other))
        # Each partner's normal is `fixed` + `follows` × the offset: a wall's is fixed, and a disc's is from its centre.
        rows = [[0.0, 0.0, 1.0, system.collision[1]]] * len(index)
        rows += [[x, y, 0.0, restitution] for x, y, _, restitution, _ in system.walls]
        rows += [[-x, -y, 1.0, restitution] for x, y, _, restitution, _ in system.discs]
        fixed, follows, restitution = self._tensor(rows)[other].unsqueeze(1).split([2, 1, 1], dim=-1)
        offset, relative, gained = (((own - partner) * v).sum(1, keepdim=True) for v in (position, velocity, gained))
        normal = fixed + follows * offset
        normal = normal / length(normal)
        closing = -dot(relative, normal)
        size = torch.maximum((1 + restitution) * (closing - dot(gained, normal)), closing)
        share = (own - partner) * self.inverse_mass / ((own + partner) * self.inverse_mass).sum(1, keepdim=True)
        return share * size * normal

    # Links.

    def _rods(self, position: Tensor, free: Tensor) -> Rods | None:
        objects = torch.eye(position.shape[1], dtype=position.dtype, device=position.device)
        parts = []
        for first, second, x, y, size in self.system.links.tolist():
            own, other = (free[..., 0] & (self.kind == kind) for kind in (first, second))
            if second < 0:
                ends, suits = objects, own
            else:
                i, j = (self.others.tril() if first == second else self.others).nonzero().T
                ends, suits = objects[i] - objects[j], own[:, i] & other[:, j]
            parts.append((ends, suits.T, self._tensor([[x, y, size]]).expand(len(ends), 3)))
        if not parts:
            return None
        ends, suits, values = map(torch.cat, zip(*parts, strict=True))
        anchor, size = values.split([2, 1], dim=1)
        holds = suits.T.unsqueeze(-1) & ((length(ends @ position - anchor) - size).abs() < SLACK * size)
        return Rods(holds * ends, holds * anchor, size, holds)

    def _along(self, rods: Rods, offset: Tensor, direction: Tensor, excess: Tensor) -> Tensor:
        """Give the change (B, O, 2) along each rod's `direction` at which offset · its change = -`excess` (B, R, 1)."""
        response = self.inverse_mass * rods.ends.mT
        coupling = (rods.ends @ response) * (offset @ direction.mT) + torch.diag_embed(~rods.holds[..., 0])
        if coupling.shape[1] == 1:
            return -response @ (excess / coupling * direction)
        # Links that fix the same distance twice would make it singular.
        coupling = coupling + 1e-6 * torch.diag_embed(coupling.diagonal(dim1=1, dim2=2))
        return -response @ (torch.linalg.solve(coupling, excess) * direction)

    def _tightening(self, rods: Rods | None, position: Tensor, before: Tensor) -> Tensor:
        """Give the shift, along the rods as they were `before`, that gives them their length ("rigid link")."""
        shift = torch.zeros_like(position)
        if rods is None:
            return shift
        direction = rods.ends @ before - rods.anchor
        for _ in range(NEWTON_STEPS):
            offset = rods.ends @ (position + shift) - rods.anchor
            excess = rods.holds * (dot(offset, offset) - rods.length.square()) / 2
            shift = shift + self._along(rods, offset, direction, excess)
        return shift

    def _straightened(self, rods: Rods | None, position: Tensor, velocity: Tensor) -> Tensor:
        """Give the velocities without what would stretch a rod."""
        if rods is None:
            return velocity
        offset = rods.ends @ position - rods.anchor
        return velocity + self._along(rods, offset, offset, dot(offset, rods.ends @ velocity))


def _central(force: Callable[[Tensor], Tensor], strength: Tensor, toward: Tensor) -> Tensor:
    distance = length(toward)
    return strength * force(distance) / distance * toward


def _meeting(offset: Tensor, relative: Tensor, reach: Tensor, delay: Tensor | float) -> Tensor:
    """Solve |offset + t relative|² = reach², or a t² + 2 b t + c = 0. Contact is `delay` after the first root."""
    a, b = relative.square().sum(-1) + CLOSING**2, (offset * relative).sum(-1)
    discriminant = b.square() - a * (offset.square().sum(-1) - reach.square())
    meets = (b < -CLOSING * reach) & (discriminant > 0)
    a, discriminant = a.where(meets, 1.0), discriminant.where(meets, 1.0)
    time = (delay - (b + discriminant.sqrt()) / a).clamp(min=0)
    return time.where(meets & (b + a * time < -CLOSING * reach), NEVER)
