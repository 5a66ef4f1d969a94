"""The default dynamics: a list of terms, named and learned, and the scales that the learned ones work in."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import get_args

import torch
from pydantic import NonNegativeInt, PositiveInt, TypeAdapter
from torch import Tensor, nn

from stove_pl.errors import StoveError
from stove_pl.numerics.networks import kernels_apply
from stove_pl.numerics.vectors import length
from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.extra_state import from_extra_state, to_extra_state
from stove_pl.physics.identification.identify import DEEP, NEAR, passing_kinds
from stove_pl.physics.identification.starts import fitted_state, with_resting_objects_still
from stove_pl.physics.laws import Laws, Learned
from stove_pl.physics.rigid.solver import RigidSolver
from stove_pl.physics.rollout import Transition
from stove_pl.physics.solver.solver import KernelSolver, Solver, TorchSolver, meetings
from stove_pl.physics.terms.action_network import Actuation
from stove_pl.physics.terms.bodies import MassNetwork, NetworkTerm, Scales
from stove_pl.physics.terms.contact_kernel import FINE, NEVER
from stove_pl.physics.terms.contact_network import Contacts
from stove_pl.physics.terms.force_networks import PairForces, SceneForces
from stove_pl.physics.terms.library import term_named
from stove_pl.physics.terms.term import Term
from stove_pl.state import Detections, Motion, Objects, State, VideoSpec
from stove_pl.tracks import sure

HEADROOM = 3.0  # speeds are capped at this multiple of the highest in training, which keeps any rollout finite
NEGLIGIBLE = 0.02  # a rise in the training error
EXPLAINED = 0.1  # the share of straight motion's error below which needless parts are dropped during training
NUDGE = 1e-3  # the share by which `balance` changes the contacts' strength, to measure a slope
FURTHEST_STEP = 5  # nudges; a longer secant step is not taken
FEWEST_CLOSE = 100  # sightings of close pairs, from which the reach of a contact is measured
REVIVED = 0.01  # of the typical speed: the scale of what forces may add to the laws in a frame
OPEN = 0.5  # radii; objects whose edges get so far beyond the frame's do not bounce there
LAWS = TypeAdapter(Laws)


class PairDynamics(Dynamics):
    """This dynamics moves objects by the terms that its `laws` list. An idle network keeps its weights for `revive`."""

    takes_absent = takes_laws = True
    unit: Tensor  # `calibrate` measures these `Scales`
    appearance: Tensor
    speed: Tensor
    top_speed: Tensor
    acceleration: Tensor
    centre: Tensor
    scene_radius: Tensor
    passes: Tensor  # (K, K) bool: which kinds were seen to pass through each other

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
        self.spec, self.substeps, self.laws = spec, substeps, Laws(learned=get_args(Learned))
        first = Scales(spec.radius, [0.0] * spec.appearance, 0.2, 10.0, 0.02, [0.0, 0.0], 3.0)  # type: ignore[arg-type]
        for name, value in first._asdict().items():
            self.register_buffer(name, torch.tensor(value))
        self.register_buffer("passes", torch.zeros(spec.most_kinds, spec.most_kinds, dtype=torch.bool))
        traits = 1 + spec.appearance
        self.log_inverse_mass = MassNetwork(traits, 16, 1)
        self.control = Actuation(traits, hidden, spec.action_space) if spec.actions else None
        self.pair_forces = PairForces(traits, hidden, reciprocal) if forces else None
        self.scene_forces = SceneForces(traits, hidden, mirror) if forces else None
        self.contacts = Contacts(traits, hidden, contacts, reciprocal)
        self.log_std = nn.Parameter(torch.tensor([-4.0, -3.0]))

    # Its terms.

    @property
    def networks(self) -> list[NetworkTerm]:
        between = None if self.laws.findings.reaches_noise else self.pair_forces
        forces = [between, self.scene_forces] if "forces" in self.laws.learned else []
        contacts = self.contacts if self.laws.learns_contacts else None
        return [network for network in (self.control, *forces, contacts) if network is not None]

    def terms(self) -> list[Term]:
        return [*(term_named(law.name) for law in self.laws.laws), *self.networks]

    def named_laws(self) -> Laws:
        return self.laws

    @contextmanager
    def trying(self, laws: Laws) -> Iterator[None]:
        """Move by other terms, for the time being."""
        own, self.laws = self.laws, laws
        try:
            yield
        finally:
            self.laws = own

    def get_extra_state(self) -> Tensor:
        return to_extra_state(self.laws)

    def set_extra_state(self, state: Tensor) -> None:
        self.laws = from_extra_state(state, LAWS, "laws")
        self.terms()  # refuses one that is not imported

    # Moving by them.

    @property
    def scales(self) -> Scales:
        return Scales(*(getattr(self, name) for name in Scales._fields))

    def transition(self) -> Transition:
        if self.laws.rigid:
            return self.rigid_solver()
        on_kernels = kernels_apply(self.unit) and not self.spec.action_space.continuous
        return self._solver(KernelSolver if on_kernels else TorchSolver)

    def forward(self, state: State, action: Tensor | None) -> Motion:
        return (self.rigid_solver() if self.laws.rigid else self._solver(TorchSolver))(state, action)

    def rigid_solver(self) -> RigidSolver:
        assert self.laws.rigid is not None
        floor, share = self.log_std.exp()
        return RigidSolver(self.laws.rigid, self.spec, floor * self.speed * self.unit, share)

    def _solver(self, backend: Callable[..., Solver]) -> Solver:
        weights = self.scales, self.log_inverse_mass, self.passes, self.log_std.exp()
        return backend(self.laws, self.networks, *weights, self.substeps)

    def meets(self, objects: Objects) -> Tensor:
        return meetings(objects, self.passes)

    def masses(self, objects: Objects) -> Tensor:
        if world := self.laws.rigid:
            masses = [world.mass(kind) / world.mass(0) for kind in range(len(world.outlines))]
            mass = objects.position.new_tensor(masses)[objects.kind.long().clamp(0, len(masses) - 1)]
        elif self.laws and not self.laws.learns_contacts:
            mass = objects.position.new_tensor(self.laws.masses())[self.laws.kind_of(objects.kind)].unsqueeze(-1)
        else:
            mass = self.log_inverse_mass.bodies(objects, self.scales).inverse_mass.reciprocal().transpose(0, 2)
        return mass * objects.present

    def denoise_tracks(self, seen: Detections) -> Detections:
        return with_resting_objects_still(self.laws, seen)

    def refine_start(self, filtered: State, seen: Detections) -> State:
        if self.laws.rigid:
            return self.rigid_solver().start(filtered, seen)
        fits = self.laws and self.laws.memory
        return fitted_state(self.laws, filtered, seen, self.meets(filtered)) if fits else filtered

    # What it measures, before training and after.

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
        if tracks.varies:
            self._calibrate_contacts(replace(objects, present=seen.unsqueeze(-1)))

    def _calibrate_contacts(self, objects: Objects) -> None:
        """Find which edges are walls, and which pairs collide where, if objects can be occluded and leave."""
        extent = self.contacts.extent
        outward = extent.new_tensor([[-1.0], [1.0]])
        is_open = outward * extent > extent.new_tensor(self.spec.edge) / self.unit + OPEN
        extent.copy_(torch.where(is_open, outward * NEVER, extent))
        radius = objects.size[..., :1]
        gap = torch.cdist(objects.position, objects.position) / (radius + radius.mT)
        self.passes.copy_(passing_kinds(objects, gap, len(self.passes)))
        close = gap[self.meets(objects) & (gap > DEEP) & (gap < NEAR)]
        if len(close) > FEWEST_CLOSE:
            self.contacts.reach_shift.data.fill_((close.quantile(0.02) - 1) / FINE)

    def complexity(self) -> Tensor:
        """Sum the squares of the weights by which masses and contacts depend on the traits, which come last."""
        traits = 1 + len(self.appearance)
        on_traits = self.log_inverse_mass.hidden[0].weight, self.contacts.network.hidden[0].weight[:, -2 * traits :]
        return torch.cat([weight.flatten() for weight in on_traits]).square().sum()

    def prune(self, error: Callable[[], float]) -> None:
        """Simplify, but only once the networks explain most of the motion. Before, none shows its worth."""
        acting = self.laws.only(lambda law: law.role != "contact" or not self.laws.learns_contacts)
        with self.trying(replace(acting, learned=())):
            without_any = error()
        if error() < EXPLAINED * without_any:
            self._drop(("forces", "collisions", "walls"), error, tolerance=0.0)  # a weak force is not fully learned yet

    def simplify(self, error: Callable[[], float]) -> None:
        """Switch off what explains nothing. Its small errors would add up in a long run.

        Drag goes as a whole: that between objects and that of the scene can cancel in all training clips, and then
        drain the energy of a pair that comes closer than any did there.
        """
        self._drop(("forces", "collisions", "walls", "drag"), error, NEGLIGIBLE)

    def _drop(self, parts: tuple[Learned, ...], error: Callable[[], float], tolerance: float) -> None:
        """Backward elimination: leave out each part in turn, unless that raises the error by over the `tolerance`."""
        limit = (1 + tolerance) * error()
        for part in (part for part in parts if part in self.laws.learned):
            with self.trying(fewer := self.laws.unlearned(part)):
                is_needless = error() <= limit
            self.laws = fewer if is_needless else self.laws

    @torch.no_grad()
    def revive(self) -> None:
        """Start the forces' networks again from no force, if the laws alone were kept."""
        if self.laws.rigid:
            raise StoveError(
                "this model moves rigid bodies, with no network to train; fit it anew with the stage 'dynamics'"
            )
        if self.laws.has_networks or self.pair_forces is None or self.scene_forces is None:
            return
        for network in (self.pair_forces.network, self.scene_forces.network, self.scene_forces.drag):
            network.zero_output()
        self.scene_forces.uniform.zero_()
        self.acceleration.copy_(REVIVED * self.speed)
        findings = replace(self.laws.findings, reaches_noise=False)
        self.laws = replace(self.laws, learned=("forces", "drag"), findings=findings)

    def balance(self, excess: Callable[[], float]) -> None:
        """Take one secant step on the contacts' strength. Ten frames of positions leave it uncertain by about NUDGE."""
        if not self.laws.learns_contacts:
            return
        strength, before = self.contacts.strength, excess()
        learned = strength.clone()
        strength *= 1 + NUDGE
        slope = excess() - before
        strength.copy_(learned * (1 - NUDGE * before / slope) if abs(before) < FURTHEST_STEP * abs(slope) else learned)
