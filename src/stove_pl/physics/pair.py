"""The default dynamics: learned forces change each velocity, then the objects drift through learned contacts.

Named laws add their forces to the networks'. Where the networks have no contacts, the laws also do the drifting.
"""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from stove_pl.numerics.arrays import kernels_apply
from stove_pl.numerics.networks import RowMLP
from stove_pl.numerics.vectors import length
from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.kinds import DEEP, NEAR, Kinds
from stove_pl.physics.named import NamedLaws, Step
from stove_pl.physics.rollout import Transition
from stove_pl.physics.solver.pair_fast import FastPairTransition
from stove_pl.physics.terms.bodies import XY, Bodies, reverse
from stove_pl.physics.terms.contact_kernel import FINE, NEVER
from stove_pl.physics.terms.contact_network import Contacts
from stove_pl.physics.terms.force_networks import PairForces, SceneForces
from stove_pl.state import Detections, Gaussian, Motion, Objects, State, VideoSpec
from stove_pl.tracks import sure

HEADROOM = 3.0  # speeds are capped at this multiple of the highest in training, which keeps any rollout finite
NEGLIGIBLE = 0.02  # a rise in the training error
EXPLAINED = 0.1  # the share of straight motion's error below which needless parts are dropped during training
NUDGE = 1e-3
REVIVED = 0.01  # of the typical speed: the scale of what forces may add to the laws in a frame
OPEN = 0.5  # radii; objects whose edges get so far beyond the frame's do not bounce there


