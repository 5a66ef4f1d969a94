"""How a kind moves: a model tree (Quinlan, 1992) for each axis, whose leaves are lines in one regressor."""

import numpy as np

from stove_pl.rules.kernels.features import ACTED, AGE, EARLIER, ELASTIC, HALF, LAST, MIRROR, PLACE, SMOOTH, VELOCITY
from stove_pl.rules.kernels.splits import PARAMETER, PRECISION, best_line
from stove_pl.rules.kernels.stepping import COASTING, regressors_of
from stove_pl.rules.learning.steps import STILL, BinnedFeatures, Feature, Steps
from stove_pl.rules.learning.trees import Forest, Leaf, Node, Tree, grow

RIDGE = 1e-2  # the penalty on the squared weights of a smooth law
REWEIGHTINGS = 3  # rounds of iteratively reweighted least squares
SCALE = 0.3  # pixels, of the errors' Cauchy distribution, under which one wrong detection does not buy a rule
EXACTLY = 0.01  # pixels: two displacements this close are the same
MOSTLY = 0.6  # the share of its steps from which a kind counts as coasting, or as moving on the pixel grid
SELDOM = 0.05  # the share of the steps that a smooth law may miss, and still need no tree
REALLY = 0.25  # the share of its moves in which a kind must keep its size
MISS = 0.75  # pixels: an error beyond this is a miss
# The usual lines, as a regressor and a slope. Among equals the first wins, so a regressor that is all zero never does.
# Without an intercept: standing still, going on, bouncing, and the smooth law.
GOING_ON = ((LAST, 0.0), (ACTED, 1.0), (LAST, 1.0), (EARLIER, 1.0))
WITHOUT_INTERCEPT = (*GOING_ON, (LAST, -1.0), (EARLIER, -1.0), (ELASTIC, 1.0), (SMOOTH, 1.0))
# With one: a constant speed, a constant force, stopping at a place, and bouncing there.
WITH_INTERCEPT = ((LAST, 0.0), (LAST, 1.0), (PLACE, -1.0), (MIRROR, -1.0))
NAMING = 0.5  # the cost of choosing a regressor, in parameters
LEEWAY = 0.2  # of their range: how far a leaf's motions may go beyond those that it has seen

Line = tuple[int, float, float]  # a regressor, an intercept and a slope


def heeds_actions(steps: Steps, subjects: np.ndarray, width: int) -> float:
    """Give the evidence, in nats, that the last two actions help to predict a displacement from the one before."""
    subjects, moves = steps.moves(subjects)
    own = np.column_stack([np.ones(len(moves)), steps.before(subjects)[:, VELOCITY : VELOCITY + 2]])
    without, given = (
        np.square(moves - inputs @ np.linalg.lstsq(inputs, moves, rcond=None)[0]).sum() + 0.01 * len(moves)
        for inputs in (own, np.column_stack([own, steps.actions[subjects[:, 0], : 2 * width]]))
    )
    return len(moves) * np.log(without / given)


def really_moves(steps: Steps, subjects: np.ndarray) -> bool:
    """Tell motion from something that passes over a still thing's edge, which changes that one's size too."""
    subjects, moves = steps.moves(subjects)
    moved = subjects[(abs(moves) > STILL).any(1)]
    same_size = (abs(steps.after(moved) - steps.before(moved))[:, HALF:AGE] < STILL).all(1)
    return bool(same_size.sum() > REALLY * len(moved))


