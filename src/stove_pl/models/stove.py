"""The state-space model: a detector, an observation model, dynamics, and a filter between them."""

from collections import deque
from collections.abc import Iterator

import torch
from torch import Tensor

from stove_pl.config.schema import GIVEN, ModelConfig
from stove_pl.errors import StoveError
from stove_pl.matching import link
from stove_pl.models.catalogue import DETECTORS, DYNAMICS, FILTERS
from stove_pl.models.conservation import RECENT, Conservation
from stove_pl.models.filters import Step
from stove_pl.models.inputs import to_unit
from stove_pl.models.rewards import reward_head
from stove_pl.models.sprite import Sprite
from stove_pl.models.supair import Supair
from stove_pl.models.video_model import Forecast, VideoModel
from stove_pl.state import Detections, Gaussian, Motion, Objects, State, VideoSpec


class Stove(VideoModel):
    """The methods below take checked tensors, and are what training and prediction are made of."""

    rest: Tensor  # the action under which the objects moved least in training
    spread: Tensor  # (2): the factors on the deviations of sampled positions and velocities

    def __init__(self, spec: VideoSpec, config: ModelConfig) -> None:
        super().__init__(spec, config)
        self.register_buffer("rest", torch.tensor(0))
        self.register_buffer("spread", torch.ones(2))
        self.detector = DETECTORS.build(config.detector, spec)
        self.supair = Supair(spec, **dict(config.supair))
        self.sprite = (
            Sprite(spec, **config.sprite.model_dump(exclude={"shape_code"})) if config.observation == "sprite" else None
        )
        self.dynamics = DYNAMICS.build(config.dynamics, spec)
        if not self.dynamics.velocities and (config.filter == "gain" or (spec.rewards and config.reward == "pair")):
            raise StoveError("dynamics without velocities need --model.filter=product and --model.reward=shared")
        self.filter = FILTERS[config.filter](spec)
        self.reward = reward_head(config.reward, spec, self.dynamics) if spec.rewards else None
        self.conservation = Conservation()
        self.proposal = DYNAMICS.build(config.dynamics, spec) if config.proposal == "separate" else None

    def detect(self, frames: Tensor) -> Detections:
        """q(z | x) for frames (N, C, H, W)."""
        seen = self.detector(frames, foreground := self.backdrop.foreground(frames))
        if self.sprite is None or not self.spec.shape_code:
            return seen
        code = self.sprite.shape_code(foreground, seen.position.mean)
        return Detections(seen.position, seen.size, torch.cat([seen.appearance, code], dim=-1))

    def follow(self, frames: Tensor) -> Detections:
        with self.inference():
            found = [self.detect(to_unit(chunk.to(self.device))) for chunk in frames.flatten(0, 1).split(self.chunk)]
            return link(Detections.join(found, lambda parts: torch.cat(parts).unflatten(0, frames.shape[:2])))

    def observe(self, seen: Detections, actions: Tensor | None, sample: bool = False) -> Iterator[Step]:
        """Filter linked detections (B, T, O, ...), giving frames 1 to T-1. The first two frames give a velocity."""
        moved = seen.position[:, 1:] - seen.position[:, :-1]
        return self.filter.run(self.proposal or self.dynamics, seen, moved, actions, sample)

    def transition(self, motion: Motion) -> Motion:
        """p(z_t | z_t-1), which has the means that the dynamics gave, but a fixed deviation."""
        std = self.config.transition_std
        return Motion(*(Gaussian(part.mean, torch.full_like(part.mean, std)) for part in vars(motion).values()))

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
                # Only the network that takes part in inference learns its deviations.
                motion = motion if self.proposal is None else self.transition(motion)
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
        for index in torch.arange(len(frames), device=positions.device).split(self.chunk):
            sequence = index // steps
            objects = Objects(positions[sequence, index % steps], look.size[sequence], look.appearance[sequence])
            frames[index] = self.render(objects).movedim(1, -1)
        return frames.unflatten(0, (sequences, steps))

    def _forecast(self, frames: Tensor, steps: int, actions: Tensor | None, sample: bool, conserve: bool) -> Forecast:
        state, energy = self.start(seen := self.follow(frames), actions)
        path = state.position.new_empty(len(frames), 1 + steps, self.spec.objects, 2)
        path[:, 0], last = state.position, state
        rewards = None if self.reward is None else path.new_empty(len(frames), steps)
        later = None if actions is None else actions[:, frames.shape[1] - 1 :]
        for step, future in enumerate(self.imagine(state, steps, later, sample, energy if conserve else None)):
            path[:, 1 + step] = future.position
            if self.reward is not None and rewards is not None:
                rewards[:, step], _ = self.reward.expect(last, None if later is None else later[:, step], future)
            last = future
        return Forecast(seen, path[:, 1:], lambda time: self.film(path[:, time], state), rewards)
