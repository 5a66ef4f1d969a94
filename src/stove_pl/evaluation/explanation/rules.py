"""A game's rules in words, in the frame's pixels."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from stove_pl.evaluation.explanation.words import hex_colour
from stove_pl.rules.kernels import features, stepping

AXES = {features.X: "last {}", features.AHEAD: "{}", features.VELOCITY: "v{}", features.VELOCITY + 2: "earlier v{}"}
COLUMNS = {
    features.AGE: "age",
    features.SPEED: "speed",
    **{first + axis: name.format("xy"[axis]) for first, name in AXES.items() for axis in range(2)},
}
RELATIONS = ("gap", "round gap", "gap in x", "gap in y", "offset in x", "offset in y", "other's vx", "other's vy")
EVENTS = ("vanishes", "becomes", "a #")  # how the leaves begin that a summary names
MOST_KINDS = 9  # in a summary
MOST_CONDITIONS = 2  # of one rule in a summary
REGRESSORS = ("v", "earlier v", "mean v", "place", "(2 place + v)", "v after a collision", "action model", "smooth law")


def described_rules(model: Any) -> dict[str, list[str]]:
    """Give the lines of each tree that has been learned, by its title. A kind goes by its colour."""
    rules, tracker = model.dynamics.rules, model.tracker
    names = [hex_colour(colour) for colour in tracker.drawing.palette[: int(tracker.kinds)].tolist()]

    def motion(node: int) -> str:
        intercept, slope = rules.numbers[node, [stepping.MEAN, stepping.SLOPE]].round(2)
        terms = [f"{intercept:g}" * bool(intercept), f"{slope:g} × {REGRESSORS[choice(node)]}" * bool(slope)]
        return " + ".join(filter(None, terms)) or "0"

    def choice(node: int) -> int:
        return int(rules.nodes[node, stepping.FIRST])

    def despawn(node: int) -> str:
        chosen = choice(node)
        return {stepping.STAYS: "stays", stepping.VANISHES: "vanishes"}.get(chosen) or f"becomes {names[chosen]}"

    def birth(node: int) -> str:
        return "nothing" if choice(node) == stepping.STAYS else f"a {names[choice(node)]} appears"

    def outcome(node: int) -> str:
        reward, end = rules.numbers[node, [stepping.MEAN, stepping.SLOPE]]
        return f"reward {reward:.3g}" + f", and the end with a chance of {end:.0%}" * bool(end)

    leaves = {"moves in x by": motion, "moves in y by": motion, "vanishes or changes": despawn, "gives birth": birth}
    leaves |= {"intends in x": motion, "intends in y": motion}
    trees: dict[str, tuple[int, Callable[[int], str]]] = {"Outcome": (rules.outcome, outcome)}
    for kind, name in enumerate(names):
        for (title, leaf), root in zip(leaves.items(), rules.roots[kind], strict=True):
            trees[f"{name}{' (steered)' * (kind == rules.steered)} {title}"] = root, leaf
    trees["Value"] = rules.value, lambda node: f"{rules.numbers[node, stepping.MEAN]:.3g}"
    describe = partial(_feature, names, model.spec.actions)
    learned = {title: tree for title, tree in trees.items() if tree[0] > stepping.NOTHING}
    return {title: _lines(rules, root, leaf, describe) for title, (root, leaf) in learned.items()}


def summary(rules: dict[str, list[str]]) -> list[str]:
    """Sum up the trees of `described_rules` in at most a dozen lines."""
    kinds: dict[str, list[str]] = {}
    for title, lines in rules.items():
        if (name := title.split(" ")[0]).startswith("#"):
            said = kinds.setdefault(name, [])
            said += ["is steered"] * ("(steered)" in title) + ["moves"] * (" moves " in title and lines != ["0"])
            said += [_rule(leaf, conditions) for leaf, conditions in _leaves(lines) if leaf.startswith(EVENTS)][:1]
    lines = [f"{name} {'; '.join(dict.fromkeys(said))}." for name, said in kinds.items() if said][:MOST_KINDS]
    outcomes = sorted(_leaves(rules.get("Outcome", [])), key=_by_reward)
    extremes = dict.fromkeys(_rule(*leaf) for leaf in (*outcomes[-1:], *outcomes[:1]))
    lines += [f"{rule.capitalize()}." for rule in extremes] or ["No reward has a rule yet."]
    return [*lines, f"All {len(rules)} trees are in the run's rules.txt, and in the JSON."]


def _by_reward(outcome: tuple[str, list[str]]) -> tuple[float, int]:
    """Order the leaves of outcomes by their reward, and then from many conditions to few."""
    leaf, conditions = outcome
    return float(leaf.split()[1].rstrip(",")), -len(conditions)


def _leaves(lines: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Give each leaf of a tree's lines, with the conditions that lead to it."""
    conditions: list[str] = []
    for line in lines:
        depth, text = (len(line) - len(line.lstrip())) // 2, line.strip()
        if text.startswith("if "):
            conditions[depth:] = [text[3:-1]]
        elif text == "else:":
            conditions[depth:] = [conditions[depth].replace("≤", ">")]
        else:
            yield text, conditions[:depth]


def _rule(leaf: str, conditions: list[str]) -> str:
    more = ", among other conditions" * (len(conditions) > MOST_CONDITIONS)
    return f"{leaf} if {' and '.join(conditions[:MOST_CONDITIONS])}{more}" if conditions else leaf


def _lines(rules: stepping.Rules, node: int, leaf: Callable[[int], str], describe: Callable[..., str]) -> list[str]:
    *feature, child = rules.nodes[node].tolist()
    if feature[stepping.FORM] == stepping.LEAF:
        return [leaf(node)]
    below, above = ([f"  {line}" for line in _lines(rules, side, leaf, describe)] for side in (child, child + 1))
    return [f"if {describe(*feature)} ≤ {rules.numbers[node, stepping.THRESHOLD]:.4g}:", *below, "else:", *above]


def _feature(names: list[str], actions: int, form: int, first: int, second: int) -> str:
    if form >= features.PAIR:
        return f"{RELATIONS[form - features.PAIR]} of {names[first]} to {names[second]}"
    if form >= features.NEAR:
        return f"{RELATIONS[form - features.NEAR]} to {names[first]}"
    if form == features.OWN:
        return COLUMNS[first]
    if form == features.ACTION:
        return f"{'last ' * (first >= actions)}action {first % actions}"
    if form == features.COUNT:
        return f"count of {names[first]}"
    return f"{'least' if form == features.LEAST else 'greatest'} {COLUMNS[second]} of {names[first]}"
