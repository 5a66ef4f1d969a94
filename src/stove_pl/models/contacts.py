"""Straight motion, interrupted by learned impulses where objects touch each other or the scene's boundary.

Geometry says when a contact happens and along which normal. What it does is learned, and starts out as nothing.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.matching import offsets, reorder
from stove_pl.models.bodies import Bodies, pair_traits
from stove_pl.models.layers import MLP, dot, length, squash

NEVER = 1e3  # frames
CREEP = 1e-5  # radii a frame; anything slower makes no contact
FINE = 0.1  # scales the parameters and outputs that only adjust the geometry


class Contact(NamedTuple):
    """Each object's next contact."""

    happens: Tensor  # (B, O, 1) bool
    time: Tensor  # (B, O, 1)
    partner: Tensor  # (B, O): the other object; the object itself at a wall
    wall: Tensor  # (B, O, 2): 1 for the axis of the wall that it meets; all 0 between objects


class Contacts(nn.Module):
    """Lengths are in typical radii and time in frames. An object's path is `origin + time * velocity`."""

    extent: Tensor  # (2, 2): the lowest and the highest x and y that objects' edges reached in training

    def __init__(self, traits: int, hidden: int, rounds: int, reciprocal: bool) -> None:
        super().__init__()
        self.rounds, self.reciprocal = rounds, reciprocal
        self.register_buffer("extent", torch.tensor([[-NEVER, -NEVER], [NEVER, NEVER]]))
        self.wall_shift = nn.Parameter(torch.zeros(2, 2))
        self.reach_shift = nn.Parameter(torch.zeros(()))
        self.network = MLP(3 + 2 * traits, hidden, 3)

    def forward(
        self, origin: Tensor, velocity: Tensor, bodies: Bodies, duration: float, speed: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Position and velocity (B, O, 2) after `duration`, with up to `rounds` contacts an object, in their order."""
        reach = (bodies.radius.unsqueeze(1) + bodies.radius.unsqueeze(2)) * (1 + FINE * self.reach_shift)
        low, high = self.extent + FINE * self.wall_shift
        walls = low + bodies.radius, high - bodies.radius
        clock = torch.zeros_like(bodies.radius)  # the time of each object's last contact
        for _ in range(self.rounds):
            pair_times = _pair_times(origin, velocity, reach, clock)
            contact = _first(pair_times, _wall_times(origin, velocity, *walls, clock), duration)
            kick, lag = self._respond(contact, origin, velocity, bodies, speed)
            origin, velocity = origin - kick * (contact.time + lag), velocity + kick
            clock = torch.where(contact.happens, contact.time.detach(), clock)
        return origin + duration * velocity, velocity

    def _respond(
        self, contact: Contact, origin: Tensor, velocity: Tensor, bodies: Bodies, speed: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The change of velocity, and how long after the geometric contact it takes effect."""
        at_wall = contact.wall.sum(-1, keepdim=True)
        own = [origin + contact.time * velocity, velocity, bodies.inverse_mass, bodies.traits]
        # A wall is a partner at rest, of infinite mass and without traits.
        other = reorder(torch.cat(own, dim=-1), contact.partner) * (1 - at_wall)
        other_position, other_velocity, other_inverse_mass, other_traits = other.tensor_split([2, 4, 5], dim=-1)
        offset = (own[0] - other_position) * (1 - at_wall) - contact.wall * velocity.detach().sign()
        normal, relative = offset / length(offset), (velocity - other_velocity) / speed
        parting = dot(relative, normal)
        sliding = relative - parting * normal
        bounce, tilt, lag = self.network(
            squash(0.5 * torch.cat([parting, 0.5 * dot(sliding, sliding)], dim=-1)),
            at_wall,
            pair_traits(bodies.traits, other_traits, self.reciprocal),
        ).chunk(3, dim=-1)
        normal = normal + FINE**2 * tilt * sliding
        share = contact.happens * bodies.inverse_mass / (bodies.inverse_mass + other_inverse_mass)
        kick = (-speed * bounce * share * dot(relative, normal) / length(normal).square()) * normal
        return kick, FINE * lag


def _pair_times(origin: Tensor, velocity: Tensor, reach: Tensor, clock: Tensor) -> Tensor:
    """When each pair (B, O, O) is first within `reach` and closing."""
    offset, relative = offsets(origin, origin), offsets(velocity, velocity)
    # |offset + t relative|² = reach² is a t² + 2 b t + c = 0.
    a, b, c = dot(relative, relative) + CREEP**2, dot(offset, relative), dot(offset, offset) - reach.square()
    discriminant = b.square() - a * c
    time = -(b + discriminant.clamp(min=1e-4 * a).sqrt()) / a
    time = torch.maximum(time, torch.maximum(clock.unsqueeze(1), clock.unsqueeze(2)))
    return torch.where((discriminant > 0) & (b + a * time < -CREEP), time, NEVER).squeeze(-1)


def _wall_times(origin: Tensor, velocity: Tensor, low: Tensor, high: Tensor, clock: Tensor) -> Tensor:
    """When each object reaches the wall ahead of it on each axis, (B, O, 2)."""
    moving = velocity.abs() > CREEP
    time = (torch.where(velocity > 0, high, low) - origin) / torch.where(moving, velocity, 1.0)
    return torch.where(moving, torch.maximum(time, clock), NEVER)


def _first(pair_times: Tensor, wall_times: Tensor, duration: float) -> Contact:
    """Each object's earliest contact. One whose partner meets something else first waits for the next round."""
    objects = pair_times.shape[1]
    time, choice = torch.cat([pair_times, wall_times], dim=-1).min(-1, keepdim=True)
    itself = torch.arange(objects, device=time.device)
    choice = choice.squeeze(-1)
    partner = torch.where(choice < objects, choice, itself)
    happens = (time < duration) & (partner.gather(1, partner) == itself).unsqueeze(-1)
    wall = F.one_hot(choice, objects + 2)[..., objects:].to(time.dtype)
    return Contact(happens, time.clamp(max=duration), partner, wall)
