"""The questions that a tree may ask, and what each costs. Contacts and actions are cheap, so few examples suffice."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Self

import numpy as np

from stove_pl.rules.kernels import measures as m
from stove_pl.rules.kernels.splits import BINS

Question = tuple[int, int, int]

PLACES = (m.AHEAD, m.AHEAD + 1)
SPEEDS = (m.VELOCITY, m.VELOCITY + 1, m.SPEED)
# What naming a question and its threshold costs, in nats.
TOUCH, SIMPLE, OWN_THRESHOLD, OTHER_THRESHOLD = 2.0, 3.0, 6.0, 9.0
TOUCHING = (-1.5, 1.5)  # the gaps, in pixels, at which two objects can be said to touch
FINE = 2.0  # pixels: below this a length has evenly spaced bins, and above it ever wider ones


def about_objects(kinds: Sequence[int], actions: int) -> list[Question]:
    columns = (m.AGE, *PLACES, *SPEEDS, m.X, m.X + 1, m.VELOCITY + 2, m.VELOCITY + 3)
    near = [(m.NEAR + relation, kind, 0) for relation, kind in product(range(m.RELATIONS), kinds)]
    return [*((m.ACTION, index, 0) for index in range(2 * actions)), *((m.OWN, c, 0) for c in columns), *near]


def about_scenes(kinds: Sequence[int], moving: Sequence[int], actions: int) -> list[Question]:
    pairs = [pair for pair in combinations_with_replacement(kinds, 2) if set(pair) & set(moving)]
    return [
        *((m.PAIR + relation, *pair) for relation, pair in product(range(m.MOTION), pairs)),
        *product((m.LEAST, m.MOST), moving, (*PLACES, *SPEEDS)),
        *((m.COUNT, kind, 0) for kind in kinds),
        *((m.ACTION, index, 0) for index in range(actions)),
    ]


@dataclass(frozen=True)
class Answers:
    """To Q questions, in N examples."""

    questions: np.ndarray  # (Q, 3)
    values: np.ndarray  # (Q, N)
    bins: np.ndarray  # (Q, N) uint8, in the order of the values
    prices: np.ndarray  # (Q, BINS), of a threshold above each bin

    @classmethod
    def binned(cls, questions: np.ndarray, values: np.ndarray) -> Self:
        """Without the questions that always have the same answer."""
        varies = np.ptp(values, axis=1) > 0.01
        questions, values = questions[varies], values[varies]
        bins = np.empty(values.shape, np.uint8)
        prices = np.empty((len(values), BINS))
        for row, (question, value) in enumerate(zip(questions.tolist(), values, strict=True)):
            scale = (lambda length: length) if _is_place(*question) else (lambda length: np.arcsinh(length / FINE))
            scaled = scale(value)
            known = scaled[abs(value) < m.FAR]
            low, span = (known.min(), max(np.ptp(known), 1e-3)) if len(known) else (0.0, 1.0)
            bins[row] = (1.5 + (BINS - 3) * (scaled - low) / span).clip(0, BINS - 1)
            prices[row] = _price(*question)
            if is_gap(question[0]):
                first, last = (1.5 + (BINS - 3) * (scale(np.array(TOUCHING)) - low) / span).clip(0, BINS).astype(int)
                prices[row, first:last] = TOUCH + (question[0] % 10 == m.ROUND_GAP)
        return cls(questions, values, bins, prices)


def is_gap(form: int) -> bool:
    return form >= m.NEAR and form % 10 in (m.BOX_GAP, m.ROUND_GAP)


def _is_place(form: int, first: int, second: int) -> bool:
    return form < m.NEAR and (first if form == m.OWN else second) in (*PLACES, m.X, m.X + 1)


def _price(form: int, first: int, second: int) -> float:
    if form == m.ACTION or (form, first) == (m.OWN, m.AGE):
        return SIMPLE
    return OWN_THRESHOLD if form < m.NEAR or is_gap(form) else OTHER_THRESHOLD
