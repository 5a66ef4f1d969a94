"""Straight motion, interrupted by learned impulses where objects touch each other or the scene's boundary.

Geometry says when a contact happens and along which normal. What it does is learned, and starts out as nothing. With
the normal n, the relative velocity u, its sliding part s, and the network's outputs `bounce` and `tilt`:

    m = n + FINE² tilt s        impulse = -bounce share (u · m) m / |m|²

`share` is the object's part of the pair's inverse mass, and 1 at a wall. An elastic contact has a bounce of 2.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from stove_pl.numerics.networks import RowMLP, array, packed, squash
from stove_pl.numerics.vectors import dot, length
from stove_pl.physics.laws import Parts
from stove_pl.physics.terms.bodies import XY, Bodies, NetworkTerm, Operator, Scales, pair_traits
from stove_pl.physics.terms.contact_kernel import CREEP, FINE, NEVER, drift


class NextContact(NamedTuple):
    """This is each object's next contact."""

    happens: Tensor  # (1, O, B) bool
    time: Tensor  # (1, O, B)
    partner: Tensor  # (1, O, B): the other object; the object itself at a wall
    wall: Tensor  # (2, O, B): 1 for the axis of the wall that it meets; all 0 between objects


class Contacts(NetworkTerm):
    """Lengths are in typical radii and time in frames. An object's path is `origin + time * velocity`."""

    name, equation, phase = "contact network", "Δv = −network(u, traits) (u · n) n, where discs touch", "contact"
    extent: Tensor  # (2, 2): the lowest and the highest x and y that objects' edges reached in training; ±NEVER if open
    strength: Tensor  # (2): about 1, for contacts between objects and with walls

    def __init__(self, traits: int, hidden: int, rounds: int, reciprocal: bool) -> None:
        super().__init__()
        self.rounds, self.reciprocal = rounds, reciprocal
        self.register_buffer("extent", torch.tensor([[-NEVER, -NEVER], [NEVER, NEVER]]))
        self.register_buffer("strength", torch.ones(2))
        self.wall_shift = nn.Parameter(torch.zeros(2, 2))
        self.reach_shift = nn.Parameter(torch.zeros(()))
        self.network = RowMLP(3 + 2 * traits, hidden, 3) if reciprocal else RowMLP(4 + 2 * traits, hidden, hidden, 5)

    def forward(
        self, scales: Scales, learned: Parts, origin: Tensor, velocity: Tensor, bodies: Bodies, duration: float
    ) -> tuple[Tensor, Tensor]:
        """Give position and velocity (2, O, B) after `duration`, with up to `rounds` contacts an object."""
        # The "drift" of docs/method.md.
        speed, strength = scales.speed, self._strength(learned)
        reach = (bodies.radius + bodies.radius.transpose(0, 1)) * (1 + FINE * self.reach_shift)
        low, high = (self.extent + FINE * self.wall_shift).view(2, 2, 1, 1)
        walls = low + bodies.radius, high - bodies.radius
        clock = torch.zeros_like(bodies.radius)  # the time of each object's last contact
        for _ in range(self.rounds):
            pair_times = _pair_times(origin, velocity, reach, clock)
            wall_times = _wall_times(origin, velocity, *walls)
            if bodies.meets is not None:
                pair_times = pair_times.where(bodies.meets, NEVER)
                wall_times = wall_times.where(bodies.present > 0, NEVER)
            contact = _first(pair_times, wall_times, clock, duration)
            impulse, lag = self._respond(contact, origin, velocity, bodies, speed, strength)
            origin, velocity = origin - impulse * (contact.time + lag), velocity + impulse
            clock = torch.where(contact.happens, contact.time.detach(), clock)
        return origin + duration * velocity, velocity

    def on_kernel(self, scales: Scales, learned: Parts) -> Operator:
        walls, reach = array(self.extent + FINE * self.wall_shift), 1 + FINE * float(self.reach_shift)
        weights = packed(self.network), walls, reach, array(self._strength(learned)), float(scales.speed)

        def move(position: np.ndarray, velocity: np.ndarray, bodies: Bodies, duration: float) -> tuple[np.ndarray, ...]:
            of_bodies = bodies.radius, bodies.traits, bodies.inverse_mass, bodies.meets
            drift(position, velocity, of_bodies, (*weights, self.rounds, self.reciprocal), duration)
            return position, velocity

        return move

    def _strength(self, learned: Parts) -> Tensor:
        return torch.stack([self.strength[0] * ("collisions" in learned), self.strength[1] * ("walls" in learned)])

    def _respond(
        self, contact: NextContact, origin: Tensor, velocity: Tensor, bodies: Bodies, speed: Tensor, strength: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Give the change of velocity, and how long after the geometric contact it takes effect."""
        # The "contact impulse" of docs/method.md.
        at_wall, position = contact.wall.sum(0, keepdim=True), origin + contact.time * velocity
        own = torch.cat([position, velocity, bodies.inverse_mass, bodies.traits])
        # A wall is a partner at rest, of infinite mass and without traits.
        other = own.gather(1, contact.partner.expand_as(own)) * (between_objects := 1 - at_wall)
        other_position, other_velocity, other_inverse_mass, other_traits = other.tensor_split([2, 4, 5])
        offset = (position - other_position) * between_objects - contact.wall * velocity.detach().sign()
        normal = offset / length(offset, XY)
        relative = (velocity - other_velocity) / speed
        parting = dot(relative, normal, XY)
        sliding = relative - parting * normal
        speeds = [parting, 0.5 * dot(sliding, sliding, XY)]
        if not self.reciprocal:
            speeds.append(4 * dot(velocity, normal, XY) / speed)
        traits = pair_traits(bodies.traits, other_traits, self.reciprocal)
        bounce, tilt, lag, *alone = self.network(squash(0.5 * torch.cat(speeds)), at_wall, traits)
        tilted = normal + FINE**2 * tilt * sliding
        share = bodies.inverse_mass / (bodies.inverse_mass + other_inverse_mass)
        impulse = (-speed * bounce * share * dot(relative, tilted, XY) / (dot(tilted, tilted, XY) + 1e-14)) * tilted
        if alone:  # without reciprocity, a contact may also stop or reflect an object, whatever its partner does
            stop, reflect = alone
            impulse = impulse - stop * velocity - reflect * dot(velocity, normal, XY) * normal
        return contact.happens * strength[at_wall.long()] * impulse, FINE * lag


def _pair_times(origin: Tensor, velocity: Tensor, reach: Tensor, clock: Tensor) -> Tensor:
    """Find when each pair (O, O, B) is first within `reach` and closing."""
    # The "contact time" of docs/method.md.
    offset, relative = (vector.unsqueeze(1) - vector.unsqueeze(2) for vector in (origin, velocity))
    # |offset + t relative|² = reach² is a t² + 2 b t + c = 0.
    a, b = relative.square().sum(0) + CREEP**2, (offset * relative).sum(0)
    discriminant = b.square() - a * (offset.square().sum(0) - reach.square())
    time = -(b + discriminant.clamp(min=1e-4 * a).sqrt()) / a
    time = torch.maximum(time, torch.maximum(clock, clock.transpose(0, 1)))
    return torch.where((discriminant > 0) & (b + a * time < -CREEP), time, NEVER)


def _wall_times(origin: Tensor, velocity: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Find when each object reaches the wall ahead of it on each axis, (2, O, B). For one beyond it, that is past."""
    moving = velocity.abs() > CREEP
    time = (torch.where(velocity > 0, high, low) - origin) / torch.where(moving, velocity, 1.0)
    return torch.where(moving, time, NEVER)


def _first(pair_times: Tensor, wall_times: Tensor, clock: Tensor, duration: float) -> NextContact:
    """Give each object's earliest contact. One whose partner meets something else first waits for the next round."""
    objects = len(pair_times)
    time, choice = torch.cat([pair_times, wall_times]).min(0, keepdim=True)
    index = torch.arange(objects + 2, device=time.device)
    itself = index[:objects, None]
    partner = torch.where(choice < objects, choice, itself)
    happens = (time < duration) & (partner.gather(1, partner) == itself)
    wall = (choice == index[objects:, None, None]).to(time.dtype)
    return NextContact(happens, time.maximum(clock).clamp(max=duration), partner, wall)
