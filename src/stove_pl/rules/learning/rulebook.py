"""Learning all rules from recorded steps, among them the trees for the reward, the end and the value."""

import numpy as np

from stove_pl.rules.kernels.features import KIND, PRESENT
from stove_pl.rules.kernels.splits import PARAMETER
from stove_pl.rules.kernels.stepping import ACTION_MODEL, DESPAWN, MOTION, RESTING, VANISHES, Rules
from stove_pl.rules.learning.events import flickers, learn_births, learn_despawns
from stove_pl.rules.learning.motion import heeds_actions, learn_motion, really_moves
from stove_pl.rules.learning.steps import Feature, Steps, object_features, scene_features
from stove_pl.rules.learning.trees import MOST_PARTNERS, Forest, Leaf, Node, Tree, classify, grow
from stove_pl.state import VideoSpec

CLASSES = 12  # rewards that take more values are sorted by so many quantiles, and so many equal ranges
DISCOUNT = 0.97  # of the return, for each step
APART = 16  # steps between two examples of a return, so that they are nearly independent
MOST_UNKNOWN = 0.1  # the weight of the steps that an example's return lacks, because its episode was cut
FEWEST_RETURNS = 10  # examples, from which a value is learned


def learn_rules(steps: Steps, spec: VideoSpec) -> Rules:
    """Learn all trees. The kind that heeds the actions most is steered, and the others see its action model."""
    seen = np.unique(steps.objects[..., KIND][steps.objects[..., PRESENT] > 0]).astype(int).tolist()
    subjects = {kind: steps.subjects(kind) for kind in seen}
    ignored = [kind for kind in seen if flickers(steps, subjects[kind])]
    kinds = [kind for kind in seen if kind not in ignored]
    examples = {kind: steps.sampled(subjects[kind]) for kind in kinds}
    moving = [kind for kind in kinds if really_moves(steps, examples[kind])]
    moving.sort(key=lambda kind: -heeds_actions(steps, examples[kind], spec.actions))

    forest = Forest(spec, np.array(moving[:MOST_PARTNERS], np.int32))
    features = object_features(kinds, spec.actions)
    forest.rules.roots[ignored, DESPAWN] = forest.add(Leaf(VANISHES))
    forest.rules.roots[[kind for kind in kinds if kind not in moving], :DESPAWN] = RESTING
    if moving:
        learn_motion(forest, steps, moving[0], examples[moving[0]], object_features([], spec.actions), ACTION_MODEL)
        forest.rules = forest.rules._replace(steered=moving[0])
    for kind in moving:
        learn_motion(forest, steps, kind, examples[kind], features, MOTION)
    for kind in kinds:
        learn_despawns(forest, steps, kind, examples[kind], features)
        learn_births(forest, steps, kind, list(dict.fromkeys([*moving, *kinds])), features)
    outcome = forest.add(outcome_tree(forest.rules, steps, scene_features(kinds, moving, spec.actions)))
    value = forest.add(value_tree(forest.rules, steps, scene_features(kinds, moving, 0)))
    return forest.rules._replace(outcome=outcome, value=value)


def outcome_tree(rules: Rules, steps: Steps, features: list[Feature]) -> Tree:
    binned = steps.binned(rules, _scenes(np.arange(len(steps.rewards))), features)

    def leaf(rows: np.ndarray) -> Leaf:
        return Leaf(mean=steps.rewards[rows].mean(), slope=steps.ended[rows].mean())

    return classify(binned, 2 * _classes(steps.rewards) + steps.ended, leaf)


def value_tree(rules: Rules, steps: Steps, features: list[Feature]) -> Tree:
    """Regress the Monte Carlo return G_t = r_t + DISCOUNT G_t+1 that the agent got after its first quarter of steps."""
    count = len(steps.rewards)
    returns, unknown = np.zeros(count + 1), np.ones(count + 1)
    for now in reversed(range(count)):
        returns[now] = steps.rewards[now] + (0 if steps.last[now] else DISCOUNT * returns[now + 1])
        unknown[now] = DISCOUNT * (not steps.ended[now] if steps.last[now] else unknown[now + 1])
    times = np.arange(count // 4, count, APART)
    times = times[unknown[times] < MOST_UNKNOWN]
    if len(times) < FEWEST_RETURNS or returns[times].std() < 1e-9:
        return Leaf()
    scaled = returns[times] / returns[times].std()

    def node(rows: np.ndarray) -> Node:
        cost = len(rows) * scaled[rows].var() + PARAMETER
        return Node(Leaf(mean=returns[times[rows]].mean()), cost, lines=scaled[rows, None] ** np.arange(3))

    binned = steps.binned(rules._replace(steered=-1), _scenes(times), features)  # a value is of no action
    return grow(binned, node)


def _scenes(times: np.ndarray) -> np.ndarray:
    return np.column_stack([times, np.zeros_like(times)])


def _classes(values: np.ndarray) -> np.ndarray:
    distinct, classes = np.unique(values, return_inverse=True)
    if len(distinct) <= CLASSES:
        return classes
    evenly = np.linspace(0, 1, CLASSES + 1)[1:-1]
    return np.searchsorted(np.union1d(np.quantile(values, evenly), distinct[0] + np.ptp(distinct) * evenly), values)
