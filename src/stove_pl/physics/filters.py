"""q(z_t | z_t-1, x_t, x_t-1): reconciling the dynamics' prediction with the detections."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from stove_pl.numerics.networks import MLP
from stove_pl.numerics.vectors import dot, length
from stove_pl.physics.dynamics import Dynamics
from stove_pl.state import Detections, Gaussian, Motion, State, Tensors, VideoSpec

FIRST_LATENT_STD = 0.01  # of the latents in the frame that starts the filter
SMALL_IMPULSE, SMALL_LENGTH = 1e-3, 1e-4  # in radii; they keep a direction and a logarithm finite at zero


@dataclass(frozen=True)
class Posterior(Tensors):
    """This is the belief about one frame's objects, once their detections have corrected the prediction."""

    motion: Motion
    size: Gaussian
    appearance: Tensor

    def draw(self, last: State, sample: bool) -> State:
        """Give the state that follows `last`."""
        return replace(last, size=self.size.draw(sample), appearance=self.appearance).advance(self.motion, sample)

    def log_prob(self, state: State) -> Tensor:
        return self.motion.log_prob(state) + self.size.log_prob(state.size).sum(-1)


class Step(NamedTuple):
    """This is one frame of filtering. In frame 1, which starts the filter, there is only the state."""

    state: State
    predicted: Motion | None = None
    posterior: Posterior | None = None


def _weighed(last: State, predicted: Motion, corrected: State, seen: Detections, moved: Gaussian) -> State:
    """Where the count varies, weigh a correction by its certainty, and start anew an object that was absent."""
    # The "certainty" of docs/method.md.
    if not seen.varies or seen.certainty is None:
        return corrected
    position = predicted.position.mean.lerp(corrected.position, seen.certainty)
    velocity = predicted.velocity.mean.lerp(corrected.velocity, seen.certainty)
    known, shown = last.present > 0, seen.draw(sample=False)
    shown = replace(shown, position=position.where(known, shown.position))
    return replace(corrected, **shown.fields(), velocity=velocity.where(known, moved.mean))


class Filter(nn.Module, ABC):
    """A filter turns detections into states, one frame at a time. A subclass gives the correction, `forward`."""

    def run(
        self, dynamics: Dynamics, seen: Detections, moved: Gaussian, actions: Tensor | None, sample: bool
    ) -> Iterator[Step]:
        """Go through frames 1 to T-1 of linked detections (B, T, O, ...), with velocities `moved` in those frames."""
        frames = seen.frames()
        velocities = moved[..., : dynamics.velocities].frames()
        first = frames[1].draw(sample=False)
        latent = first.position.new_zeros(*first.position.shape[:-1], dynamics.latents)
        latent = Gaussian(latent, latent + FIRST_LATENT_STD).draw(sample)
        state = State(**first.fields(), velocity=velocities[0].mean, latent=latent)
        yield Step(state)
        transition = dynamics.transition()
        for frame in range(2, len(frames)):
            predicted = transition(state, None if actions is None else actions[:, frame - 1])
            posterior = self(state, predicted, frames[frame], velocities[frame - 1], frame)
            state = _weighed(state, predicted, posterior.draw(state, sample), frames[frame], velocities[frame - 1])
            yield Step(state, predicted, posterior)

    @abstractmethod
    def forward(self, last: State, predicted: Motion, seen: Detections, moved: Gaussian, frame: int) -> Posterior:
        """Correct the prediction from `last` by the objects `seen` in `frame`, which `moved` so since the last."""


class ProductFilter(Filter):
    """The paper's filter multiplies both Gaussians. Size comes from the detector, and latents from the dynamics."""

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()

    def forward(self, last: State, predicted: Motion, seen: Detections, moved: Gaussian, frame: int) -> Posterior:
        motion = Motion(predicted.position * seen.position, predicted.velocity * moved, predicted.latent)
        return Posterior(motion, seen.size, seen.appearance)


class GainFilter(Filter):
    """It corrects position and velocity by a learned multiple of the innovation, and averages size and appearance.

    The last displacement is not the velocity if a collision fell between the two frames, which misleads the product
    filter. The innovation is free of that error. Deviations are still those of the product.

    These are the "innovation", "gain update" and "running means" of docs/method.md. With the detection y, the predicted
    position x and velocity v, and the direction k of the predicted impulse:

        e = y - x        x' = y + a e        v' = v + (1 + b) e + d (e · k) k

    A network gives the gains a, b and d. They start at zero, where the filter trusts the detection alone.
    """

    def __init__(self, spec: VideoSpec) -> None:
        super().__init__()
        self.radius = spec.radius
        self.network = MLP(5, 32, 32, 3)

    def forward(self, last: State, predicted: Motion, seen: Detections, moved: Gaussian, frame: int) -> Posterior:
        innovation = seen.position.mean - predicted.position.mean
        with torch.no_grad():
            impulse = predicted.velocity.mean - last.velocity
            lengths = torch.cat([length(innovation), length(impulse), length(last.velocity)], dim=-1) / self.radius
            along = impulse / (length(impulse) + SMALL_IMPULSE * self.radius)
            # For how much of the step the impulse acted: the later it came, the more an innovation says about it.
            lead = predicted.position.mean - last.position - last.velocity
            acted = (dot(lead, along) / (length(impulse) + SMALL_IMPULSE * self.radius)).clamp(0, 1)
            magnitudes = 0.5 * (lengths + SMALL_LENGTH).log() + 2  # near 0 for the usual ones
            youth = torch.full_like(acted, 4 / frame - 1)  # 1 in frame 2, the first to be corrected, and towards -1
        gains = self.network(magnitudes, acted, youth)
        position_gain, velocity_gain, impulse_gain = gains.chunk(3, dim=-1)
        position = seen.position.mean + position_gain * innovation
        correction = (1 + velocity_gain) * innovation + impulse_gain * dot(innovation, along) * along
        motion = Motion(
            position=Gaussian(position, (predicted.position * seen.position).std),
            velocity=Gaussian(predicted.velocity.mean + correction, (predicted.velocity * moved).std),
            latent=predicted.latent,
        )
        size = Gaussian(last.size.lerp(seen.size.mean, 1 / frame), seen.size.std)
        return Posterior(motion, size, last.appearance.lerp(seen.appearance, 1 / frame))
