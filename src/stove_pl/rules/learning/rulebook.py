"""Learning all rules from recorded steps."""

import numpy as np

from stove_pl.rules.kernels.measures import KIND, PRESENT
from stove_pl.rules.kernels.stepping import FATE, INTENTION, MOTION, RESTING, VANISHES, Rules
from stove_pl.rules.learning.events import flickers, learn_births, learn_fate
from stove_pl.rules.learning.motion import heeds_actions, learn_motion, really_moves
from stove_pl.rules.learning.outcomes import outcome_tree, value_tree
from stove_pl.rules.learning.questions import about_objects, about_scenes
from stove_pl.rules.learning.steps import Steps
from stove_pl.rules.learning.trees import MOST_PARTNERS, Forest, Leaf
from stove_pl.state import VideoSpec


def learn_rules(steps: Steps, spec: VideoSpec) -> Rules:
    """The kind that heeds the actions most is the steered one. All other rules see where it intends to go."""
    seen = np.unique(steps.objects[..., KIND][steps.objects[..., PRESENT] > 0]).astype(int).tolist()
    subjects = {kind: steps.subjects(kind) for kind in seen}
    ignored = [kind for kind in seen if flickers(steps, subjects[kind])]
    kinds = [kind for kind in seen if kind not in ignored]
    examples = {kind: steps.sampled(subjects[kind]) for kind in kinds}
    moving = [kind for kind in kinds if really_moves(steps, examples[kind])]
    moving.sort(key=lambda kind: -heeds_actions(steps, examples[kind], spec.actions))

    forest = Forest(spec, np.array(moving[:MOST_PARTNERS], np.int32))
    questions = about_objects(kinds, spec.actions)
    forest.rules.roots[ignored, FATE] = forest.add(Leaf(VANISHES))
    forest.rules.roots[[kind for kind in kinds if kind not in moving], :FATE] = RESTING
    if moving:
        learn_motion(forest, steps, moving[0], examples[moving[0]], about_objects([], spec.actions), INTENTION)
        forest.rules = forest.rules._replace(steered=moving[0])
    for kind in moving:
        learn_motion(forest, steps, kind, examples[kind], questions, MOTION)
    for kind in kinds:
        learn_fate(forest, steps, kind, examples[kind], questions)
        learn_births(forest, steps, kind, list(dict.fromkeys([*moving, *kinds])), questions)
    outcome = forest.add(outcome_tree(forest.rules, steps, about_scenes(kinds, moving, spec.actions)))
    value = forest.add(value_tree(forest.rules, steps, about_scenes(kinds, moving, 0)))
    return forest.rules._replace(outcome=outcome, value=value)
