"""A video with its tracks and its predicted future."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from torch import Tensor

from stove_pl.data.readers import Source
from stove_pl.data.recording import Recording
from stove_pl.models.stove import simulates
from stove_pl.models.video_model import Forecast, VideoModel
from stove_pl.state import Detections

DRAWN_AT_ONCE = 64  # frames
FUTURES = 32  # that are sampled for the spread
MOST_POSITIONS = 2**23  # in all of those together, which bounds their memory


@dataclass(frozen=True)
class Continuation:
    """A continuation holds T given frames of a video, their tracks, and the forecast of `steps` more."""

    model: VideoModel
    source: Source
    recording: Recording
    numbers: list[np.ndarray]  # for each take, the source's numbers of its given frames
    times: np.ndarray | None  # (T): those of all given frames, in true seconds
    given: list[np.ndarray]  # for each take, (·, H, W, C) uint8
    tracks: Detections | None  # (1, T, O, ...)
    moments: np.ndarray  # (steps): of the predicted frames, in the model's steps after the last given one
    future: Forecast  # of one sequence
    actions: Tensor | None  # (1, steps[, D])

    @property
    def steps(self) -> int:
        return len(self.moments)

    @property
    def stride(self) -> float:
        """Tell how many of the source's frames one step spans. Where repeats were dropped, that is no whole number."""
        return float(np.concatenate([np.diff(numbers) for numbers in self.numbers]).mean())

    def frame_numbers(self) -> np.ndarray:
        """Give the source's numbers of the given frames, and then of the predicted ones."""
        predicted = self.numbers[-1][-1] + self.stride * np.arange(1, self.steps + 1)
        return np.concatenate([*self.numbers, np.floor(predicted + 0.5).astype(int)])

    def presence(self) -> dict[str, np.ndarray]:
        """Tell which objects are there in the given and in the predicted frames, (1, ·, O), if the count varies."""
        if self.tracks is None or self.future.present is None:
            return {}
        return {"tracks_present": self.tracks.present[..., 0].numpy() > 0, "present": self.future.present.numpy()}

    def drawn(self) -> Iterator[np.ndarray]:
        for step in range(1, self.steps + 1, DRAWN_AT_ONCE):
            yield from (255 * self.future.draw(slice(step, step + DRAWN_AT_ONCE))[0]).round().byte().numpy()

    def seconds(self) -> np.ndarray:
        """Give the true time of each of `frame_numbers`; not a number if the video has no rate."""
        if self.times is None:
            return np.full(len(self.frame_numbers()), np.nan)
        return np.concatenate([self.times, self.times[-1] + self.recording.timing.step * self.moments])

    def frames_elapsed(self) -> np.ndarray:
        """Give the source's frames, as a clock that runs evenly through repeats, for each of `frame_numbers`."""
        if self.recording.timing.resampled:  # an import has left out some frames, and others not
            return np.concatenate([*self.numbers, self.numbers[-1][-1] + self.stride * np.arange(1, self.steps + 1)])
        return self.stride * np.arange(len(self.frame_numbers()))

    @cached_property
    def positions(self) -> np.ndarray:
        """Give the positions (T + steps, O, 2) in all frames, in coordinates. So does `shown`."""
        assert self.tracks is not None and self.future.positions is not None
        tracked = self.tracks.position.mean[0].numpy()
        predicted = self.future.positions[0].numpy()
        return np.concatenate([tracked, self._of_all_objects(predicted)]).astype(float)

    @cached_property
    def shown(self) -> np.ndarray:
        """Tell where the frames show the objects, although the camera shakes."""
        if self.tracks is None or self.tracks.shake is None:
            return self.positions
        return self.positions + np.pad(self.tracks.shake[0].numpy(), [(0, self.steps), (0, 0), (0, 0)], "edge")

    def rates_of_change(self, values: np.ndarray, clock: np.ndarray) -> np.ndarray:
        """Differentiate values (T + steps, O, 2) by a clock, with central differences as far as a take allows."""
        linked = self.present[1:] & self.present[:-1]
        linked[self._starts - 1] = False
        changes = np.diff(values, axis=0), np.diff(clock)[:, None, None]
        moved, elapsed = (np.pad(change * linked[..., None], [(1, 1), (0, 0), (0, 0)]) for change in changes)
        elapsed = elapsed[1:] + elapsed[:-1]
        return (moved[1:] + moved[:-1]) / np.where(elapsed == 0, np.inf, elapsed)

    @cached_property
    def deviations(self) -> np.ndarray:
        """Give the deviations (T + steps, O). Those of a prediction come from sampled futures, or are NaN."""
        assert self.tracks is not None and self.future.positions is not None
        spread = np.full(self.future.positions.shape[1:3], np.nan)
        if simulates(self.model) and self.future.state is not None:
            steps = math.ceil(self.moments[-1])
            count = int(np.clip(MOST_POSITIONS // (steps * spread.shape[1]), 2, FUTURES))
            with self.model.inference():
                futures = self.model.sample_futures(self.future.state, self.actions, steps, count, seed=0)
            at_steps = futures[:, 0].var(0).mean(-1).sqrt().numpy()
            spread = np.stack([np.interp(self.moments, np.arange(1, steps + 1), own) for own in at_steps.T], axis=1)
        return np.concatenate([self.tracks.position.std[0].mean(-1).numpy(), self._of_all_objects(spread)])

    @cached_property
    def present(self) -> np.ndarray:
        """Tell which objects are present, (T + steps, O)."""
        if not (presence := self.presence()):
            return np.ones(self.positions.shape[:2], bool)
        return np.concatenate([presence["tracks_present"][0], self._of_all_objects(presence["present"][0])])

    @cached_property
    def angles(self) -> np.ndarray:
        """Give the angles (T + steps, O), or NaN for an object that shows none."""
        seen = self.tracks
        if seen is None or seen.angle is None or seen.spin is None:
            return np.full(self.present.shape, np.nan)
        angle, spin = seen.angle[0, ..., 0].numpy(), seen.spin[0, -1, :, 0].numpy()
        later = angle[-1] + spin * self.moments[:, None]
        if self.future.angles is not None:
            later = self._of_all_objects(self.future.angles[0].numpy())
        return np.where(angle.any(0), np.concatenate([angle, later]), np.nan)

    @property
    def _starts(self) -> np.ndarray:
        """Give the starts of all takes but the first, among the given frames."""
        return np.cumsum(list(map(len, self.numbers)))[:-1]

    def _of_all_objects(self, predicted: np.ndarray) -> np.ndarray:
        """Add zeros for the objects of earlier takes, which come last."""
        assert self.tracks is not None
        missing = self.tracks.appearance.shape[2] - predicted.shape[1]
        return np.pad(predicted, [(0, 0), (0, missing)] + [(0, 0)] * (predicted.ndim - 2))
