"""The default dynamics: learned forces change each velocity, then the objects drift through learned contacts."""

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from stove_pl.models.bodies import Bodies
from stove_pl.models.contacts import Contacts
from stove_pl.models.forces import PairForces, SceneForces
from stove_pl.models.layers import MLP, length
from stove_pl.models.parts import Dynamics
from stove_pl.state import Detections, Gaussian, Motion, Objects, State, VideoSpec


class PairDynamics(Dynamics):
    """Velocity is the displacement over the last step, which makes kick-then-drift the Störmer-Verlet scheme."""

    # Measured by `calibrate`. Lengths are in `unit`, the typical radius.
    unit: Tensor
    speed: Tensor
    acceleration: Tensor
    centre: Tensor
    spread: Tensor
    colour: Tensor

    def __init__(
        self,
        spec: VideoSpec,
        *,
        hidden: PositiveInt = 64,
        substeps: PositiveInt = 1,
        contacts: NonNegativeInt = 2,
        mirror: bool = True,
        reciprocal: bool = True,
    ) -> None:
        super().__init__()
        self.substeps, self.actions = substeps, spec.actions
        for name, value in {"unit": spec.radius, "speed": 0.2, "acceleration": 0.02, "spread": 3.0}.items():
            self.register_buffer(name, torch.tensor(value))
        self.register_buffer("centre", torch.zeros(2))
        self.register_buffer("colour", torch.zeros(spec.channels))
        traits = 1 + spec.channels
        self.log_inverse_mass = MLP(traits, 16, 1)
        self.control = MLP(traits + spec.actions, hidden, hidden, 3) if spec.actions else None
        self.pair_forces = PairForces(traits, hidden, reciprocal)
        self.scene_forces = SceneForces(traits, hidden, mirror)
        self.contacts = Contacts(traits, hidden, contacts, reciprocal)
        self.log_std = nn.Parameter(torch.tensor([-4.0, -3.0]))

    def calibrate(self, tracks: Detections) -> None:
        objects = tracks.draw(sample=False)
        radius = objects.half_extent.mean(-1, keepdim=True)
        self.unit.copy_(radius.median())
        position, radius = objects.position / self.unit, radius / self.unit
        velocity = position.diff(dim=1)
        self.speed.copy_(length(velocity).square().mean().sqrt().clamp(min=1e-3))
        # The median passes over contacts, so it is the scale of the forces that act all the time.
        self.acceleration.copy_(length(velocity.diff(dim=1)).median().clamp(min=1e-4))
        self.centre.copy_(position.mean((0, 1, 2)))
        self.spread.copy_((position - self.centre).square().mean().sqrt().clamp(min=1))
        self.colour.copy_(objects.appearance.mean((0, 1, 2)))
        edges = [((position + side * radius).flatten(0, 2), share) for side, share in ((-1, 0.001), (1, 0.999))]
        self.contacts.extent.copy_(torch.stack([edge.quantile(share, dim=0) for edge, share in edges]))

    def forward(self, state: State, action: Tensor | None) -> Motion:
        bodies, dt = self._bodies(state), 1 / self.substeps
        position, velocity = state.position / self.unit, state.velocity / self.unit
        if self.control is not None and action is not None:
            chosen = F.one_hot(action, self.actions).to(velocity.dtype).unsqueeze(1).expand(-1, velocity.shape[1], -1)
            push, brake = self.control(bodies.traits, chosen).split([2, 1], dim=-1)
            velocity = (1 - brake) * velocity + self.speed * push
        before = velocity
        for _ in range(self.substeps):
            relative_velocity = velocity / self.speed
            force = self.pair_forces(position, relative_velocity, bodies)
            force = force + self.scene_forces((position - self.centre) / self.spread, relative_velocity, bodies)
            velocity = velocity + (dt * self.acceleration) * force
            position, velocity = self.contacts(position, velocity, bodies, dt, self.speed)

        # An error is an impulse that was missed. It shifts position and velocity alike, and grows with the true one.
        floor, share = self.log_std.exp()
        std = (self.unit * (floor * self.speed + share * length(velocity - before).detach())).expand_as(position)
        return Motion(
            position=Gaussian(position * self.unit, std),
            velocity=Gaussian(velocity * self.unit, std),
            latent=Gaussian(state.latent, state.latent),  # there are none
        )

    def _bodies(self, objects: Objects) -> Bodies:
        radius = objects.half_extent.mean(-1, keepdim=True) / self.unit
        traits = torch.cat([radius.log(), objects.appearance - self.colour], dim=-1)
        # Masses are relative to the typical object's, which fixes their scale against that of the forces.
        log_inverse_mass = self.log_inverse_mass(traits) - self.log_inverse_mass(traits.new_zeros(traits.shape[-1]))
        return Bodies(radius, log_inverse_mass.exp(), traits)
