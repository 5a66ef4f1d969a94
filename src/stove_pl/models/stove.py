"""The state-space model: a detector, an observation model, dynamics, and a filter between them."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from stove_pl.config.schema import GIVEN, ModelConfig
from stove_pl.errors import StoveError
from stove_pl.matching import link
from stove_pl.models.backdrop import Backdrop
from stove_pl.models.catalogue import DETECTORS, DYNAMICS, FILTERS
from stove_pl.models.conservation import RECENT, Conservation
from stove_pl.models.filters import Posterior
from stove_pl.models.inputs import check_actions, check_frames, to_unit
from stove_pl.models.rewards import reward_head
from stove_pl.models.sprite import Sprite
from stove_pl.models.supair import Supair
from stove_pl.state import Detections, Gaussian, Motion, Objects, State, VideoSpec

FIRST_LATENT_STD = 0.01
CHUNK_PIXELS = 2**20  # frames are detected and drawn in chunks of this many pixels, which bounds the memory


@dataclass(frozen=True)
class Tracks:
    positions: Tensor  # (B, T, O, 2)
    sizes: Tensor  # (B, T, O, 2): half the width and half the height


@dataclass(frozen=True)
class Prediction:
    positions: Tensor  # (B, steps, O, 2)
    frames: Tensor | None  # (B, steps, H, W, C) in [0, 1]
    rewards: Tensor | None  # (B, steps), from a model that has learned rewards


class Step(NamedTuple):
    """One frame of filtering. In frame 1, which starts the filter, there is only the state."""

    state: State
    predicted: Motion | None = None
    posterior: Posterior | None = None


class Stove(nn.Module):
    """Users call `track` and `predict`. The other methods take checked tensors, and are what training is made of."""

    bounds: Tensor  # (2, 2): the lowest and the highest x and y among the training detections
    rest: Tensor  # the action under which the objects moved least in training
    spread: Tensor  # (2): the factors on the deviations of sampled positions and velocities

    def __init__(self, spec: VideoSpec, config: ModelConfig, recipe: str) -> None:
        super().__init__()
        self.register_buffer("bounds", torch.tensor([[-1.0, -1.0], [1.0, 1.0]]))
        self.register_buffer("rest", torch.tensor(0))
        self.register_buffer("spread", torch.ones(2))
        self.spec, self.config, self.recipe = spec, config, recipe
        self.backdrop = Backdrop(spec.height, spec.width, spec.channels)
        self.detector = DETECTORS.build(config.detector, spec)
        self.supair = Supair(spec, **dict(config.supair))
        self.sprite = (
            Sprite(spec, **config.sprite.model_dump(exclude={"shape_code"})) if config.observation == "sprite" else None
        )
        self.dynamics = DYNAMICS.build(config.dynamics, spec)
        self.filter = FILTERS[config.filter](spec)
        self.reward = reward_head(config.reward, spec, self.dynamics) if spec.rewards else None
        self.conservation = Conservation()

    @property
    def device(self) -> torch.device:
        return self.backdrop.image.device

    def track(self, frames: Any) -> Tracks:
        """Find the objects in frames (B, T, H, W[, C]), uint8 or in [0, 1], each with the same index throughout."""
        objects = self.follow(check_frames(frames, self.spec, fewest=1)).draw(sample=False)
        return Tracks(objects.position, objects.half_extent)

    def predict(
        self,
        frames: Any,
        steps: int = 92,
        actions: Any = None,
        render: bool = True,
        sample: bool = False,
        conserve: bool = True,
    ) -> Prediction:
        """Continue frames (B, T, H, W[, C]) for `steps` more, with the objects in the order that `track` gives.

        `actions` (B, T - 1 + steps) covers the given and the predicted frames. With `sample`, each step is drawn from
        the dynamics' distribution by torch's global generator; otherwise it is the mean. `conserve=False` leaves out
        the correction of a model whose training videos conserve kinetic energy.
        """
        if not isinstance(steps, Integral) or steps < 1:
            raise StoveError(f"steps must be a whole number of at least 1, not {steps!r}")
        frames = check_frames(frames, self.spec, fewest=2)
        given = frames.shape[1]
        actions = check_actions(actions, self.spec, len(frames), given - 1 + steps)
        actions = None if actions is None else actions.to(self.device)
        with self._inference():
            state, energy = self.start(self.follow(frames), actions)
            positions = state.position.new_empty(len(frames), steps, self.spec.objects, 2)
            rewards = None if self.reward is None else positions.new_empty(len(frames), steps)
            later, last = None if actions is None else actions[:, given - 1 :], state
            for step, future in enumerate(self.imagine(state, steps, later, sample, energy if conserve else None)):
                positions[:, step] = future.position
                if self.reward is not None and rewards is not None:
                    rewards[:, step], _ = self.reward.expect(last, None if later is None else later[:, step], future)
                last = future
            return Prediction(positions, self.film(positions, state) if render else None, rewards)

    def detect(self, frames: Tensor) -> Detections:
        """q(z | x) for frames (N, C, H, W)."""
        seen = self.detector(frames, foreground := self.backdrop.foreground(frames))
        if self.sprite is None or not self.spec.shape_code:
            return seen
        code = self.sprite.shape_code(foreground, seen.position.mean)
        return Detections(seen.position, seen.size, torch.cat([seen.appearance, code], dim=-1))

    def follow(self, frames: Tensor) -> Detections:
        """Linked detections (B, T, O, ...) in stored frames (B, T, H, W, C), without gradients."""
        with self._inference():
            found = [self.detect(to_unit(chunk.to(self.device))) for chunk in frames.flatten(0, 1).split(self._chunk)]
            return link(Detections.join(found, lambda parts: torch.cat(parts).unflatten(0, frames.shape[:2])))

    def observe(self, seen: Detections, actions: Tensor | None, sample: bool = False) -> Iterator[Step]:
        """Filter linked detections (B, T, O, ...), giving frames 1 to T-1. The first two frames give a velocity."""
        frames = [seen[:, frame] for frame in range(seen.appearance.shape[1])]
        first = frames[1].draw(sample=False)
        latent = first.position.new_zeros(*first.position.shape[:-1], self.dynamics.latents)
        state = State(
            **vars(first),
            velocity=first.position - frames[0].position.mean,
            latent=Gaussian(latent, latent + FIRST_LATENT_STD).draw(sample),
        )
        yield Step(state)
        for frame in range(2, len(frames)):
            predicted = self.dynamics(state, None if actions is None else actions[:, frame - 1])
            moved = frames[frame].position - frames[frame - 1].position
            posterior = self.filter(state, predicted, frames[frame], moved, frame)
            state = posterior.draw(sample)
            yield Step(state, predicted, posterior)

    def believe(self, seen: Detections, actions: Tensor | None) -> State:
        """The mean state in the last frame of `seen`."""
        *_, last = self.observe(seen, actions)
        return last.state

    def start(self, seen: Detections, actions: Tensor | None) -> tuple[State, Tensor]:
        """That state, from the last eight frames as in training, and the energy (B) that a rollout is to hold."""
        older = max(seen.appearance.shape[1] - GIVEN, 0)
        seen, actions = seen[:, older:], None if actions is None else actions[:, older:]
        states = deque((step.state for step in self.observe(seen, actions)), maxlen=RECENT)
        return states[-1], self.conservation.level(states, self.dynamics.masses(states[-1]))

    def imagine(
        self, state: State, steps: int, actions: Tensor | None, sample: bool = False, energy: Tensor | None = None
    ) -> Iterator[State]:
        """Roll the dynamics out from `state`, under actions (B, steps). Size and appearance stay as they are."""
        mass = None if energy is None else self.dynamics.masses(state)
        for step in range(steps):
            motion = self.dynamics(state, None if actions is None else actions[:, step])
            if sample:
                parts = zip((motion.position, motion.velocity), self.spread, strict=True)
                position, velocity = (Gaussian(part.mean, factor * part.std) for part, factor in parts)
                motion = Motion(position, velocity, motion.latent)
            state = motion.draw(state.size, state.appearance, sample)
            if energy is not None and mass is not None:
                state = self.conservation.restore(state, mass, energy)
            yield state

    @torch.no_grad()
    def sample_futures(self, seen: Detections, actions: Tensor | None, steps: int, count: int, seed: int) -> Tensor:
        """Positions (count, B, steps, O, 2) after the detections `seen`. Leaves torch's generator as it is."""
        state, energy = self.start(seen, actions)
        later = None if actions is None else actions[:, seen.appearance.shape[1] - 1 :].repeat(count, 1)
        with torch.random.fork_rng(devices=[self.device] if self.device.type == "cuda" else []):
            torch.manual_seed(seed)
            futures = self.imagine(State.join([state] * count, torch.cat), steps, later, True, energy.repeat(count))
            return torch.stack([future.position for future in futures], dim=1).unflatten(0, (count, -1))

    def log_likelihood(self, frames: Tensor, objects: Objects) -> Tensor:
        """log p(x | z), (N), of frames (N, C, H, W) under the observation model."""
        if self.sprite is not None:
            return self.sprite.log_likelihood(frames, objects, self.backdrop.image)
        return self.supair.log_likelihood(self.backdrop.foreground(frames), objects)

    def render(self, objects: Objects) -> Tensor:
        """Draw objects (N, O, ...) into frames (N, C, H, W) with the observation model."""
        return (self.sprite or self.supair).render(objects, self.backdrop.image)

    @torch.no_grad()
    def film(self, positions: Tensor, look: Objects) -> Tensor:
        """Frames (B, T, H, W, C) of objects that look like `look` (B, O, ...) and move along `positions`."""
        sequences, steps = positions.shape[:2]
        frames = positions.new_empty(sequences * steps, self.spec.height, self.spec.width, self.spec.channels)
        for index in torch.arange(len(frames), device=positions.device).split(self._chunk):
            sequence = index // steps
            objects = Objects(positions[sequence, index % steps], look.size[sequence], look.appearance[sequence])
            frames[index] = self.render(objects).movedim(1, -1)
        return frames.unflatten(0, (sequences, steps))

    @property
    def _chunk(self) -> int:
        return max(1, CHUNK_PIXELS // (self.spec.height * self.spec.width))

    @contextmanager
    def _inference(self) -> Iterator[None]:
        training = self.training
        try:
            with torch.no_grad():
                self.eval()
                yield
        finally:
            self.train(training)
