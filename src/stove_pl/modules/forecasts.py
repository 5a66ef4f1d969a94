"""Forecasts within a model's own tracks, by which its parts are judged."""

import numpy as np
import torch

from stove_pl.models.state_space import StateSpaceModel
from stove_pl.physics.pair import PairDynamics
from stove_pl.state import Detections, State
from stove_pl.tracks import compacted, sure

MOST_VALUES = 25_000  # frames × objects, in the given frames of all windows
ENOUGH = 16  # windows that share no frame


class Forecasts:
    """Evenly spaced windows of `tracks` (N, T, O, ...), whose `certainty` is 0 where nothing is known."""

    def __init__(self, model: StateSpaceModel, tracks: Detections, given: int, horizon: int) -> None:
        self.model, self.tracks, self.given, self.horizon = model, tracks, given, horizon
        length, seen = given + horizon, sure(tracks)
        known = seen.any(-1)
        starts = torch.zeros(0, 2, dtype=torch.int64)
        if known.shape[1] >= length:
            starts = known.unfold(1, length, 1).all(-1).nonzero()
        most = max(MOST_VALUES // (given * max(int(seen.sum(-1).max()), 3)), ENOUGH)
        self.independent = min(int(known.sum()) / length, len(starts), most)
        clip, start = starts[:: len(starts) // most + 1].T
        self.windows = None
        if len(clip):
            windows = compacted(tracks[clip.unsqueeze(1), start.unsqueeze(1) + torch.arange(length)])
            self.windows = windows.map(lambda field: field.to(model.device))

    @property
    def is_few(self) -> bool:
        return self.independent < ENOUGH

    def errors(self) -> np.ndarray:
        """Each window's mean distance between the model's forecast and the detections."""
        return np.ones(1) if self.windows is None else self._distances(self._rollout(self.windows).position[:, 1:])

    def straight(self) -> np.ndarray:
        """The same if every object kept its last displacement."""
        if self.windows is None:
            return np.ones(1)
        before, last = self.windows.position.mean[:, self.given - 2 : self.given].split(1, dim=1)
        return self._distances(last + (last - before) * torch.arange(1, 1 + self.horizon).to(last).view(-1, 1, 1))

    def kicks(self, dynamics: PairDynamics) -> list[float]:
        """For each named law, how much it changes an object's velocity in the mean frame of these forecasts."""
        laws = dynamics.named.laws
        if self.windows is None:
            return [0.0] * len(laws.laws)
        states = self._rollout(self.windows).map(lambda field: field.flatten(0, 1).cpu())
        meets = dynamics.meets(states.map(lambda field: field.to(self.model.device))).cpu()
        velocities = []
        for kept in (laws, *map(laws.without, laws.laws)):
            with dynamics.named.trying(kept):
                step = dynamics.named.fast_step(states, meets, contacts=True)
            velocities.append(step(states.position.double().numpy(), states.velocity.double().numpy())[1])
        return [float(np.linalg.norm(velocities[0] - velocity, axis=-1).mean()) for velocity in velocities[1:]]

    def _rollout(self, windows: Detections) -> State:
        state = self.model.initial_state(windows[:, : self.given], None)
        states = [state, *self.model.unroll(state, self.horizon, None)]
        return State.over_time(states)

    def _distances(self, forecast: torch.Tensor) -> np.ndarray:
        assert self.windows is not None
        future = self.windows.position.mean[:, self.given :]
        seen = sure(self.windows)
        counted = seen[:, self.given :] & seen[:, self.given - 2 : self.given].all(1, keepdim=True)
        distance = (forecast - future).norm(dim=-1).nan_to_num(2.0).clamp(max=2.0)
        return ((counted * distance).sum((1, 2)) / counted.sum((1, 2)).clamp(min=1)).numpy(force=True).astype(float)
