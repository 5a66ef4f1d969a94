"""Asking all questions of recorded steps at once, for learning. Objects are (T, O, COLUMNS), and actions (T, ·)."""

import numpy as np

from stove_pl.numerics.kernels import compiled
from stove_pl.rules.kernels.measures import answer, new_world
from stove_pl.rules.kernels.motions import SMOOTH, regressor, smooth_terms
from stove_pl.rules.kernels.stepping import Rules, look_ahead, scratch


@compiled()
def asked(
    rules: Rules, objects: np.ndarray, actions: np.ndarray, subjects: np.ndarray, questions: np.ndarray
) -> np.ndarray:
    """The answers (Q, N) about the subjects (N, 2), each a step and an object, to questions (Q, 3)."""
    answers, (terms, moves) = np.empty((len(questions), len(subjects)), np.float32), scratch(rules, objects.shape[1])
    for row, (now, i) in enumerate(subjects):
        world = new_world(objects[now], actions[now], len(rules.roots))
        look_ahead(rules, world, terms, moves)
        for q in range(len(questions)):
            answers[q, row] = answer(world, i, questions[q, 0], questions[q, 1], questions[q, 2])
    return answers


@compiled()
def regressors_of(
    rules: Rules, objects: np.ndarray, actions: np.ndarray, subjects: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The subjects' plain regressors (2, N, SMOOTH), and the terms (N, ·) of their smooth law."""
    terms, moves = scratch(rules, objects.shape[1])
    plain, smooth = np.empty((2, len(subjects), SMOOTH)), np.empty((len(subjects), len(terms)), np.float32)
    for row, (now, i) in enumerate(subjects):
        world = new_world(objects[now], actions[now], len(rules.roots))
        look_ahead(rules, world, terms, moves)
        smooth_terms(world, i, rules.partners, rules.half_side, smooth[row])
        for axis in range(2):
            for which in range(SMOOTH):
                plain[axis, row, which] = regressor(world, i, axis, which)
    return plain, smooth
