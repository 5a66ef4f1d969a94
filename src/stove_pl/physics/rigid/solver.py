"""The second solver of the default dynamics, for a world of rigid bodies. It runs on the CPU and has no gradients.

Here, a state's velocity and spin are those at the moment of its frame.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pymunk
import torch
from torch import Tensor

from stove_pl.physics.rigid.linkage import Linkage, substeps_for
from stove_pl.physics.rigid.linkage_fit import last_states
from stove_pl.physics.rigid.starts import last_state
from stove_pl.physics.rigid.twin import Twin
from stove_pl.physics.rigid.world import RigidWorld, Sightings
from stove_pl.state import Detections, Gaussian, Motion, State, VideoSpec
from stove_pl.tracks import sure


def sightings_of(seen: Detections, spec: VideoSpec) -> Sightings:
    """Convert detections (N, T, O, ...) to a world's pixels."""
    assert seen.angle is not None and seen.certainty is not None
    places = (seen.position.mean + seen.angle.new_tensor(spec.edge)) / spec.pixel
    weights = seen.certainty[..., 0] * sure(seen)
    kinds = seen.kind[..., 0].take_along_dim(weights.argmax(1, keepdim=True), dim=1)[:, 0]
    return Sightings(_array(torch.cat([places, seen.angle], dim=-1)), _array(weights), _array(kinds).astype(int))


@dataclass
class RigidSolver:
    """A linkage moves by Lagrange's equations, and all else in Pymunk. Each step starts from the state alone."""

    world: RigidWorld
    spec: VideoSpec
    floor: Tensor  # of a step's deviation, in coordinates
    share: Tensor  # of the change of velocity in a step, by which that deviation grows
    _twins: dict[tuple[int, ...], Twin] = field(default_factory=dict)

    def __call__(self, state: State, action: Tensor | None) -> Motion:
        states, kinds = self._in_pixels(state)
        if self._has_all_links(kinds):
            linkage, at = Linkage([self.world]), self._slots(kinds, state)
            phases = linkage.phases(states[at])[None]
            before, after = linkage.states(linkage.moved(phases, 1, substeps_for(phases))[:, 0])
            after[..., 2] += states[at][..., 2] - before[..., 2]  # an angle keeps its zero
            states[at] = after
        else:
            for own, kind, there in zip(states, kinds, _array(state.present[..., 0]) > 0, strict=True):
                own[there] = self._twin(kind[there], own[there]).run(1)[0]
        moved = self._with(state, states)
        std = self.floor + self.share * (moved.velocity - state.velocity.detach()).norm(dim=-1, keepdim=True)
        lever = self.spec.pixel * std.new_tensor(self.world.levers)[kinds].unsqueeze(-1)
        turning = std * (lever > 0) / lever.clamp(min=self.spec.pixel)
        assert moved.angle is not None and moved.spin is not None
        return Motion(
            Gaussian(moved.position, std.expand_as(moved.position)),
            Gaussian(moved.velocity, std.expand_as(moved.position)),
            Gaussian(state.latent, state.latent),
            angle=Gaussian(moved.angle, turning),
            spin=Gaussian(moved.spin, turning),
        )

    def start(self, filtered: State, seen: Detections) -> State:
        """Give the state in the last frame of `seen` that fits the frames before it best."""
        (states, kinds), sighted = self._in_pixels(filtered), sightings_of(seen, self.spec)
        if self._has_all_links(kinds):
            singles, slots = sighted.by_kind(len(self.world.outlines))
            states[np.arange(len(slots))[:, None], slots] = last_states(self.world, singles)
            return self._with(filtered, states)
        for own, kind, poses, weights in zip(states, kinds, sighted.poses, sighted.weights, strict=True):
            if (is_seen := (weights[-2:] > 0).all(0)).any():  # the others keep the filter's state
                own[is_seen] = last_state(self.world, kind[is_seen].tolist(), poses[:, is_seen], weights[:, is_seen])
        return self._with(filtered, states)

    def space(self, state: State) -> pymunk.Space:
        """Build the world with the present bodies of one state (1, O, ...)."""
        states, kinds = self._in_pixels(state)
        if self._has_all_links(kinds):
            linkage, at = Linkage([self.world]), self._slots(kinds, state)
            states[at] = linkage.states(linkage.phases(states[at]))
        there = _array(state.present[0, :, 0]) > 0
        (twin := Twin(self.world, kinds[0, there].tolist())).place(states[0, there])
        return twin.space

    def _twin(self, kinds: np.ndarray, states: np.ndarray) -> Twin:
        if (key := tuple(kinds.tolist())) not in self._twins:
            self._twins[key] = Twin(self.world, key)
        self._twins[key].place(states)
        return self._twins[key]

    def _has_all_links(self, kinds: np.ndarray) -> bool:
        return self.world.is_linkage and all(len(set(own)) == len(self.world.outlines) for own in kinds)

    def _slots(self, kinds: np.ndarray, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Index the body of each kind, (B, K). A present one is preferred."""
        is_own = kinds[:, None] == np.arange(len(self.world.outlines))[:, None]
        return np.arange(len(kinds))[:, None], (is_own * (1 + _array(state.present.mT))).argmax(-1)

    def _in_pixels(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Give the states (B, O, 6) and their kinds (B, O)."""
        angle, spin = (0 * state.kind if own is None else own for own in (state.angle, state.spin))
        place, velocity = (state.position + angle.new_tensor(self.spec.edge)), state.velocity
        states = torch.cat([place / self.spec.pixel, angle, velocity / self.spec.pixel, spin], dim=-1)
        kinds = _array(state.kind[..., 0]).round().astype(int)
        return np.nan_to_num(_array(states)), kinds.clip(0, len(self.world.outlines) - 1)

    def _with(self, state: State, states: np.ndarray) -> State:
        place, angle, velocity, spin = state.position.new_tensor(states).split([2, 1, 2, 1], dim=-1)
        position = self.spec.pixel * place - place.new_tensor(self.spec.edge)
        return replace(state, position=position, velocity=self.spec.pixel * velocity, angle=angle, spin=spin)


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.numpy(force=True).astype(float)
