"""Growing and pruning decision trees by minimum description length (Quinlan and Rivest, 1989)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stove_pl.perception.regions.tracker import MOST_KINDS
from stove_pl.rules.kernels.features import FAR, LAST, term_count
from stove_pl.rules.kernels.splits import best_split, class_cost
from stove_pl.rules.kernels.stepping import COASTING, LEAF, NOTHING, STAYING, STAYS, Rules
from stove_pl.rules.learning.steps import TOUCH, BinnedFeatures, is_gap
from stove_pl.state import VideoSpec

MOST_NODES = 8192  # of all trees together
DEEPEST = 14  # splits from a root to a leaf
MOST_PARTNERS = 4  # kinds that a smooth law can depend on
WORTH_TRYING = 0.6  # of its description length: a split that saves this much is kept if those below it pay the rest
CONTACT = 0.25  # pixels: the threshold on a gap, as far as the examples allow


@dataclass(frozen=True)
class Leaf:
    choice: int = 0  # a motion's regressor, or what a despawn leaves
    mean: float = 0.0
    slope: float = 0.0
    lowest: float = -FAR
    highest: float = FAR
    deviation: float = 0.0


@dataclass(frozen=True)
class Branch:
    feature: np.ndarray
    threshold: float
    below: "Tree"
    above: "Tree"


Tree = Leaf | Branch


@dataclass(frozen=True)
class Node:
    """A node is some examples as one leaf, with their statistics (N, ·). Those of classes are split on first."""

    leaf: Leaf
    cost: float  # of the leaf and of the examples in it
    classes: np.ndarray | None = None
    lines: np.ndarray | None = None


def grow(binned: BinnedFeatures, node: Callable[[np.ndarray], Node]) -> Tree:
    """Grow a tree, in which `node` sums up the examples at some indices."""

    def split(rows: np.ndarray, whole: Node) -> tuple[float, int, int] | None:
        for statistics in (whole.classes, whole.lines):
            if statistics is not None and whole.cost > TOUCH:
                are_classes = statistics is whole.classes
                saved, length, *found = best_split(binned.bins, binned.lengths, statistics, rows, are_classes)
                if saved >= WORTH_TRYING * length and whole.cost > length:
                    return length, found[0], found[1]
        return None

    def subtree(rows: np.ndarray, depth: int) -> tuple[Tree, float]:
        whole = node(rows)
        if depth == DEEPEST or (found := split(rows, whole)) is None:
            return whole.leaf, whole.cost
        length, feature, last = found
        is_below = binned.bins[feature, rows] <= last
        (below, cost_below), (above, cost_above) = (subtree(rows[side], depth + 1) for side in (is_below, ~is_below))
        if length + cost_below + cost_above >= whole.cost:
            return whole.leaf, whole.cost
        if isinstance(below, Leaf) and below == above:
            return below, length + cost_below + cost_above
        values, chosen = binned.values[feature, rows], binned.features[feature]
        threshold = _between(values[is_below].max(), values[~is_below].min(), is_gap(chosen[0]))
        return Branch(chosen, threshold, below, above), length + cost_below + cost_above

    return subtree(np.arange(binned.bins.shape[1]), 0)[0]


def classify(binned: BinnedFeatures, classes: np.ndarray, leaf: Callable[[np.ndarray], Leaf]) -> Tree:
    """Grow a tree that tells the examples' classes (N) apart."""
    distinct, index = np.unique(classes, return_inverse=True)
    one_hot = np.eye(len(distinct))[index]
    return grow(binned, lambda rows: Node(leaf(rows), class_cost(one_hot[rows].sum(0)), classes=one_hot[rows]))


def _between(low: float, high: float, gap: bool) -> float:
    if gap and low < CONTACT < high:
        return CONTACT
    if low <= -FAR or high >= FAR:
        return FAR / 2 if high >= FAR else -FAR / 2
    return (low + high) / 2


class Forest:
    """It holds the rules under construction. At first every object coasts, and nothing else happens."""

    def __init__(self, spec: VideoSpec, partners: np.ndarray) -> None:
        nodes = np.zeros((MOST_NODES, 4), np.int32), np.zeros((MOST_NODES, 6), np.float32)
        roots = np.tile(np.array([COASTING, COASTING, STAYING, STAYING, COASTING, COASTING], np.int32), (MOST_KINDS, 1))
        weights = np.zeros((MOST_KINDS, 2, term_count(spec.actions, len(partners))), np.float32)
        self.rules = Rules(*nodes, roots, NOTHING, NOTHING, -1, weights, partners, 1 / spec.pixel)
        self.size = 0
        for leaf in (Leaf(LAST, slope=1.0), Leaf(), Leaf(STAYS), Leaf()):
            self.add(leaf)

    def add(self, tree: Tree, otherwise: int = NOTHING) -> int:
        """Store a tree, and give its root, or the node `otherwise` if there is no room for it."""
        nodes = [tree]
        for node in nodes:
            if isinstance(node, Branch):
                nodes += [node.below, node.above]
        if self.size + len(nodes) > MOST_NODES:
            return otherwise
        root, child = self.size, self.size + 1
        for index, node in enumerate(nodes, root):
            if isinstance(node, Branch):
                self.rules.nodes[index], self.rules.numbers[index, 0] = (*node.feature, child), node.threshold
                child += 2
            else:
                self.rules.nodes[index] = LEAF, node.choice, 0, 0
                self.rules.numbers[index] = 0, node.mean, node.slope, node.lowest, node.highest, node.deviation
        self.size += len(nodes)
        return root
