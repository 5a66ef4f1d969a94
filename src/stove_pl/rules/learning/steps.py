"""Recorded steps, and the examples that are drawn from them. A subject is a step and an object's index."""

from dataclasses import dataclass

import numpy as np

from stove_pl.rules.kernels.examples import asked
from stove_pl.rules.kernels.measures import KIND, PRESENT, VELOCITY
from stove_pl.rules.kernels.stepping import Rules
from stove_pl.rules.learning.questions import Answers, Question

MOST_ORDINARY = 6000  # examples of a kind in which it only coasts
STILL = 0.3  # pixels a frame


@dataclass(frozen=True)
class Steps:
    """T steps, each from a world to the next."""

    objects: np.ndarray  # (T, O, COLUMNS)
    following: np.ndarray  # (T, O, COLUMNS)
    actions: np.ndarray  # (T, REMEMBERED × A)
    rewards: np.ndarray  # (T)
    ended: np.ndarray  # (T) bool
    last: np.ndarray  # (T) bool: whether the step is its episode's last, for any reason

    def subjects(self, kind: int) -> np.ndarray:
        """Every object of a kind in every step, (N, 2)."""
        return np.argwhere((self.objects[..., PRESENT] > 0) & (self.objects[..., KIND] == kind))

    def before(self, subjects: np.ndarray) -> np.ndarray:
        return self.objects[subjects[:, 0], subjects[:, 1]]

    def after(self, subjects: np.ndarray) -> np.ndarray:
        return self.following[subjects[:, 0], subjects[:, 1]]

    def moves(self, subjects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The subjects that outlast their step, and their displacements (N, 2) in it."""
        after = self.after(subjects)
        survives = after[:, PRESENT] > 0
        return subjects[survives], after[survives, VELOCITY : VELOCITY + 2].astype(float)

    def sampled(self, subjects: np.ndarray) -> np.ndarray:
        """All subjects to which something happens, and a selection of the others."""
        change = abs(self.after(subjects) - self.before(subjects))
        ordinary = np.flatnonzero((change[:, [KIND, PRESENT, VELOCITY, VELOCITY + 1]] < STILL).all(1))
        return np.delete(subjects, np.random.default_rng(0).permutation(ordinary)[MOST_ORDINARY:], axis=0)

    def ask(self, rules: Rules, subjects: np.ndarray, questions: list[Question]) -> np.ndarray:
        """The answers (Q, N)."""
        table = np.array(questions, np.int32).reshape(-1, 3)
        return asked(rules, self.objects, self.actions, np.ascontiguousarray(subjects), table)

    def answers(self, rules: Rules, subjects: np.ndarray, questions: list[Question]) -> Answers:
        return Answers.binned(np.array(questions, np.int32).reshape(-1, 3), self.ask(rules, subjects, questions))
