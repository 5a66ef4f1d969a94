"""The trees for spawns and despawns: when objects appear, vanish or change their kind."""

import numpy as np

from stove_pl.rules.kernels.features import AGE, AHEAD, HALF, KIND, OWN, PRESENT, VELOCITY, X
from stove_pl.rules.kernels.stepping import BIRTH, DESPAWN, STAYING, STAYS, VANISHES
from stove_pl.rules.learning.steps import Feature, Steps
from stove_pl.rules.learning.trees import Forest, Leaf, Tree, classify

FLICKERING = 0.1  # a kind flickers if more than this share of its objects vanish in a step
BY_CHANCE = 10  # objects, which may vanish beyond that share
FEWEST_BIRTHS = 3  # from which a rule is learned
SAME_PLACE = 2.0  # pixels


def flickers(steps: Steps, subjects: np.ndarray) -> bool:
    """Tell whether a kind comes and goes too quickly to be followed, as a gauge or a sparkle does.

    A shot is short-lived too, but flies straight until it vanishes.
    """
    last = steps.before(subjects)[steps.after(subjects)[:, PRESENT] == 0]
    impulse = abs(last[:, VELOCITY : VELOCITY + 2] - last[:, VELOCITY + 2 : VELOCITY + 4]).max(1)
    flew = (last[:, AGE] >= 2) & (impulse < SAME_PLACE / 2)
    return bool(np.count_nonzero(~flew) > FLICKERING * len(subjects) + BY_CHANCE)


def learn_despawns(forest: Forest, steps: Steps, kind: int, subjects: np.ndarray, features: list[Feature]) -> None:
    subjects = np.delete(subjects, _merging(steps, subjects), axis=0)
    after = steps.after(subjects)
    becomes = after[:, KIND].astype(int)
    despawns = np.select([after[:, PRESENT] == 0, becomes == kind], [VANISHES, STAYS], becomes)

    def commonest(rows: np.ndarray) -> Leaf:
        distinct, counts = np.unique(despawns[rows], return_counts=True)
        return Leaf(distinct[counts.argmax()])

    if (despawns != STAYS).any():
        tree = classify(steps.binned(forest.rules, subjects, features), despawns, commonest)
        forest.rules.roots[kind, DESPAWN] = forest.add(tree, STAYING)


def _merging(steps: Steps, subjects: np.ndarray) -> np.ndarray:
    """Find the subjects that only seem to vanish, since a new or resized region of their kind takes their place."""
    gone = np.flatnonzero(steps.after(subjects)[:, PRESENT] == 0)
    own = steps.before(subjects[gone])[:, None]
    before, after = steps.objects[subjects[gone, 0]], steps.following[subjects[gone, 0]]
    overlaps = (abs(after[..., X:HALF] - own[..., X:HALF]) < after[..., HALF:AGE] + own[..., HALF:AGE]).all(-1)
    resized = (abs(after - before)[..., HALF:AGE] > SAME_PLACE / 4).any(-1)
    return gone[(overlaps & resized & (after[..., PRESENT] > 0) & (after[..., KIND] == own[..., KIND])).any(1)]


def learn_births(forest: Forest, steps: Steps, kind: int, parents: list[int], features: list[Feature]) -> None:
    """If most objects of a kind appear at one offset from an object of another, learn when that one gives birth."""
    is_new = steps.following[..., PRESENT] > steps.objects[..., PRESENT]
    born = np.argwhere(is_new & (steps.following[..., KIND] == kind))
    if len(born) < FEWEST_BIRTHS:
        return
    for parent in parents:
        is_free = parent != kind and forest.rules.roots[parent, BIRTH] == STAYING
        if is_free and (tree := _births(forest, steps, born, parent, features)) is not None:
            forest.rules.roots[parent, BIRTH] = forest.add(tree, STAYING)
            return


def _births(forest: Forest, steps: Steps, born: np.ndarray, parent: int, features: list[Feature]) -> Tree | None:
    others = steps.objects[born[:, 0]]
    child, index = np.nonzero((others[..., PRESENT] > 0) & (others[..., KIND] == parent))
    if len(child) < FEWEST_BIRTHS:
        return None
    suspects = np.column_stack([born[child, 0], index])
    newborn = steps.after(born[child])
    offsets = newborn[:, X:HALF] - steps.evaluate(forest.rules, suspects, [(OWN, AHEAD, 0), (OWN, AHEAD + 1, 0)]).T
    offset = np.median(offsets, axis=0)
    fits = (abs(offsets - offset) < SAME_PLACE).all(1)
    if 2 * fits.sum() <= len(born):
        return None
    gave = np.zeros(steps.objects.shape[:2], bool)
    gave[suspects[fits, 0], suspects[fits, 1]] = True
    subjects = steps.subjects(parent)
    gives = gave[subjects[:, 0], subjects[:, 1]]
    birth = Leaf(int(newborn[0, KIND]), *offset, *np.median(newborn[:, HALF:AGE], axis=0))
    binned = steps.binned(forest.rules, subjects, features)
    return classify(binned, gives, lambda rows: birth if gives[rows].mean() > 0.5 else Leaf(STAYS))
