"""Running the trees: one step of a game, the returns of many plans, and the features of recorded steps."""

from typing import NamedTuple

import numpy as np

from stove_pl.numerics.kernels import Array, compiled, without_allocation
from stove_pl.rules.kernels import features
from stove_pl.rules.kernels.features import AGE, AHEAD, HALF, KIND, PRESENT, REMEMBERED, SMOOTH, VELOCITY, GameState, X

# A node's integers. It evaluates a feature and goes to CHILD, or to the node after that if it is above THRESHOLD.
FORM, FIRST, SECOND, CHILD = range(4)
LEAF = -1  # the FORM of a leaf. Its FIRST is a motion's regressor, or a kind that appears.
# A node's numbers. An outcome's leaf has the mean reward as its MEAN, and the chance of an end as its SLOPE.
THRESHOLD, MEAN, SLOPE, LOWEST, HIGHEST, DEVIATION = range(6)
OFFSET_OF_BIRTH, HALF_OF_BIRTH = MEAN, LOWEST  # a birth's leaf has these in their place, each x and then y
MOTION, DESPAWN, BIRTH, ACTION_MODEL, TREES = 0, 2, 3, 4, 6  # a kind's trees. The first and the last are x and then y.
STAYS, VANISHES = -1, -2  # despawns beside becoming another kind. A birth's leaf with STAYS adds nothing.
COASTING, RESTING, STAYING, NOTHING = range(4)  # the first nodes, which serve wherever no tree has been learned
STEP, SPREAD, DESPAWN_LEAF, BIRTH_LEAF = 0, 2, 4, 5  # the columns of `moves`; the first two are x and then y
NEGLIGIBLE = 1e-3  # the weight of a plan's next reward, below which the rest of it is not run


class Rules(NamedTuple):
    nodes: Array  # (N, 4) integers
    numbers: Array  # (N, 6)
    roots: Array  # (K, TREES)
    outcome: int  # the root of the tree for the reward and the end
    value: int  # and of that for the return to come
    steered: int  # the kind that moves first
    weights: Array  # (K, 2, terms) of the smooth laws
    partners: Array  # the kinds that those depend on
    half_side: float  # of the frame


@without_allocation
def leaf_of(rules: Rules, node: int, game: GameState, i: int) -> int:
    nodes = rules.nodes
    while nodes[node, FORM] != LEAF:
        value = features.evaluate(game, i, nodes[node, FORM], nodes[node, FIRST], nodes[node, SECOND])
        node = nodes[node, CHILD] + (value > rules.numbers[node, THRESHOLD])
    return node


@without_allocation
def _move(rules: Rules, game: GameState, i: int, trees: int, terms: Array, moves: Array) -> None:
    """Write the displacement of object i and its deviation, both x and y, into its row of `moves`."""
    kind, has_terms = int(game.objects[i, KIND]), False
    for axis in range(2):
        leaf = leaf_of(rules, rules.roots[kind, trees + axis], game, i)
        which, value = rules.nodes[leaf, FIRST], 0.0
        if which == SMOOTH:
            if not has_terms:
                features.smooth_terms(game, i, rules.partners, rules.half_side, terms)
                has_terms = True
            for term in range(len(terms)):
                value += rules.weights[kind, axis, term] * terms[term]
        elif rules.numbers[leaf, SLOPE] != 0:
            value = features.regressor(game, i, axis, which)
        move = rules.numbers[leaf, MEAN] + rules.numbers[leaf, SLOPE] * value
        moves[i, STEP + axis] = min(max(move, rules.numbers[leaf, LOWEST]), rules.numbers[leaf, HIGHEST])
        moves[i, SPREAD + axis] = rules.numbers[leaf, DEVIATION]


@without_allocation
def look_ahead(rules: Rules, game: GameState, terms: Array, moves: Array) -> None:
    """Move the steered kind ahead by its action model, and all others along their velocities."""
    features.take_stock(game)
    if rules.steered < 0:
        return
    for member in range(game.counts[rules.steered]):
        _move(rules, game, game.members[rules.steered, member], ACTION_MODEL, terms, moves)
    for member in range(game.counts[rules.steered]):
        i = game.members[rules.steered, member]
        for axis in range(2):
            game.objects[i, AHEAD + axis] = game.objects[i, X + axis] + moves[i, STEP + axis]


@without_allocation
def step(rules: Rules, game: GameState, terms: Array, moves: Array) -> tuple[float, float]:
    """Change the game in place, and give the mean reward and the chance of an end."""
    objects = game.objects
    look_ahead(rules, game, terms, moves)
    outcome = leaf_of(rules, rules.outcome, game, 0)
    for kind in range(len(game.counts)):
        for member in range(_acting(rules, game, kind)):
            i = game.members[kind, member]
            _move(rules, game, i, MOTION, terms, moves)
            moves[i, DESPAWN_LEAF] = leaf_of(rules, rules.roots[kind, DESPAWN], game, i)
            moves[i, BIRTH_LEAF] = leaf_of(rules, rules.roots[kind, BIRTH], game, i)
    for kind in range(len(game.counts)):  # before any vanishes, so that no slot passes straight to another object
        for member in range(_acting(rules, game, kind)):
            i = game.members[kind, member]
            if rules.nodes[int(moves[i, BIRTH_LEAF]), FIRST] != STAYS:
                _give_birth(rules, objects, i, int(moves[i, BIRTH_LEAF]))
    for kind in range(len(game.counts)):
        for member in range(_acting(rules, game, kind)):
            i = game.members[kind, member]
            for axis in range(2):
                _advance(objects, i, axis, moves[i, STEP + axis])
            objects[i, AGE] = min(objects[i, AGE] + 1, REMEMBERED)
            despawn = rules.nodes[int(moves[i, DESPAWN_LEAF]), FIRST]
            if despawn == VANISHES:
                objects[i, PRESENT] = 0
            elif despawn != STAYS:
                objects[i, KIND] = despawn
    return rules.numbers[outcome, MEAN], rules.numbers[outcome, SLOPE]