def learn_motion(
    forest: Forest, steps: Steps, kind: int, subjects: np.ndarray, features: list[Feature], trees: int
) -> None:
    """Learn the two `trees` of a kind, MOTION or ACTION_MODEL. The steered kind has its smooth law in the second."""
    subjects, moves = steps.moves(subjects)
    plain, terms = regressors_of(forest.rules, steps.objects, steps.actions, subjects)
    plain[:, :, ACTED] *= kind == forest.rules.steered  # for any other it is the last displacement again
    has_velocity = steps.before(subjects)[:, AGE] > 0
    coasts = (abs(moves - plain[:, :, LAST].T) < EXACTLY).all(1)
    smooth = np.zeros_like(moves)
    # Where objects mostly coast, a smooth law would blur their bounces into a force, and foresee false ones.
    if coasts.mean() < MOSTLY and kind != forest.rules.steered:
        forest.rules.weights[kind], smooth = _smooth_law(terms.astype(float), moves, has_velocity)
    which, predicted = (ACTED, plain[:, :, ACTED].T) if kind == forest.rules.steered else (SMOOTH, smooth)
    learned: list[Tree]
    if _is_smooth(moves[has_velocity], predicted[has_velocity]):
        learned = [Leaf(which, 0, 1, *_range(moves[:, axis]), (moves - predicted)[:, axis].std()) for axis in range(2)]
    else:
        binned = steps.binned(forest.rules, subjects, features)
        learned = [_tree(binned, np.column_stack([plain[axis], smooth[:, axis]]), moves[:, axis]) for axis in range(2)]
    forest.rules.roots[kind, trees : trees + 2] = [forest.add(tree, COASTING) for tree in learned]


def _is_smooth(moves: np.ndarray, predicted: np.ndarray) -> bool:
    """Tell whether a smooth law or an action model needs no tree.

    Where detections are noisy, what it seldom misses is taken for wrong ones. A planner would seek out their rules.
    """
    on_grid = (abs(2 * moves - np.round(2 * moves)) < EXACTLY).all(1)
    errors = abs(moves - predicted).max(1)
    if not predicted.any() or on_grid.mean() >= MOSTLY:
        return False
    return bool(np.median(errors) > PRECISION and (errors > MISS).mean() < SELDOM)


def _range(moves: np.ndarray) -> tuple[float, float]:
    leeway = LEEWAY * np.ptp(moves)
    return moves.min() - leeway, moves.max() + leeway


def _smooth_law(terms: np.ndarray, moves: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give ridge regression's weights (2, terms), and its leave-one-out prediction for each example (N, 2).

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


def _tree(binned: BinnedFeatures, regressors: np.ndarray, moves: np.ndarray) -> Tree:
    each = np.stack([regressors, regressors**2, regressors * moves[:, None]], axis=-1).reshape(len(moves), -1)
    statistics = np.column_stack([np.ones(len(moves)), moves, moves**2, each])

    def node(rows: np.ndarray) -> Node:
        """Split off the examples that the best line misses, or else wherever two lines fit better than one."""
        line, errors, cost = _robust_line(statistics[rows], regressors[rows], moves[rows])
        missed = np.eye(3)[(np.sign(errors) * (abs(errors) > MISS)).astype(int)]
        return Node(Leaf(*line, *_range(moves[rows]), errors.std()), cost, missed, statistics[rows])

    return grow(binned, node)


def _robust_line(statistics: np.ndarray, regressors: np.ndarray, moves: np.ndarray) -> tuple[Line, np.ndarray, float]:
    """Choose the cheapest among the usual lines and those of least squares, and give its errors and its cost."""

    def described(which: int, intercept: float, slope: float, parameters: float) -> tuple[Line, np.ndarray, float]:
        errors = moves - intercept - slope * regressors[:, which]
        return (which, intercept, slope), errors, np.log1p((errors / SCALE) ** 2).sum() + PARAMETER * parameters

    lines = [described(which, 0.0, slope, NAMING) for which, slope in WITHOUT_INTERCEPT]
    for which, slope in WITH_INTERCEPT:
        lines.append(described(which, float(np.median(moves - slope * regressors[:, which])), slope, 1))
    trust = np.ones(len(moves))
    for _ in range(REWEIGHTINGS):
        _, which, intercept, slope = best_line(trust @ statistics)
        lines.append(described(which, intercept, slope, 1 + (slope != 0) * (NAMING + (intercept != 0))))
        trust = 1 / (1 + (lines[-1][1] / (2 * SCALE)) ** 2)
        trust /= trust.mean()
    return min(lines, key=lambda line: line[2])
