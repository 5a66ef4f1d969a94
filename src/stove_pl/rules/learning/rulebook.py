"""Learning all rules from recorded steps."""

import numpy as np

from stove_pl.rules.kernels.features import KIND, PRESENT
from stove_pl.rules.kernels.stepping import ACTION_MODEL, DESPAWN, MOTION, RESTING, VANISHES, Rules
from stove_pl.rules.learning.events import flickers, learn_births, learn_despawns
from stove_pl.rules.learning.motion import heeds_actions, learn_motion, really_moves
from stove_pl.rules.learning.outcomes import outcome_tree, value_tree
from stove_pl.rules.learning.steps import Steps, object_features, scene_features
from stove_pl.rules.learning.trees import MOST_PARTNERS, Forest, Leaf
from stove_pl.state import VideoSpec


def learn_rules(steps: Steps, spec: VideoSpec) -> Rules:
    """The kind that heeds the actions most is the steered one. All other trees see what its action model predicts."""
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
