"""What STOVE and its baselines have in common: all that users, scores and reports ask of a model."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import torch
from torch import Tensor, nn

from stove_pl.config.limits import check_count
from stove_pl.config.schema import ModelConfig
from stove_pl.errors import StoveError
from stove_pl.models.inputs import check_actions, check_frames, check_positions
from stove_pl.models.provenance import Provenance
from stove_pl.perception.background import Backdrop
from stove_pl.perception.counting import miscount, warn
from stove_pl.perception.kinds import Clusters
from stove_pl.physics.dynamics import Dynamics
from stove_pl.physics.rewards import RewardHead
from stove_pl.state import Detections, Objects, State, VideoSpec, half_extent

if TYPE_CHECKING:
    import pymunk

CHUNK_PIXELS = 2**20  # frames are detected and drawn in chunks of this many pixels, which bounds the memory
# It reads the frames at a path for a model, of all takes or only of the last.
Reader = Callable[["VideoModel", Path, bool], Any]


@dataclass(frozen=True)
class Tracks:
    """Tracks are what `VideoModel.track` finds: each object in each frame, in coordinates from -1 to 1."""

    positions: Tensor  # (B, T, O, 2)
    sizes: Tensor  # (B, T, O, 2): half the width and half the height
    velocities: Tensor | None = None  # (B, T, O, 2): the displacement into each frame; out of it for the first
    deviations: Tensor | None = None  # (B, T, O, 2): the standard deviations of the positions
    present: Tensor | None = None  # (B, T, O) bool: whether the object is within the frame, occluded or not
    visible: Tensor | None = None  # (B, T, O): the share of it that is not occluded
    angles: Tensor | None = None  # (B, T, O): in radians, from x toward y; 0 where the object does not show one


@dataclass(frozen=True)
class Prediction:
    """A prediction is what `VideoModel.predict` gives. What the model does not have, or did not draw, is None."""

    positions: Tensor | None  # (B, steps, O, 2), from a model that has objects
    frames: Tensor | None  # (B, steps, H, W, C) in [0, 1]
    rewards: Tensor | None  # (B, steps), from a model that has learned rewards
    present: Tensor | None = None  # (B, steps, O) bool, from a model that has objects
    angles: Tensor | None = None  # (B, steps, O): as those of `Tracks`, from a model that sees angles


@dataclass(frozen=True)
class Forecast:
    """A forecast is a prediction that is not drawn yet, with what the model saw in the given frames."""

    seen: Detections | None  # (B, T, O, ...)
    positions: Tensor | None
    # Frames (B, ·, H, W, C) for a slice of time, in which 0 is the last given frame and 1 the first predicted one.
    draw: Callable[[slice], Tensor]
    rewards: Tensor | None = None
    state: State | None = None  # (B, O, ...) in the last given frame, from a model that `simulates`
    present: Tensor | None = None  # (B, steps, O) bool, if the count varies
    angles: Tensor | None = None  # (B, steps, O), if the objects have any


class VideoModel(nn.Module, ABC):
    """Every model is one of these. The first methods are the users', and the others take checked tensors.

    Wherever the former take frames, they also take the path of a video, which is cut as the training clips were.

    Callers ask a model what it can do, and never for its class. What it cannot do raises a `StoveError`.
    """

    has_objects: ClassVar[bool] = True
    has_pixels = True  # if not, it is given positions or true states, and what it draws is only a sketch
    takes_actions: ClassVar[bool] = True
    renders_states: ClassVar[bool] = False  # whether it has `infer`, `render` and `segment`
    simulates: ClassVar[bool] = False  # whether it predicts by `infer` and `rollout`, and so can sample and plan
    counts = False  # whether each clip has its own count of objects, which can be occluded, enter and leave
    is_footage = False  # whether it follows templates through a camera's video
    reads_tables = False  # whether it has learned from tracks alone, and so takes positions in place of frames
    bounds: Tensor  # (2, 2): the lowest and the highest x and y of the objects in training, where probes are placed

    def __init__(self, spec: VideoSpec, config: ModelConfig) -> None:
        super().__init__()
        self.spec, self.config = spec, config
        self.provenance: Provenance | None = None  # set by whatever builds or loads the model
        self.reader: Reader | None = None  # likewise
        self.reward: RewardHead | None = None
        self.clusters: Clusters | None = None
        self.register_buffer("bounds", torch.tensor([[-1.0, -1.0], [1.0, 1.0]]))
        self.backdrop = Backdrop(spec.height, spec.width, spec.channels)

    @property
    def device(self) -> torch.device:
        """Give the device that its weights are on."""
        return self.bounds.device

    @property
    def linear_bound(self) -> float | None:
        """Give the coordinate at which its scene is known to stop the objects, if the settings give one."""
        return None if self.provenance is None else self.provenance.config.data.linear_bound

    def track(self, frames: Any) -> Tracks:
        """Find the objects in frames (B, T, H, W[, C]), uint8 or in [0, 1], each with the same index throughout."""
        frames = self.check(frames, fewest=1)
        warn(self.miscount(frames))
        with self.inference():
            seen = self.detect_clips(frames)
        position = seen.position.mean
        moved = position.diff(dim=1) if position.shape[1] > 1 else torch.zeros_like(position)
        velocity = torch.cat([moved[:, :1], moved], dim=1)[:, : position.shape[1]]
        present = seen.present[..., 0]
        visible = present if seen.visible is None else seen.visible[..., 0]
        angle = torch.zeros_like(present) if seen.angle is None else seen.angle[..., 0]
        return Tracks(position, half_extent(seen.size.mean), velocity, seen.position.std, present > 0, visible, angle)

    def segment(self, frames: Any) -> Tensor:
        """Label each pixel of the frames, (B, T, H, W): 0 is the background, and o + 1 the object o of `track`."""
        raise self._lacks("segment frames")

    def infer(self, frames: Any, actions: Any = None) -> State:
        """Infer the state (B, O, ...) in the last of the frames, with the actions (B, T - 1) between them.

        Gradients are recorded if the frames require them, or while the model is in training mode.
        """
        raise self._lacks("infer a state")

    def rollout(
        self, state: State, steps: int, actions: Any = None, sample: bool = False, conserve: bool = True
    ) -> State:
        """Predict the states (B, steps, O, ...) that follow `state` under actions (B, steps), with gradients.

        `sample` and `conserve` are those of `predict`.
        """
        raise self._lacks("roll a state out")

    def render(self, states: Objects) -> Tensor:
        """Draw states (..., O, ·) into frames (..., H, W, C) in [0, 1], with gradients."""
        raise self._lacks("render a state")

    def to_pymunk(self, state: State) -> "pymunk.Space":
        """Build the learned world of rigid bodies in one state (1, O, ...), in the frames' pixels and in frames."""
        raise self._lacks("build a world in Pymunk")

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
        the model's distribution by torch's global generator; otherwise it is the mean. `conserve=False` leaves out
        the correction of a model whose training videos conserve kinetic energy.
        """
        frames = self.check(frames, fewest=2)
        future = self.forecast(frames, steps, actions, sample, conserve)
        warn(self.miscount(frames))
        drawn = future.draw(slice(1, None)) if render and self.has_pixels else None
        present = future.present
        if present is None and future.positions is not None:
            present = torch.ones_like(future.positions[..., 0], dtype=torch.bool)
        return Prediction(future.positions, drawn, future.rewards, present, future.angles)

    def forecast(
        self, frames: Any, steps: int, actions: Any = None, sample: bool = False, conserve: bool = True
    ) -> Forecast:
        """Do as `predict` does, for callers that draw a little at a time."""
        check_count("steps", steps)
        frames = self.check(frames, fewest=2)
        actions = check_actions(actions, self.spec, len(frames), frames.shape[1] - 1 + steps)
        with self.inference():
            return self._forecast(frames, steps, None if actions is None else actions.to(self.device), sample, conserve)

    def forecast_from(
        self, seen: Detections, steps: int, actions: Tensor | None, sample: bool = False, conserve: bool = True
    ) -> Forecast:
        """Forecast from detections (B, T, O, ...) that the caller has already, for a model that `renders_states`."""
        raise self._lacks("predict from detections")

    def check(self, frames: Any, fewest: int) -> Tensor:
        """Turn what a user passed into a tensor of at least `fewest` frames."""
        check = check_positions if self.reads_tables else check_frames
        return check(self._read(frames, fewest), self.spec, fewest)

    def _read(self, frames: Any, fewest: int) -> Any:
        """Read a video, if a path was passed. A method that needs a velocity gets only the last take."""
        if isinstance(frames, str | os.PathLike) and self.reader is not None:
            return self.reader(self, Path(frames), fewest > 1)
        return frames

    def miscount(self, frames: Tensor) -> str | None:
        """Give a warning, if checked frames (B, T, H, W, C) do not show the objects that the model knows."""
        if not (self.has_objects and self.has_pixels) or frames.is_meta or self.device.type == "meta":
            return None
        return miscount(frames.flatten(0, 1), self.backdrop, self.spec)

    @abstractmethod
    def detect_clips(self, frames: Tensor) -> Detections:
        """Give linked detections (B, T, O, ...) in stored frames (B, T, H, W, C), without gradients."""

    @abstractmethod
    def _forecast(self, frames: Tensor, steps: int, actions: Tensor | None, sample: bool, conserve: bool) -> Forecast:
        """Forecast from checked arguments."""

    @torch.no_grad()
    def render_paths(self, positions: Tensor, objects: Objects, angles: Tensor | None = None) -> Tensor:
        """Draw frames (B, T, H, W, C) of objects (B, O, ...) that move along `positions`, at `angles` (B, T, O).

        Without those, each keeps its spin from the frame before the first.
        """
        moving = objects.map(lambda field: field.unsqueeze(1).expand(*positions.shape[:-1], -1))
        if angles is not None:
            moving = replace(moving, angle=angles.unsqueeze(-1))
        elif moving.angle is not None and moving.spin is not None:
            time = 1 + torch.arange(positions.shape[1], device=positions.device).view(-1, 1, 1)
            moving = replace(moving, angle=moving.angle + time * moving.spin)
        return self.render(replace(moving, position=positions))

    def with_kinds(self, seen: Detections) -> Detections:
        """Give each track (B, T, O, ...) its kind, unless the tracker has done so."""
        return seen if self.clusters is None else self.clusters.assign_tracks(seen)

    def labels(self, frames: Tensor, seen: Detections) -> Tensor:
        """Do what `segment` does, for checked frames and their detections."""
        raise self._lacks("segment frames")

    @property
    def has_rules(self) -> bool:
        """Tell whether it has the decision trees of a game."""
        return self.config.reward == "rules"

    @property
    def has_mechanism(self) -> bool:
        """Tell whether it has the equations of a task's mechanism."""
        return self.config.reward == "mechanism"

    @property
    def is_learned_online(self) -> bool:
        """Tell whether an agent has fitted its parts, which no stage trains."""
        return self.has_rules or self.has_mechanism

    def dynamics_parts(self) -> list[Dynamics]:
        """Give the transitions that it has, which measure their scales before training."""
        return []

    @property
    def conserves_energy(self) -> bool:
        """Tell whether its rollouts hold the kinetic energy, as its training videos did."""
        return False

    @property
    def resting_action(self) -> int:
        """Give the action under which the objects move least."""
        return 0

    def reconstructions(self, frames: Tensor, objects: Objects) -> dict[str, Tensor]:
        """Draw frames (N, C, H, W) again from their objects in its other ways, by name, for the report."""
        return {}

    def header(self) -> dict[str, Any]:
        """Give what a checkpoint needs beside the weights, as plain data."""
        return {"spec": asdict(self.spec), **(self.provenance.content() if self.provenance else {})}

    def _lacks(self, ability: str) -> StoveError:
        name = self.config.baseline.name if self.config.baseline else type(self).__name__
        return StoveError(
            f"the baseline '{name}' cannot {ability}; use `predict`, or a STOVE model such as 'billiards'"
        )

    @property
    def chunk(self) -> int:
        """Tell how many frames to work on at once."""
        return max(1, CHUNK_PIXELS // (self.spec.height * self.spec.width))

    @contextmanager
    def inference(self, gradients: bool = False) -> Iterator[None]:
        """Enter evaluation mode, for the time being."""
        training = self.training
        try:
            with torch.set_grad_enabled(gradients):
                if training:
                    self.eval()
                yield
        finally:
            if training:
                self.train()
