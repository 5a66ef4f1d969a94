"""The named laws of a dynamics: kept among its weights, and applied to its states."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from stove_pl.errors import StoveError
from stove_pl.numerics.added import register_added_buffer
from stove_pl.numerics.arrays import array
from stove_pl.physics.identification.starts import last_states
from stove_pl.physics.identification.windows import STILL_FRAMES, Windows, stillness
from stove_pl.physics.kinds import kind_traits
from stove_pl.physics.laws import Laws
from stove_pl.physics.solver.differences import MOST_OBJECTS, differentiable
from stove_pl.physics.solver.packing import SUBSTEPS, world_of
from stove_pl.physics.solver.verlet import Stepper
from stove_pl.physics.solver.verlet_kernel import simulate
from stove_pl.physics.terms.slant import homography, mapped_motion
from stove_pl.state import Detections, Gaussian, Objects, State
from stove_pl.tracks import SURE, sure

Step = Callable[[Any, Any], tuple[Any, Any]]  # from positions and velocities (B, O, 2) to those a frame later


class NamedLaws(nn.Module):
    """A checkpoint holds them as JSON in a buffer of bytes, so they go wherever the weights go."""

    text: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.laws = Laws()
        register_added_buffer(self, "text", _bytes("{}"))
        self.register_load_state_dict_pre_hook(NamedLaws._read)

    def __bool__(self) -> bool:
        return bool(self.laws)

    def adopt(self, laws: Laws) -> None:
        self.laws, self.text = laws, _bytes(laws.as_text()).to(self.text.device)

    @contextmanager
    def trying(self, laws: Laws) -> Iterator[None]:
        """Move by other laws, for the time being."""
        own, self.laws = self.laws, laws
        try:
            yield
        finally:
            self.laws = own

    def _read(self, weights: dict[str, Tensor], prefix: str, *hook_arguments: Any) -> None:
        stored = weights[f"{prefix}text"]
        self.text = torch.empty_like(stored, device=self.text.device)
        try:
            self.laws = Laws.from_text(stored.cpu().numpy().tobytes().decode())
        except StoveError:
            raise
        except (ValueError, AttributeError, TypeError, KeyError) as error:
            raise RuntimeError("its laws cannot be read") from error

    def masses(self, objects: Objects) -> Tensor:
        """(B, O, 1)"""
        return objects.position.new_tensor(self.laws.masses())[self.laws.kind_of(traits_of(objects))].unsqueeze(-1)

    def step(self, objects: Objects, meets: Tensor, contacts: bool) -> Step:
        """On tensors. Without `contacts` it is one kick and a straight drift, for a caller with contacts of its own."""
        if self.training and meets.device.type == "cpu" and meets.shape[1] <= MOST_OBJECTS:
            return partial(differentiable, self.fast_step(objects, meets, contacts))
        return Stepper(*self._applying(contacts), *self._bodies(objects), meets)

    def fast_step(self, objects: Objects, meets: Tensor, contacts: bool) -> Step:
        """The same on arrays."""
        world, view = world_of(*self._applying(contacts)), homography(self.laws)
        kind, radius = self._bodies(objects)
        bodies = array(kind), array(radius.detach().cpu().double()), array(meets)

        def step(position: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if view is not None:
                position, velocity = mapped_motion(np.linalg.inv(view), position, velocity)
            simulate(states := np.concatenate([position, velocity], axis=-1), *bodies, world, 1)
            moved = states[..., :2], states[..., 2:]
            return moved if view is None else mapped_motion(view, *moved)

        return step

    def _applying(self, contacts: bool) -> tuple[Laws, int]:
        return (self.laws, SUBSTEPS) if contacts else (self.laws.only(lambda law: law.role != "contact"), 1)

    def _bodies(self, objects: Objects) -> tuple[Tensor, Tensor]:
        radius = objects.half_extent.mean(-1)
        radius = radius if self.laws.radius is None else torch.full_like(radius, self.laws.radius)
        return self.laws.kind_of(traits_of(objects)), radius

    def steadied(self, seen: Detections) -> Detections:
        """With the objects that rest in all these frames in one place, so that they have no velocity."""
        if not (self.laws and self.laws.rest):
            return seen
        position = seen.position.mean
        low, high = position.aminmax(dim=1, keepdim=True)
        rests = (high - low < 2 * self.laws.rest).all(-1, keepdim=True)
        return replace(
            seen, position=Gaussian(position.mean(1, keepdim=True).where(rests, position), seen.position.std)
        )

    def fitted(self, filtered: State, seen: Detections, meets: Tensor) -> State:
        """The filter's state with the position and velocity that fit the last frames. Gradients stay the filter's."""
        if not (self.laws and self.laws.memory):
            return filtered
        given = windows_of(seen[:, -max(self.laws.memory, STILL_FRAMES) :], filtered, meets, self.laws)
        states, known = map(torch.from_numpy, last_states(self.laws, given))
        states, known = states.to(filtered.position.dtype).to(meets.device), known.to(meets.device)
        moved = {}
        for name, fitted in zip(("position", "velocity"), states.chunk(2, dim=-1), strict=True):
            own = getattr(filtered, name)
            moved[name] = (fitted + (own - own.detach())).where(known.unsqueeze(-1), own)
        return replace(filtered, **moved)


def traits_of(objects: Objects) -> Tensor:
    """What tells kinds apart, (..., O, F)."""
    return torch.cat([objects.half_extent.mean(-1, keepdim=True).log(), objects.appearance], dim=-1)


def looks_in(seen: Detections) -> Objects:
    """Each object's (B, O, ...) mean size and appearance in plain view."""
    weight = sure(seen).unsqueeze(-1) + 1e-9
    size, appearance = ((weight * field).sum(1) / weight.sum(1) for field in (seen.size.mean, seen.appearance))
    return Objects(seen.position.mean[:, 0], size, appearance)


def kinds_in(seen: Detections) -> tuple[tuple[float, ...], ...]:
    """The traits of each kind; of one for all, if the objects do not fall into a few. Red comes before blue."""
    traits = traits_of(looks_in(seen))[sure(seen).any(1)]
    if not len(traits):
        return ()
    kinds = (tuple(kind.tolist()) for kind in kind_traits(traits))
    return tuple(sorted(kinds, key=lambda kind: (*(-round(4 * value) for value in kind[1:]), kind[0])))


def windows_of(seen: Detections, looks: Objects, meets: Tensor, laws: Laws) -> Windows:
    """Of detections (B, T, O, ...) whose objects look like `looks` (B, O, ...)."""
    position = seen.position.mean.numpy(force=True).astype(np.float64)
    weight = np.ones(position.shape[:3])
    if seen.certainty is not None:
        weight *= (seen.certainty * (seen.certainty > SURE))[..., 0].numpy(force=True)
    still = stillness(position, weight > 0, laws.rest) if laws.rest else weight < 0
    kind = laws.kind_of(traits_of(looks))
    radius = looks.half_extent.mean(-1).cpu().double()
    kinds, radii, pairs = (tensor.numpy(force=True) for tensor in (kind, radius, meets))
    return Windows(position, weight, still, kinds, radii, pairs, np.arange(len(position)))


def _bytes(text: str) -> Tensor:
    return torch.frombuffer(bytearray(text.encode()), dtype=torch.uint8).clone()
