"""Forecasts within a model's own tracks, by which its parts are judged."""

from dataclasses import replace
from typing import cast

import numpy as np
import torch

from stove_pl.data import Videos
from stove_pl.data.detections import cached_tracks
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.physics.laws import Laws
from stove_pl.physics.pair import PairDynamics
from stove_pl.physics.solver.solver import kernel_step
from stove_pl.state import Detections, State
from stove_pl.tracks import batched, compacted, sure

MOST_VALUES = 25_000  # frames × objects, in the given frames of all windows
ENOUGH = 16  # windows that share no frame
WORST = 2.0  # coordinates: the most that one error counts, which is the side of the frame


class Forecasts:
    """These are evenly spaced windows of `tracks` (N, T, O, ...), whose `certainty` is 0 where nothing is known."""

    def __init__(
        self, model: StateSpaceModel, tracks: Detections, given: int, horizon: int, most: int | None = None
    ) -> None:
        self.model, self.tracks, self.given, self.horizon = model, tracks, given, horizon
        self.dynamics = cast(PairDynamics, model.dynamics)
        length, seen = given + horizon, sure(tracks)
        known = seen.any(-1)
        starts = torch.zeros(0, 2, dtype=torch.int64)
        if known.shape[1] >= length:
            starts = known.unfold(1, length, 1).all(-1).nonzero()
        most = most or max(MOST_VALUES // (given * max(int(seen.sum(-1).max()), 3)), ENOUGH)
        self.independent = min(int(known.sum()) / length, len(starts), most)
        clip, start = starts[:: len(starts) // most + 1].T
        self.windows = None
        if len(clip):
            windows = compacted(tracks[clip.unsqueeze(1), start.unsqueeze(1) + torch.arange(length)])
            self.windows = windows.map(lambda field: field.to(model.device))

    @property
    def is_few(self) -> bool:
        return self.independent < ENOUGH

    def errors(self, laws: Laws) -> np.ndarray:
        """Give each window's mean distance between the detections and the model's forecast under some terms."""
        return np.ones(1) if self.windows is None else self._distances(self._rollout(laws).position[:, 1:])

    def straight(self) -> np.ndarray:
        """Give the errors if every object kept its last displacement."""
        if self.windows is None:
            return np.ones(1)
        before, last = self.windows.position.mean[:, self.given - 2 : self.given].split(1, dim=1)
        return self._distances(last + (last - before) * torch.arange(1, 1 + self.horizon).to(last).view(-1, 1, 1))

    def effects(self, laws: Laws) -> tuple[float, ...]:
        """Measure how much each named law changes an object's velocity in the mean frame of these forecasts."""
        if self.windows is None or laws.rigid:
            return (0.0,) * len(laws.laws)
        states = self._rollout(laws).map(lambda field: field.flatten(0, 1))
        meets, states = self.dynamics.meets(states).cpu(), states.map(torch.Tensor.cpu)
        start = states.position.double().numpy(), states.velocity.double().numpy()
        whole, *others = (kernel_step(kept, states, meets)(*start)[1] for kept in (laws, *map(laws.without, laws.laws)))
        return tuple(float(np.linalg.norm(whole - velocity, axis=-1).mean()) for velocity in others)

    def _rollout(self, laws: Laws) -> State:
        assert self.windows is not None
        with self.dynamics.trying(laws):
            state = self.model.initial_state(self.windows[:, : self.given], None)
            return State.over_time([state, *self.model.unroll(state, self.horizon, None)])

    def _distances(self, forecast: torch.Tensor) -> np.ndarray:
        assert self.windows is not None
        future = self.windows.position.mean[:, self.given :]
        seen = sure(self.windows)
        counted = seen[:, self.given :] & seen[:, self.given - 2 : self.given].all(1, keepdim=True)
        distance = (forecast - future).norm(dim=-1).nan_to_num(WORST).clamp(max=WORST)
        return ((counted * distance).sum((1, 2)) / counted.sum((1, 2)).clamp(min=1)).numpy(force=True).astype(float)


def tracks_in(model: StateSpaceModel, videos: Videos, splits: tuple[str, ...], in_order: bool = False) -> Detections:
    """Give some splits' tracks, on the CPU, with no certainty in the padding. Unless `in_order`, the longest lead."""
    parts = []
    lengths = np.concatenate([getattr(videos, split).lengths for split in splits])
    time = torch.arange(int(lengths.max()))
    for split in splits:
        seen = cached_tracks(model, videos, split)
        parts.append(seen[:, time.clamp(max=seen.appearance.shape[1] - 1)])
    seen = batched(parts)
    real = (time < torch.from_numpy(lengths).unsqueeze(1))[..., None, None].expand_as(seen.appearance[..., :1])
    seen = replace(seen, certainty=real.float() if seen.certainty is None else real * seen.certainty)
    return seen if in_order else seen[np.argsort(-lengths, kind="stable")]
