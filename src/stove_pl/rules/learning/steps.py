"""Recorded steps, and the examples that are drawn from them. A subject is a step and an object's index."""

from dataclasses import dataclass

import numpy as np

from stove_pl.rules.kernels.features import KIND, PRESENT, VELOCITY
from stove_pl.rules.kernels.stepping import Rules, evaluate_all
from stove_pl.rules.learning.candidates import BinnedFeatures, Feature

MOST_ORDINARY = 6000  # examples of a kind in which it only coasts
STILL = 0.3  # pixels a frame


@dataclass(frozen=True)
class Steps:
    """It holds T steps, each from one state of the game to the next."""

    objects: np.ndarray  # (T, O, COLUMNS)
    following: np.ndarray  # (T, O, COLUMNS)
    actions: np.ndarray  # (T, REMEMBERED × A)
    rewards: np.ndarray  # (T)
    ended: np.ndarray  # (T) bool
    last: np.ndarray  # (T) bool: whether the step is its episode's last, for any reason

    def subjects(self, kind: int) -> np.ndarray:
        """Give every object of a kind in every step, (N, 2)."""
        return np.argwhere((self.objects[..., PRESENT] > 0) & (self.objects[..., KIND] == kind))

    def before(self, subjects: np.ndarray) -> np.ndarray:
        return self.objects[subjects[:, 0], subjects[:, 1]]

    def after(self, subjects: np.ndarray) -> np.ndarray:
        return self.following[subjects[:, 0], subjects[:, 1]]

    def moves(self, subjects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the subjects that outlast their step, and their displacements (N, 2) in it."""
        after = self.after(subjects)
        survives = after[:, PRESENT] > 0
        return subjects[survives], after[survives, VELOCITY : VELOCITY + 2].astype(float)

    def sampled(self, subjects: np.ndarray) -> np.ndarray:
        """Keep all subjects to which something happens, and a sample of the others."""
        change = abs(self.after(subjects) - self.before(subjects))
        ordinary = np.flatnonzero((change[:, [KIND, PRESENT, VELOCITY, VELOCITY + 1]] < STILL).all(1))
        return np.delete(subjects, np.random.default_rng(0).permutation(ordinary)[MOST_ORDINARY:], axis=0)

    def evaluate(self, rules: Rules, subjects: np.ndarray, features: list[Feature]) -> np.ndarray:
        """Give the features' values (Q, N)."""
        table = np.array(features, np.int32).reshape(-1, 3)
        return evaluate_all(rules, self.objects, self.actions, np.ascontiguousarray(subjects), table)

    def binned(self, rules: Rules, subjects: np.ndarray, features: list[Feature]) -> BinnedFeatures:
        return BinnedFeatures.binned(
            np.array(features, np.int32).reshape(-1, 3), self.evaluate(rules, subjects, features)
        )