class PairDynamics(Dynamics):
    """Velocity is the displacement over the last step, which makes kick-then-drift the Störmer-Verlet scheme."""

    takes_absent = True
    # Measured by `calibrate`. Lengths are in `unit`, the typical radius.
    unit: Tensor
    speed: Tensor
    top_speed: Tensor
    acceleration: Tensor
    drag: Tensor  # 1, or 0 if the forces are not to feel the velocity
    centre: Tensor
    scene_radius: Tensor  # the typical distance from the centre
    appearance: Tensor

    def __init__(
        self,
        spec: VideoSpec,
        *,
        hidden: PositiveInt = 32,
        substeps: PositiveInt = 1,
        contacts: NonNegativeInt = 2,
        forces: bool = True,
        mirror: bool = True,
        reciprocal: bool = True,
    ) -> None:
        super().__init__()
        self.substeps, self.action_space = substeps, spec.action_space
        scales = {
            "unit": spec.radius,
            "speed": 0.2,
            "top_speed": 10.0,
            "acceleration": 0.02,
            "scene_radius": 3.0,
            "drag": 1.0,
        }
        for name, value in scales.items():
            self.register_buffer(name, torch.tensor(value))
        self.register_buffer("centre", torch.zeros(2))
        self.register_buffer("appearance", torch.zeros(spec.appearance))
        traits = 1 + spec.appearance
        self.log_inverse_mass = RowMLP(traits, 16, 1)
        self.control = RowMLP(traits + spec.actions, hidden, hidden, 3) if spec.actions else None
        self.pair_forces = PairForces(traits, hidden, reciprocal) if forces else None
        self.scene_forces = SceneForces(traits, hidden, mirror) if forces else None
        self.contacts = Contacts(traits, hidden, contacts, reciprocal)
        self.kinds, self.edge = Kinds(traits), spec.edge
        self.named = NamedLaws()
        self.log_std = nn.Parameter(torch.tensor([-4.0, -3.0]))
        self.has_forces = self.has_contacts = True  # whether there is anything to compute; asking a GPU would stall it
        self.register_load_state_dict_pre_hook(_from_format_1)
        self.register_load_state_dict_post_hook(PairDynamics._note_parts)

    def calibrate(self, tracks: Detections) -> None:
        if not sure(tracks, 3).any():
            return
        objects, seen = tracks.draw(sample=False), sure(tracks)
        radius = objects.half_extent.mean(-1, keepdim=True)[seen]
        self.unit.copy_(radius.median())
        path, radius = objects.position / self.unit, radius / self.unit
        position, speed = path[seen], length(path.diff(dim=1))[sure(tracks, 2)]
        self.speed.copy_(speed.square().mean().sqrt().clamp(min=1e-3))
        self.top_speed.copy_(HEADROOM * speed.quantile(0.999).clamp(min=1e-3))
        # The median passes over contacts, so it is the scale of the forces that act all the time.
        self.acceleration.copy_(length(path.diff(n=2, dim=1))[sure(tracks, 3)].median().clamp(min=1e-4))
        self.centre.copy_(position.mean(0))
        self.scene_radius.copy_((position - self.centre).square().mean().sqrt().clamp(min=1))
        self.appearance.copy_(objects.appearance[seen].mean(0))
        edges = [(position + side * radius).quantile(share, dim=0) for side, share in ((-1, 0.001), (1, 0.999))]
        self.contacts.extent.copy_(torch.stack(edges))
        if objects.present is not None:
            self._calibrate_contacts(objects.map(lambda field: field.flatten(0, 1)), seen.flatten(0, 1))

    def _calibrate_contacts(self, objects: Objects, seen: Tensor) -> None:
        """Where objects (N, O, ...) can hide and leave: which edges are walls, and which pairs collide where."""
        extent = self.contacts.extent
        outward = extent.new_tensor([[-1.0], [1.0]])
        is_open = outward * extent > extent.new_tensor(self.edge) / self.unit + OPEN
        extent.copy_(torch.where(is_open, outward * NEVER, extent))

        radius = objects.size[..., :1]
        traits = reverse(self._bodies(objects).traits)
        gap = torch.cdist(objects.position, objects.position) / (radius + radius.mT)
        self.kinds.fit(traits, gap, seen)
        close = gap[self.kinds.meets(traits, seen.unsqueeze(-1)) & (gap > DEEP) & (gap < NEAR)]
        if len(close) > 100:
            self.contacts.reach_shift.data.fill_((close.quantile(0.02) - 1) / FINE)

    def complexity(self) -> Tensor:
        """The squares of the weights by which masses and contacts depend on the objects' traits, which come last."""
        traits = 1 + len(self.appearance)
        on_traits = self.log_inverse_mass.hidden[0].weight, self.contacts.network.hidden[0].weight[:, -2 * traits :]
        return torch.cat([weight.flatten() for weight in on_traits]).square().sum()

    def prune(self, error: Callable[[], float]) -> None:
        """As `simplify`, but only once the parts together explain most of the motion. Before, none shows its worth."""
        learned = [strength.clone() for strength in self._strengths()]
        for strength in self._strengths():
            strength.zero_()
        without_any = error()
        for strength, value in zip(self._strengths(), learned, strict=True):
            strength.copy_(value)
        if error() < EXPLAINED * without_any:
            self._drop(self._strengths(), error, tolerance=0.0)  # a weak force is not fully learned yet

    def _strengths(self) -> list[Tensor]:
        """Of the forces, of contacts between objects, and of those with walls."""
        return [self.acceleration, *self.contacts.strength]

    def simplify(self, error: Callable[[], float]) -> None:
        """Switch off what explains nothing. Its small errors would add up in a long run.

        Drag goes as a whole: that between objects and that of the scene can cancel in all training clips, and then
        drain the energy of a pair that comes closer than any did there.
        """
        self._drop([*self._strengths(), self.drag], error, NEGLIGIBLE)

    def _drop(self, strengths: list[Tensor], error: Callable[[], float], tolerance: float) -> None:
        limit = (1 + tolerance) * error()
        for strength in strengths:
            learned = strength.clone()
            strength.zero_()
            if not error() <= limit:
                strength.copy_(learned)
        self._note_parts()

    def switch_off(self, forces: bool = True) -> None:
        """Leave the contacts to the named laws, and with `forces` everything."""
        self.contacts.strength.zero_()
        if forces:
            self.acceleration.zero_()
        self._note_parts()

    @torch.no_grad()
    def revive(self) -> None:
        """Where the laws alone were kept, the forces' networks start again from no force."""
        if self.has_networks or self.pair_forces is None or self.scene_forces is None:
            return
        for network in (self.pair_forces.network, self.scene_forces.network, self.scene_forces.drag):
            network.zero_output()
        self.scene_forces.uniform.zero_()
        self.acceleration.copy_(REVIVED * self.speed)
        self._note_parts()
        if self.named:
            self.named.adopt(replace(self.named.laws, findings=self.named.laws.findings | {"networks": True}))

    @property
    def has_networks(self) -> bool:
        return self.has_forces or self.has_contacts

    def named_laws(self) -> NamedLaws:
        return self.named

    def meets(self, objects: Objects) -> Tensor:
        if objects.present is None:
            return super().meets(objects)
        return self.kinds.meets(reverse(self._bodies(objects).traits), objects.present)

    def _note_parts(self, *hook_arguments: object) -> None:
        self.has_forces, self.has_contacts = bool(self.acceleration), bool(self.contacts.strength.any())

    def balance(self, excess: Callable[[], float]) -> None:
        """One secant step on the contacts' strength. Ten frames of positions leave it uncertain by about NUDGE."""
        strength, before = self.contacts.strength, excess()
        learned = strength.clone()
        strength *= 1 + NUDGE
        slope = excess() - before
        strength.copy_(learned * (1 - NUDGE * before / slope) if abs(before) < 5 * abs(slope) else learned)

    def masses(self, objects: Objects) -> Tensor:
        if self.named and not self.has_contacts:
            mass = self.named.masses(objects)
        else:
            mass = self._bodies(objects).inverse_mass.reciprocal().transpose(0, 2)
        return mass if objects.present is None else mass * objects.present

    def transition(self) -> Transition:
        if kernels_apply(self.unit) and not self.action_space.continuous:
            return FastPairTransition(self)
        known: list[Any] = [None] * 5  # a size, an appearance, a presence, their bodies, and their laws

        def step(state: State, action: Tensor | None) -> Motion:
            if any(map(operator.is_not, looks := (state.size, state.appearance, state.present), known)):
                known[:] = *looks, self._bodies(state), self._lawful(state)
            return self._step(state, action, *known[-2:])

        return step

    def forward(self, state: State, action: Tensor | None) -> Motion:
        return self._step(state, action, self._bodies(state), self._lawful(state))

    def _lawful(self, objects: Objects) -> Step | None:
        return self.named.step(objects, self.meets(objects), not self.has_contacts) if self.named else None

    def _step(self, state: State, action: Tensor | None, bodies: Bodies, lawful: Step | None) -> Motion:
        """The "kick" and the "step deviation" of docs/method.md."""
        substeps = self.substeps if lawful is None or self.has_contacts else 1
        dt, unit, speed = 1 / substeps, self.unit, self.speed
        position, velocity = reverse(state.position) / unit, reverse(state.velocity) / unit
        if self.control is not None and action is not None:
            chosen = self.action_space.encode(action).T.unsqueeze(1).expand(-1, velocity.shape[1], -1)
            push, brake = self.control(bodies.traits, chosen.to(velocity.dtype)).split([2, 1])
            velocity = (1 - brake) * velocity + speed * push
        before = velocity
        if lawful is not None and self.has_contacts:
            velocity = reverse(lawful(state.position, reverse(velocity) * unit)[1]) / unit
        for _ in range(substeps):
            if self.has_forces and self.pair_forces is not None and self.scene_forces is not None:
                place = (position - self.centre.view(2, 1, 1)) / self.scene_radius
                pace = velocity * (self.drag / speed)
                force = self.pair_forces(position, pace, bodies) + self.scene_forces(place, pace, bodies)
                if lawful is not None and self.named.laws.rest:
                    force = force * (before != 0).any(XY, keepdim=True)
                velocity = velocity + (dt * self.acceleration) * force
            if self.has_contacts:
                position, velocity = self.contacts(position, velocity, bodies, dt, speed)
            elif lawful is not None:
                position, velocity = (reverse(v) / unit for v in lawful(state.position, reverse(velocity) * unit))
            else:
                position = position + dt * velocity
        velocity = velocity * (self.top_speed / length(velocity.detach(), XY)).clamp(max=1)

        # An error is an impulse that was missed. It shifts position and velocity alike, and grows with the true one.
        floor, share = self.log_std.exp()
        std = (floor * speed + share * length((velocity - before).detach(), XY)).expand_as(position)
        position, velocity, std = (field.transpose(0, 2) * unit for field in (position, velocity, std))
        return Motion(Gaussian(position, std), Gaussian(velocity, std), latent=Gaussian(state.latent, state.latent))

    def _bodies(self, objects: Objects) -> Bodies:
        """The "mass" of docs/method.md."""
        half_width, aspect = reverse(objects.size).chunk(2)
        radius = (half_width * (1 + aspect)).clamp(min=2e-3) / (2 * self.unit)
        traits = torch.cat([radius.log(), reverse(objects.appearance) - self.appearance.view(-1, 1, 1)])
        # Masses are relative to the typical object's, which fixes their scale against that of the forces.
        typical = self.log_inverse_mass(traits.new_zeros(len(traits), 1, 1))
        inverse_mass = (self.log_inverse_mass(traits) - typical).exp()
        if objects.present is None:
            return Bodies(radius, inverse_mass, traits)
        meets = self.kinds.meets(reverse(traits), objects.present)
        return Bodies(radius, inverse_mass, traits, reverse(objects.present), reverse(meets))


def _from_format_1(module: nn.Module, weights: dict[str, Tensor], prefix: str, *hook_arguments: Any) -> None:
    if f"{prefix}spread" in weights:
        weights[f"{prefix}scene_radius"] = weights.pop(f"{prefix}spread")
        weights[f"{prefix}drag"] = torch.ones(())
