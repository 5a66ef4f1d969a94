"""Running rules: one step of a world, and the returns of many plans."""

from typing import NamedTuple

import numpy as np

from stove_pl.numerics.kernels import compiled, without_allocation
from stove_pl.rules.kernels.measures import (
    AGE,
    AHEAD,
    HALF,
    KIND,
    PRESENT,
    REMEMBERED,
    VELOCITY,
    World,
    X,
    answer,
    new_world,
    take_stock,
)
from stove_pl.rules.kernels.motions import SMOOTH, regressor, smooth_terms

# A node's integers. It asks a question and goes to CHILD, or to the node after that if the answer is above THRESHOLD.
FORM, FIRST, SECOND, CHILD = range(4)
LEAF = -1  # the FORM of a leaf. Its FIRST is a motion's regressor, or a kind that appears.
# A node's numbers. An outcome's leaf has the mean reward as its MEAN, and the chance of an end as its SLOPE.
THRESHOLD, MEAN, SLOPE, LOWEST, HIGHEST, DEVIATION = range(6)
OFFSET_OF_BIRTH, HALF_OF_BIRTH = MEAN, LOWEST  # a birth's leaf has these in their place, each x and then y
MOTION, FATE, BIRTH, INTENTION, TREES = 0, 2, 3, 4, 6  # a kind's trees. The first and the last are x and then y.
STAYS, VANISHES = -1, -2  # fates beside becoming another kind. A birth's leaf with STAYS adds nothing.
COASTING, RESTING, STAYING, NOTHING = range(4)  # the first nodes, which serve wherever no tree has been learned
STEP, SPREAD, FATE_LEAF, BIRTH_LEAF = 0, 2, 4, 5  # the columns of `moves`; the first two are x and then y


class Rules(NamedTuple):
    questions: np.ndarray  # (N, 4) integers
    numbers: np.ndarray  # (N, 6)
    roots: np.ndarray  # (K, TREES)
    outcome: int  # the root of the tree for the reward and the end
    value: int  # and of that for the return to come
    steered: int  # the kind that moves first
    weights: np.ndarray  # (K, 2, terms) of the smooth laws
    partners: np.ndarray  # the kinds that those depend on
    half_side: float  # of the frame


@without_allocation
def leaf_of(rules: Rules, node: int, world: World, i: int) -> int:
    questions = rules.questions
    while questions[node, FORM] != LEAF:
        said = answer(world, i, questions[node, FORM], questions[node, FIRST], questions[node, SECOND])
        node = questions[node, CHILD] + (said > rules.numbers[node, THRESHOLD])
    return node


@without_allocation
def _move(rules: Rules, world: World, i: int, trees: int, terms: np.ndarray, moves: np.ndarray) -> None:
    """Write the displacement of object i and its deviation, both x and y, into its row of `moves`."""
    kind, has_terms = int(world.objects[i, KIND]), False
    for axis in range(2):
        leaf = leaf_of(rules, rules.roots[kind, trees + axis], world, i)
        which, value = rules.questions[leaf, FIRST], 0.0
        if which == SMOOTH:
            if not has_terms:
                smooth_terms(world, i, rules.partners, rules.half_side, terms)
                has_terms = True
            for term in range(len(terms)):
                value += rules.weights[kind, axis, term] * terms[term]
        elif rules.numbers[leaf, SLOPE] != 0:
            value = regressor(world, i, axis, which)
        move = rules.numbers[leaf, MEAN] + rules.numbers[leaf, SLOPE] * value
        moves[i, STEP + axis] = min(max(move, rules.numbers[leaf, LOWEST]), rules.numbers[leaf, HIGHEST])
        moves[i, SPREAD + axis] = rules.numbers[leaf, DEVIATION]


@without_allocation
def look_ahead(rules: Rules, world: World, terms: np.ndarray, moves: np.ndarray) -> None:
    """The steered kind looks ahead by its intention, and all others along their velocities."""
    take_stock(world)
    if rules.steered < 0:
        return
    for member in range(world.counts[rules.steered]):
        _move(rules, world, world.members[rules.steered, member], INTENTION, terms, moves)
    for member in range(world.counts[rules.steered]):
        i = world.members[rules.steered, member]
        for axis in range(2):
            world.objects[i, AHEAD + axis] = world.objects[i, X + axis] + moves[i, STEP + axis]


