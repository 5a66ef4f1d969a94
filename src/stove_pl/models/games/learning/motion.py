"""How a kind moves: a tree for each axis, whose leaves are lines in one regressor."""

import numpy as np

from stove_pl.kernels.games.examples import regressors_of
from stove_pl.kernels.games.measures import AGE, VELOCITY
from stove_pl.kernels.games.splits import PARAMETER, best_line
from stove_pl.models.games.learning.questions import Answers, Question
from stove_pl.models.games.learning.steps import Steps
from stove_pl.models.games.learning.trees import COASTING, Forest, Leaf, Tree, grow

RIDGE, REWEIGHTINGS = 1e-2, 3
SCALE = 0.3  # pixels, of the errors' Cauchy distribution, under which one wrong detection does not buy a rule
LEEWAY = 0.2  # of their range: how far a leaf's motions may go beyond those that it has seen


def control(steps: Steps, subjects: np.ndarray, width: int) -> float:
    """The evidence, in nats, that the last two actions help to predict a displacement from the one before."""
    subjects, moves = steps.moves(subjects)
    own = np.column_stack([np.ones(len(moves)), steps.before(subjects)[:, VELOCITY : VELOCITY + 2]])
    without, given = (
        np.square(moves - inputs @ np.linalg.lstsq(inputs, moves, rcond=None)[0]).sum() + 0.01 * len(moves)
        for inputs in (own, np.column_stack([own, steps.actions[subjects[:, 0], : 2 * width]]))
    )
    return len(moves) * np.log(without / given)


def learn_motion(forest: Forest, steps: Steps, kind: int, subjects: np.ndarray, questions: list[Question]) -> None:
    subjects, moves = steps.moves(subjects)
    answers = steps.answers(forest.rules, subjects, questions)
    plain, terms = regressors_of(forest.rules, steps.objects, steps.actions, subjects)
    has_velocity = steps.before(subjects)[:, AGE] > 0
    forest.rules.weights[kind], smooth = _smooth_law(terms.astype(float), moves, has_velocity)
    for axis in range(2):
        tree = _tree(answers, np.column_stack([plain[axis], smooth[:, axis]]), moves[:, axis])
        forest.rules.roots[kind, axis] = forest.add(tree, COASTING)


def _smooth_law(terms: np.ndarray, moves: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ridge regression's weights (2, terms), and what it predicts for each example (N, 2) when that one is left out.

    Examples count by their Cauchy weights, so that bounces and wrong detections do not bend the law. With the
    leverage h of an example, its error when left out is its error over 1 - h.
    """
    trust = used[:, None].astype(float)
    for _ in range(REWEIGHTINGS):
        weighted = terms * trust
        inverse = np.linalg.inv(weighted.T @ terms + RIDGE * np.eye(terms.shape[1]))
        weights = inverse @ (weighted.T @ moves)
        errors = moves - terms @ weights
        trust = used[:, None] / (1 + np.square(errors / (2 * SCALE)).sum(1, keepdims=True))
    leverage = ((weighted @ inverse) * terms).sum(1, keepdims=True)
    return weights.T, moves - errors / (1 - leverage).clip(min=1e-3)


def _tree(answers: Answers, regressors: np.ndarray, moves: np.ndarray) -> Tree:
    each = np.stack([regressors, regressors**2, regressors * moves[:, None]], axis=-1).reshape(len(moves), -1)
    statistics = np.column_stack([np.ones(len(moves)), moves, moves**2, each])

    def leaf(rows: np.ndarray) -> tuple[Leaf, float]:
        _, which, intercept, slope = best_line(statistics[rows].sum(0))
        errors = moves[rows] - intercept - slope * regressors[rows, which]
        cost = np.log1p((errors / SCALE) ** 2).sum() + PARAMETER * ((intercept != 0) + (slope != 0))
        lowest, highest = moves[rows].min(), moves[rows].max()
        leeway = LEEWAY * (highest - lowest)
        return Leaf(which, intercept, slope, lowest - leeway, highest + leeway, errors.std()), cost

    return grow(answers, statistics, leaf, classes=False)
