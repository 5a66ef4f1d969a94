"""The examples that the trees learn from: recorded steps, and their candidate split features."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Self

import numpy as np

from stove_pl.rules.kernels import features as m
from stove_pl.rules.kernels.features import KIND, PRESENT, VELOCITY
from stove_pl.rules.kernels.splits import BINS
from stove_pl.rules.kernels.stepping import Rules, evaluate_all

Feature = tuple[int, int, int]

PLACES = (m.AHEAD, m.AHEAD + 1)
SPEEDS = (m.VELOCITY, m.VELOCITY + 1, m.SPEED)
# The description length of a feature with its threshold, in nats.
TOUCH = 2.0  # a gap at which two objects touch
SIMPLE = 3.0  # an action, or an age
OWN_THRESHOLD = 6.0  # any other gap, and what needs no second object
OTHER_THRESHOLD = 9.0  # any other relation between two objects
TOUCHING = (-1.5, 1.5)  # the gaps, in pixels, at which two objects can be said to touch
FINE = 2.0  # pixels: below this a length has evenly spaced bins, and above it ever wider ones
MOST_ORDINARY = 6000  # examples of a kind in which it only coasts
STILL = 0.3  # pixels a frame
LEAST_RANGE = 0.01  # of a feature that varies


def object_features(kinds: Sequence[int], actions: int) -> list[Feature]:
    columns = (m.AGE, *PLACES, *SPEEDS, m.X, m.X + 1, m.VELOCITY + 2, m.VELOCITY + 3)
    near = [(m.NEAR + relation, kind, 0) for relation, kind in product(range(m.RELATIONS), kinds)]
    return [*((m.ACTION, index, 0) for index in range(2 * actions)), *((m.OWN, c, 0) for c in columns), *near]


def scene_features(kinds: Sequence[int], moving: Sequence[int], actions: int) -> list[Feature]:
    pairs = [pair for pair in combinations_with_replacement(kinds, 2) if set(pair) & set(moving)]
    return [
        *((m.PAIR + relation, *pair) for relation, pair in product(range(m.MOTION), pairs)),
        *product((m.LEAST, m.MOST), moving, (*PLACES, *SPEEDS)),
        *((m.COUNT, kind, 0) for kind in kinds),
        *((m.ACTION, index, 0) for index in range(actions)),
    ]


@dataclass(frozen=True)
class BinnedFeatures:
    """It holds the values of Q features in N examples."""

    features: np.ndarray  # (Q, 3)
    values: np.ndarray  # (Q, N)
    bins: np.ndarray  # (Q, N) uint8, in the order of the values
    lengths: np.ndarray  # (Q, BINS), of a threshold above each bin

    @classmethod
    def binned(cls, features: np.ndarray, values: np.ndarray) -> Self:
        """Bin the values, and drop the features that never vary."""
        varies = np.ptp(values, axis=1) > LEAST_RANGE
        features, values = features[varies], values[varies]
        bins = np.empty(values.shape, np.uint8)
        lengths = np.empty((len(values), BINS))
        for row, (feature, value) in enumerate(zip(features.tolist(), values, strict=True)):
            scale = (lambda x: x) if _is_place(*feature) else (lambda x: np.arcsinh(x / FINE))
            scaled = scale(value)
            known = scaled[abs(value) < m.FAR]
            low, span = (known.min(), max(np.ptp(known), 1e-3)) if len(known) else (0.0, 1.0)
            bins[row] = (1.5 + (BINS - 3) * (scaled - low) / span).clip(0, BINS - 1)
            lengths[row] = _description_length(*feature)
            if is_gap(feature[0]):
                first, last = (1.5 + (BINS - 3) * (scale(np.array(TOUCHING)) - low) / span).clip(0, BINS).astype(int)
                lengths[row, first:last] = TOUCH + (feature[0] % 10 == m.ROUND_GAP)
        return cls(features, values, bins, lengths)


def is_gap(form: int) -> bool:
    return form >= m.NEAR and form % 10 in (m.BOX_GAP, m.ROUND_GAP)


def _is_place(form: int, first: int, second: int) -> bool:
    return form < m.NEAR and (first if form == m.OWN else second) in (*PLACES, m.X, m.X + 1)


def _description_length(form: int, first: int, second: int) -> float:
    if form == m.ACTION or (form, first) == (m.OWN, m.AGE):
        return SIMPLE
    return OWN_THRESHOLD if form < m.NEAR or is_gap(form) else OTHER_THRESHOLD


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
        table = np.array(features, np.int32).reshape(-1, 3)
        return BinnedFeatures.binned(table, self.evaluate(rules, subjects, features))