@without_allocation
def step(rules: Rules, world: World, terms: np.ndarray, moves: np.ndarray) -> tuple[float, float]:
    """Change the world in place, and give the mean reward and the chance of an end."""
    objects = world.objects
    look_ahead(rules, world, terms, moves)
    outcome = leaf_of(rules, rules.outcome, world, 0)
    for kind in range(len(world.counts)):
        for member in range(_acting(rules, world, kind)):
            i = world.members[kind, member]
            _move(rules, world, i, MOTION, terms, moves)
            moves[i, FATE_LEAF] = leaf_of(rules, rules.roots[kind, FATE], world, i)
            moves[i, BIRTH_LEAF] = leaf_of(rules, rules.roots[kind, BIRTH], world, i)
    for kind in range(len(world.counts)):  # before any vanishes, so that no slot passes straight to another object
        for member in range(_acting(rules, world, kind)):
            i = world.members[kind, member]
            if rules.questions[int(moves[i, BIRTH_LEAF]), FIRST] != STAYS:
                _give_birth(rules, objects, i, int(moves[i, BIRTH_LEAF]))
    for kind in range(len(world.counts)):
        for member in range(_acting(rules, world, kind)):
            i = world.members[kind, member]
            for axis in range(2):
                _advance(objects, i, axis, moves[i, STEP + axis])
            objects[i, AGE] = min(objects[i, AGE] + 1, REMEMBERED)
            fate = rules.questions[int(moves[i, FATE_LEAF]), FIRST]
            if fate == VANISHES:
                objects[i, PRESENT] = 0
            elif fate != STAYS:
                objects[i, KIND] = fate
    return rules.numbers[outcome, MEAN], rules.numbers[outcome, SLOPE]


@without_allocation
def _acting(rules: Rules, world: World, kind: int) -> int:
    """How many members of a kind there are to step: none, if it is scenery."""
    is_scenery = rules.roots[kind, MOTION] == RESTING and rules.roots[kind, FATE] == rules.roots[kind, BIRTH] == STAYING
    return 0 if is_scenery else world.counts[kind]


@without_allocation
def _advance(objects: np.ndarray, i: int, axis: int, move: float) -> None:
    for column in range(AHEAD - 2 + axis, VELOCITY + 1, -2):
        objects[i, column] = objects[i, column - 2] if objects[i, AGE] else move
    objects[i, VELOCITY + axis] = move
    objects[i, X + axis] += move


@without_allocation
def _give_birth(rules: Rules, objects: np.ndarray, parent: int, leaf: int) -> None:
    """In the last empty slot, if there is one."""
    for i in range(len(objects) - 1, -1, -1):
        if not objects[i, PRESENT]:
            for column in range(objects.shape[1]):
                objects[i, column] = 0
            objects[i, KIND], objects[i, PRESENT] = rules.questions[leaf, FIRST], 1
            for axis in range(2):
                objects[i, X + axis] = objects[parent, AHEAD + axis] + rules.numbers[leaf, OFFSET_OF_BIRTH + axis]
                objects[i, HALF + axis] = rules.numbers[leaf, HALF_OF_BIRTH + axis]
            return


@compiled()
def scratch(rules: Rules, objects: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for the smooth terms, and for each object's displacement, its deviations, its fate and its offspring."""
    return np.zeros(rules.weights.shape[2], np.float32), np.zeros((objects, 6), np.float32)


@compiled()
def step_all(rules: Rules, objects: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For B worlds: the next objects, their deviations (B, O, 2), and the reward and the chance of an end (B, 2)."""
    following, outcomes = np.empty_like(objects), np.empty((len(objects), 2), np.float32)
    deviations = np.zeros((*objects.shape[:2], 2), np.float32)
    for b in range(len(objects)):
        world, (terms, moves) = new_world(objects[b], actions[b], len(rules.roots)), scratch(rules, objects.shape[1])
        outcomes[b, 0], outcomes[b, 1] = step(rules, world, terms, moves)
        following[b], deviations[b] = world.objects, moves[:, SPREAD : SPREAD + 2]
    return following, deviations, outcomes


@compiled(fastmath=True)
def returns(rules: Rules, objects: np.ndarray, actions: np.ndarray, plans: np.ndarray, discount: float) -> np.ndarray:
    """Of plans (P, steps, A) in one world, with the value of where they end."""
    totals, width = np.zeros(len(plans), np.float32), plans.shape[2]
    world, (terms, moves) = new_world(objects, actions, len(rules.roots)), scratch(rules, len(objects))
    for plan in range(len(plans)):
        world.objects[:] = objects
        world.actions[:] = actions
        weight = 1.0
        for now in range(plans.shape[1]):
            for index in range(width):
                world.actions[index] = plans[plan, now, index]
            reward, ends = step(rules, world, terms, moves)
            totals[plan] += weight * reward
            weight *= discount * (1 - ends)
            if weight < 1e-3:
                break
            for index in range(len(actions) - 1, width - 1, -1):
                world.actions[index] = world.actions[index - width]
        take_stock(world)
        totals[plan] += weight * rules.numbers[leaf_of(rules, rules.value, world, 0), MEAN]
    return totals
