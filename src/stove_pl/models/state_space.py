"""The state-space model: a detector, an observation model, dynamics, and a filter between them."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from stove_pl.config.schema import GIVEN, ModelConfig
from stove_pl.errors import StoveError
from stove_pl.models.catalogue import DETECTORS, DYNAMICS, FILTERS, REWARD_HEADS, TRACKERS, tracker_class
from stove_pl.models.inputs import check_actions, check_objects
from stove_pl.models.paper.supair import Supair
from stove_pl.models.video_model import Forecast, VideoModel
from stove_pl.numerics.networks import map_chunks
from stove_pl.perception.counting import FEW_FRAMES, foreign, unexplained, warn
from stove_pl.perception.geometry import to_unit
from stove_pl.perception.kinds import Clusters, Kind, described
from stove_pl.perception.pixel_phase import PixelPhase
from stove_pl.perception.protocols import Observation, Predictor
from stove_pl.perception.sprite import Sprite
from stove_pl.physics.conservation import Conservation
from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.filters import Step
from stove_pl.physics.rollout import Transition, unroll
from stove_pl.state import Detections, Gaussian, Motion, Objects, State, VideoSpec
from stove_pl.tracks import in_view


class StateSpaceModel(VideoModel):
    """This is what the stages train. `Stove` predicts with its dynamics, and the linear baseline without."""

    renders_states = True
    rest: Tensor  # the action under which the objects moved least in training
    spread: Tensor  # (2): the factors on the deviations of sampled positions and velocities

    def __init__(self, spec: VideoSpec, config: ModelConfig) -> None:
        super().__init__(spec, config)
        self.register_buffer("rest", torch.tensor(0))
        self.register_buffer("spread", torch.ones(2))
        # Parts draw their first weights in this order, on which the stored results of the recipe `paper` rest.
        uses = tracker_class(config).uses
        if "detector" in uses:
            self.detector = DETECTORS.build(config.detector, spec)
            self.supair = Supair(spec, **dict(config.supair))
            self.pixel_phase = PixelPhase(spec.pixel, spec.edge)
        sprite = config.sprite.model_dump(exclude={"shape_code"})
        self.sprite = Sprite(spec, **sprite) if config.observation == "sprite" and "sprite" in uses else None
        self.dynamics = DYNAMICS.build(config.dynamics, spec)
        if not self.dynamics.velocities and (config.filter == "gain" or (spec.rewards and config.reward == "pair")):
            raise StoveError("dynamics without velocities need --model.filter=product and --model.reward=shared")
        self.filter = FILTERS[config.filter](spec)
        if spec.rewards:
            self.reward = REWARD_HEADS[config.reward](spec, self.dynamics)
        self.conservation = Conservation()
        self.proposal = DYNAMICS.build(config.dynamics, spec) if config.proposal == "separate" else None
        self.tracker = TRACKERS.build(config.tracker, spec)
        self.counts, self.is_footage = self.tracker.counts, self.tracker.for_footage
        self.has_pixels, self.reads_tables = self.tracker.has_pixels, not self.tracker.has_pixels
        self.clusters = Clusters(spec) if self.tracker.prototypes() is None else None

    @torch.no_grad()
    def kinds(self) -> list[Kind]:
        """Give the table that a state's `kind` indexes."""
        objects = self.prototypes().map(lambda field: field.unsqueeze(1))
        masses = self.dynamics.masses(objects).flatten().tolist()
        return [described(objects[[row]], mass, self.observation, self.spec) for row, mass in enumerate(masses)]

    def prototypes(self) -> Objects:
        """Give one object (K, ...) of each kind."""
        own = self.tracker.prototypes() if self.clusters is None else self.clusters.prototypes()
        assert own is not None
        return own

    def predictor(self) -> Predictor:
        """Give the dynamics as a tracker is handed it, for one pass on one thread."""
        transition = self.dynamics.transition()

        def predict(objects: Objects, velocity: Tensor) -> Motion:
            latent = velocity.new_zeros(*velocity.shape[:2], self.dynamics.latents)
            state = State(**objects.fields(), velocity=velocity, latent=latent).map(lambda f: f.to(self.device))
            return transition(self._reassigned(state), None).map(Tensor.cpu)

        return predict

    def _reassigned(self, state: State) -> State:
        """Assign the clustered kinds again, so that they follow an edited size or appearance."""
        return state if self.clusters is None else self.clusters.assign(state)

    @property
    def observation(self) -> Observation:
        """Give the part that draws and scores frames. With a sprite, the SPNs serve only to discover the objects."""
        return self.tracker.observation() or self.sprite or self.supair

    def segment(self, frames: Any) -> Tensor:
        if not self.has_pixels:
            raise StoveError("this model has learned from tracks alone, and cannot segment frames; train on the video")
        frames = self.check(frames, fewest=1)
        warn(self.miscount(frames))
        return self.labels(frames, self.detect_clips(frames))

    @torch.no_grad()
    def labels(self, frames: Tensor, seen: Detections) -> Tensor:
        objects = seen.draw(sample=False).map(lambda field: field.flatten(0, 1))
        labels = []
        stored = frames.flatten(0, 1)
        at_once = max(self.chunk // objects.position.shape[1] ** (1 if self.counts else 2), 1)
        for chunk in (slice(first, first + at_once) for first in range(0, len(stored), at_once)):
            masks = self.observation.masks(to_unit(stored[chunk].to(self.device)), objects[chunk], self.backdrop)
            share, index = masks.max(dim=1)
            labels.append(torch.where(share > 0.5, index + 1, 0))
        return torch.cat(labels).unflatten(0, frames.shape[:2])

    def miscount(self, frames: Tensor) -> str | None:
        """Give a warning of a wrong count, or, where the tracker counts, that its objects do not explain the frames."""
        if not (self.counts and self.has_pixels):
            return super().miscount(frames)
        last = frames[:FEW_FRAMES, -1:].detach().to(self.device)
        doubt = foreign(to_unit(last[:, 0]), self.backdrop)
        # No object should explain the shadows and hands in a video.
        if doubt or self.is_footage or self.is_learned_online:
            return doubt
        with self.inference():
            drawn = self.render(self.detect_clips(last).draw(sample=False))
        return unexplained(to_unit(last[:, 0]), to_unit(drawn[:, 0]), self.backdrop)

    def infer(self, frames: Any, actions: Any = None) -> State:
        frames = self.check(frames, fewest=2)
        actions = check_actions(actions, self.spec, len(frames), frames.shape[1] - 1)
        warn(self.miscount(frames))
        with self.inference(gradients=torch.is_grad_enabled() and (frames.requires_grad or self.training)):
            seen = self.with_kinds(self.tracker(self, frames))
            return self.initial_state(seen, None if actions is None else actions.to(self.device))

    def render(self, states: Objects) -> Tensor:
        check_objects(states, self.spec)
        leading = states.position.shape[:-2]
        seen = Objects(**{field.name: getattr(states, field.name) for field in fields(Objects)})
        seen = seen.map(lambda field: field.unsqueeze(0).flatten(0, -3))
        at_once = max(self.chunk // (seen.position.shape[1] if self.counts else 1), 1)
        frames = seen.position.new_empty(leading.numel(), self.spec.height, self.spec.width, self.spec.channels)

        def draw(first: int) -> None:
            chunk = slice(first, first + at_once)
            frames[chunk] = self.observation.render(seen[chunk], self.backdrop).movedim(1, -1)

        map_chunks(draw, range(0, len(frames), at_once), like=frames)
        return frames.view(*leading, *frames.shape[1:])

    def detect(self, frames: Tensor) -> Detections:
        """Give q(z | x) for frames (N, C, H, W)."""
        foreground = self.backdrop.foreground(frames)
        seen = self.detector(frames, foreground)
        code = self.observation.shape_code(foreground, seen.position.mean)
        position = Gaussian(self.pixel_phase(seen.position.mean), seen.position.std)
        return replace(seen, position=position, appearance=torch.cat([seen.appearance, code], dim=-1))

    def detect_clips(self, frames: Tensor) -> Detections:
        with self.inference():
            return self.with_kinds(self.tracker(self, frames))

    def _forecast(self, frames: Tensor, steps: int, actions: Tensor | None, sample: bool, conserve: bool) -> Forecast:
        return self.forecast_from(self.detect_clips(frames), steps, actions, sample, conserve)

    def filter_steps(self, seen: Detections, actions: Tensor | None, sample: bool = False) -> Iterator[Step]:
        """Filter linked detections (B, T, O, ...), giving frames 1 to T-1. The first two frames give a velocity."""
        seen = self.dynamics.denoise_tracks(seen)
        moved = seen.position[:, 1:] - seen.position[:, :-1]
        return self.filter.run(self.proposal or self.dynamics, seen, moved, actions, sample)

    def filtered_state(self, seen: Detections, actions: Tensor | None) -> State:
        """Give the mean state in the last frame of `seen`."""
        *_, last = self.filter_steps(seen, actions)
        return last.state

    def recent_states(self, seen: Detections, actions: Tensor | None) -> list[State]:
        """Give the mean states from filtering only the last eight frames, as in training. The first has none."""
        older = max(seen.appearance.shape[1] - GIVEN, 0)
        steps = self.filter_steps(seen[:, older:], None if actions is None else actions[:, older:])
        return [step.state for step in steps]

    def initial_state(self, seen: Detections, actions: Tensor | None) -> State:
        """Give the state that a prediction starts from. Named laws may fit it to more frames than the filter takes."""
        states = self.recent_states(seen, actions)
        states[-1] = self.dynamics.refine_start(self._reassigned(states[-1]), seen)
        return self.conservation.anchor(states, self.dynamics.masses(states[-1]))

    def prior(self, motion: Motion) -> Motion:
        """Give p(z_t | z_t-1), which has the means that the dynamics gave, but a fixed deviation."""
        std = self.config.transition_std
        return Motion(**{k: Gaussian(v.mean, torch.full_like(v.mean, std)) for k, v in motion.fields().items()})

    def unroll(
        self, state: State, steps: int, actions: Tensor | None, sample: bool = False, conserve: bool = False
    ) -> Iterator[State]:
        """Give the states after `state`, under actions (B, steps), one at a time so that memory does not grow."""
        state = self._reassigned(state)
        conserve = conserve and (self.device.type != "cpu" or self.conserves_energy)  # asking a GPU would stall it
        correct = self.conservation.correction(state, self.dynamics.masses(state)) if conserve else None
        if self.counts:
            correct = partial(self._leave, correct)
        transition = self.dynamics.transition()
        if sample:
            transition = partial(self._with_spread, transition)
        return (following for _, following in unroll(transition, state, steps, actions, sample, correct))

    def _leave(self, correct: Callable[[State], State] | None, state: State) -> State:
        """Let an object that is wholly beyond the frame be absent from then on."""
        state = state if correct is None else correct(state)
        return replace(state, present=state.present * in_view(state, self.spec))

    def _with_spread(self, transition: Transition, state: State, action: Tensor | None) -> Motion:
        motion = transition(state, action)
        if self.proposal is not None:  # only the network that takes part in inference learns its deviations
            motion = self.prior(motion)
        position = Gaussian(motion.position.mean, self.spread[0] * motion.position.std)
        velocity = Gaussian(motion.velocity.mean, self.spread[1] * motion.velocity.std)
        return replace(motion, position=position, velocity=velocity)

    def dynamics_parts(self) -> list[Dynamics]:
        return [self.dynamics] if self.proposal is None else [self.dynamics, self.proposal]

    @property
    def conserves_energy(self) -> bool:
        return bool(self.conservation.imposed)

    @property
    def resting_action(self) -> int:
        return int(self.rest)

    def reconstructions(self, frames: Tensor, objects: Objects) -> dict[str, Tensor]:
        if self.counts:  # it has no SPNs
            return {}
        return {"SPN": self.supair.render(objects, self.backdrop, evidence=self.backdrop.foreground(frames))}