@without_allocation
def _acting(rules: Rules, game: GameState, kind: int) -> int:
    """Count the members of a kind that there are to step. Scenery has none."""
    roots = rules.roots
    is_scenery = roots[kind, MOTION] == RESTING and roots[kind, DESPAWN] == roots[kind, BIRTH] == STAYING
    return 0 if is_scenery else game.counts[kind]


@without_allocation
def _advance(objects: Array, i: int, axis: int, move: float) -> None:
    for column in range(AHEAD - 2 + axis, VELOCITY + 1, -2):
        objects[i, column] = objects[i, column - 2] if objects[i, AGE] else move
    objects[i, VELOCITY + axis] = move
    objects[i, X + axis] += move


@without_allocation
def _give_birth(rules: Rules, objects: Array, parent: int, leaf: int) -> None:
    """Spawn an object in the last empty slot, if there is one."""
    for i in range(len(objects) - 1, -1, -1):
        if not objects[i, PRESENT]:
            for column in range(objects.shape[1]):
                objects[i, column] = 0
            objects[i, KIND], objects[i, PRESENT] = rules.nodes[leaf, FIRST], 1
            for axis in range(2):
                objects[i, X + axis] = objects[parent, AHEAD + axis] + rules.numbers[leaf, OFFSET_OF_BIRTH + axis]
                objects[i, HALF + axis] = rules.numbers[leaf, HALF_OF_BIRTH + axis]
            return


@compiled()
def scratch(rules: Rules, objects: int) -> tuple[Array, Array]:
    """Make room for the smooth terms, and for each object's displacement, deviations, despawn and spawn."""
    return np.zeros(rules.weights.shape[2], np.float32), np.zeros((objects, 6), np.float32)


@compiled()
def step_all(rules: Rules, objects: Array, actions: Array) -> tuple[Array, Array, Array]:
    """Step B games. Give the objects, their deviations (B, O, 2), and the reward and the chance of an end (B, 2)."""
    following, outcomes = np.empty_like(objects), np.empty((len(objects), 2), np.float32)
    deviations = np.zeros((*objects.shape[:2], 2), np.float32)
    for b in range(len(objects)):
        game = features.new_game(objects[b], actions[b], len(rules.roots))
        terms, moves = scratch(rules, objects.shape[1])
        outcomes[b, 0], outcomes[b, 1] = step(rules, game, terms, moves)
        following[b], deviations[b] = game.objects, moves[:, SPREAD : SPREAD + 2]
    return following, deviations, outcomes


@compiled(fastmath=True)
def returns(rules: Rules, objects: Array, actions: Array, plans: Array, discount: float) -> Array:
    """Give the returns of plans (P, steps, A) in one game, with the value of where they end.

    After a loss, a game puts its objects back in ways that no rule foresees. The scene that is imagined instead was
    never valued, so it must not make up for the loss.
    """
    totals, width = np.zeros(len(plans), np.float32), plans.shape[2]
    game = features.new_game(objects, actions, len(rules.roots))
    terms, moves = scratch(rules, len(objects))
    for plan in range(len(plans)):
        game.objects[:] = objects
        game.actions[:] = actions
        weight, ceiling = 1.0, 1e30
        for now in range(plans.shape[1]):
            for index in range(width):
                game.actions[index] = plans[plan, now, index]
            reward, ends = step(rules, game, terms, moves)
            totals[plan] += weight * reward
            ceiling = 0.0 if reward < 0 else ceiling
            weight *= discount * (1 - ends)
            if weight < NEGLIGIBLE:
                break
            for index in range(len(actions) - 1, width - 1, -1):
                game.actions[index] = game.actions[index - width]
        features.take_stock(game)
        totals[plan] += weight * min(rules.numbers[leaf_of(rules, rules.value, game, 0), MEAN], ceiling)
    return totals


@compiled()
def evaluate_all(rules: Rules, objects: Array, actions: Array, subjects: Array, nodes: Array) -> Array:
    """Give the values (Q, N) of features (Q, 3) for the subjects (N, 2), each of which is a step and an object."""
    values = np.empty((len(nodes), len(subjects)), np.float32)
    terms, moves = scratch(rules, objects.shape[1])
    for row, (now, i) in enumerate(subjects):
        game = features.new_game(objects[now], actions[now], len(rules.roots))
        look_ahead(rules, game, terms, moves)
        for q in range(len(nodes)):
            values[q, row] = features.evaluate(game, i, nodes[q, 0], nodes[q, 1], nodes[q, 2])
    return values


@compiled()
def regressors_of(rules: Rules, objects: Array, actions: Array, subjects: Array) -> tuple[Array, Array]:
    """Give the subjects' plain regressors (2, N, SMOOTH), and the terms (N, ·) of their smooth law."""
    terms, moves = scratch(rules, objects.shape[1])
    plain, smooth = np.empty((2, len(subjects), SMOOTH)), np.empty((len(subjects), len(terms)), np.float32)
    for row, (now, i) in enumerate(subjects):
        game = features.new_game(objects[now], actions[now], len(rules.roots))
        look_ahead(rules, game, terms, moves)
        features.smooth_terms(game, i, rules.partners, rules.half_side, smooth[row])
        for axis in range(2):
            for which in range(SMOOTH):
                plain[axis, row, which] = features.regressor(game, i, axis, which)
    return plain, smooth
