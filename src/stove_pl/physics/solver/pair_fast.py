"""`PairDynamics.forward`, step for step, on the kernels."""

import operator
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from stove_pl.numerics.arrays import array, packed
from stove_pl.physics.named import Step
from stove_pl.physics.solver.step_kernel import bodies, motion, steer
from stove_pl.physics.terms.contact_kernel import FINE, drift
from stove_pl.physics.terms.force_kernel import add_pair_forces, add_scene_forces
from stove_pl.state import Gaussian, Motion, State

if TYPE_CHECKING:
    from stove_pl.physics.pair import PairDynamics


class FastPairTransition:
    """Holds a copy of the weights, so it is for one pass in which they do not change."""

    def __init__(self, dynamics: "PairDynamics") -> None:
        self.unit = float(dynamics.unit)
        self.speed = float(dynamics.speed)
        self.substeps = dynamics.substeps
        self.dynamics = dynamics
        self.holds = bool(dynamics.named and dynamics.named.laws.rest)
        self._lawful: Step | None = None
        if dynamics.named and not dynamics.has_contacts:
            self.substeps = 1
        self.of_bodies = self.unit, array(dynamics.appearance), packed(dynamics.log_inverse_mass)
        self.control = None if dynamics.control is None else packed(dynamics.control)
        floor, share = dynamics.log_std.exp().tolist()
        self.of_motion = float(dynamics.top_speed), floor * self.speed, share, self.unit

        self.of_pairs = self.of_scene = self.of_contacts = None
        if dynamics.has_forces and (pairs := dynamics.pair_forces) and (scene := dynamics.scene_forces):
            self.acceleration, self.scene_radius = float(dynamics.acceleration), float(dynamics.scene_radius)
            self.centre, self.drag = array(dynamics.centre), float(dynamics.drag)
            self.of_pairs = packed(pairs.network), pairs
            self.of_scene = packed(scene.network), packed(scene.drag), array(scene.uniform).ravel(), scene.mirror
        if dynamics.has_contacts:
            contacts = dynamics.contacts
            walls = array(contacts.extent + FINE * contacts.wall_shift)
            reach = 1 + FINE * float(contacts.reach_shift)
            timing = self.speed, 1 / self.substeps, contacts.rounds
            self.of_contacts = (
                packed(contacts.network),
                walls,
                reach,
                array(contacts.strength),
                *timing,
                contacts.reciprocal,
            )

        self.kinds = dynamics.kinds
        self._looks: tuple[Any, Any, Any] = None, None, None  # the size, appearance and presence that `_bodies` are of

    def __call__(self, state: State, action: Tensor | None) -> Motion:
        if any(map(operator.is_not, (state.size, state.appearance, state.present), self._looks)):
            self._meet(state)
        radius, traits, inverse_mass = self._bodies

        position = np.divide(array(state.position), self.unit, dtype=np.float64)
        velocity = np.divide(array(state.velocity), self.unit, dtype=np.float64)
        if self.control is not None and action is not None:
            steer(velocity, traits, array(action), self.control, self.speed)
        before = velocity.copy()
        if self._lawful and self.of_contacts:
            velocity = self._lawful(self.unit * position, self.unit * velocity)[1] / self.unit
        for _ in range(self.substeps):
            if self.of_pairs and self.of_scene:
                force, pace = np.zeros(position.shape), velocity * (self.drag / self.speed)
                add_pair_forces(force, position, pace, traits, inverse_mass, self._present, *self._pairs)
                add_scene_forces(
                    force,
                    (position - self.centre) / self.scene_radius,
                    pace,
                    traits,
                    self._present,
                    *self.of_scene,
                    self.drag != 0,
                )
                if self.holds:
                    force *= before.any(-1, keepdims=True)
                velocity += self.acceleration / self.substeps * force
            if self.of_contacts:
                drift(position, velocity, radius, traits, inverse_mass, self._meets, *self.of_contacts)
            elif self._lawful:
                position, velocity = (v / self.unit for v in self._lawful(self.unit * position, self.unit * velocity))
            else:
                position += velocity / self.substeps
        moved, pace, std = map(torch.from_numpy, motion(position, velocity, before, *self.of_motion))
        return Motion(Gaussian(moved, std), Gaussian(pace, std), latent=Gaussian(state.latent, state.latent))

    def _meet(self, state: State) -> None:
        """Work out what stays the same while the objects do."""
        self._looks, (sequences, objects, _) = (state.size, state.appearance, state.present), state.size.shape
        size, appearance = (array(field).reshape(-1, field.shape[-1]) for field in self._looks[:2])
        self._bodies = bodies(size, appearance, *self.of_bodies)
        if state.present is None:
            self._present = np.ones(len(size), bool)
            self._meets = np.ones((len(size), objects), bool)
        else:
            traits = torch.from_numpy(self._bodies[1]).T.reshape(sequences, objects, -1)
            self._present = array(state.present).ravel() > 0
            self._meets = array(self.kinds.meets(traits, state.present)).reshape(-1, objects)
        if named := self.dynamics.named:
            meets = torch.from_numpy(self._meets).view(sequences, objects, objects)
            self._lawful = named.fast_step(state, meets, contacts=self.of_contacts is None)
        if self.of_pairs:
            network, forces = self.of_pairs
            self._pairs = network, array(forces.pairs(objects)), forces.reciprocal
