"""The protocol of a dynamics, which users can replace."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor, nn

from stove_pl.physics.laws import Laws
from stove_pl.physics.rollout import Transition
from stove_pl.physics.terms.term import Term
from stove_pl.state import Detections, Motion, Objects, State


class Dynamics(nn.Module, ABC):
    """This is the transition p(z_t | z_t-1). It is built as `Dynamics(spec, **options)`, from the config.

    A subclass needs only `forward`. The attributes say what it can do, and the other methods are optional hooks.
    """

    latents: int = 0  # the width L of each object's latent state
    remembers: int | None = None  # how many frames its state holds, if older ones change nothing
    velocities: int = 2  # the width of its velocity; 0 leaves all motion to the latents
    takes_absent: bool = False  # whether it serves any count, and leaves out the objects that are not `present`
    takes_laws: bool = False  # whether named laws can be among its terms, as in `PairDynamics`
    changes_objects: bool = False  # whether they vanish, appear or change their looks in a rollout
    shared_width: int = 0  # of the `features(state, action)` that the paper's reward head reads, if it has any

    def calibrate(self, tracks: Detections) -> None:
        """Set any buffers that scale the data, from the detections (B, T, O, ...) in some training videos."""

    def complexity(self) -> Tensor | float:
        """Give what `dynamics.shrinkage` charges for, so that few videos do not teach it more than they show."""
        return 0.0

    def prune(self, error: Callable[[], float]) -> None:
        """During training, drop what is plainly needless already, so that the later steps need not compute it."""

    def simplify(self, error: Callable[[], float]) -> None:
        """After training, drop what the videos give no evidence for. `error()` scores rollouts on training clips."""

    def revive(self) -> None:
        """Before more training, bring back something to learn if all of it was dropped. Predictions stay the same."""

    def balance(self, excess: Callable[[], float]) -> None:
        """After training, fit the energy's trend. `excess()` is how much faster it rises than in the training clips."""

    def masses(self, objects: Objects) -> Tensor:
        """Give the masses (B, O, 1) with which kinetic energy is measured."""
        return torch.ones_like(objects.position[..., :1])

    def terms(self) -> list[Term]:
        """Give what acts on the objects, if it is a list of terms."""
        return []

    def named_laws(self) -> Laws:
        """Give the named laws among its terms, with their values. By default there are none."""
        return Laws()

    def denoise_tracks(self, seen: Detections) -> Detections:
        """Give the detections (B, T, O, ...) as the filter is to take them."""
        return seen

    def refine_start(self, filtered: State, seen: Detections) -> State:
        """Give the state that a prediction starts from, given the filter's in the last frame of `seen`."""
        return filtered

    def transition(self) -> Transition:
        """Give `forward` for one filtering or rollout. It may keep what does not change from step to step."""
        return self

    @abstractmethod
    def forward(self, state: State, action: Tensor | None) -> Motion:
        """Give the distribution one frame after `state` (B, O, ...), under actions: integers (B) or numbers (B, D)."""
