"""The planners by name."""

from collections.abc import Callable

import numpy as np

from stove_pl.actions import ActionSpace
from stove_pl.config.registry import Registry
from stove_pl.config.schema import Part
from stove_pl.control.cem import CEM
from stove_pl.control.held import HeldActions
from stove_pl.control.mcts import MCTS
from stove_pl.control.simulators import Simulator
from stove_pl.errors import StoveError

# From a simulator, its states (B, ...) and a generator to draw from: the next actions, (B) or (B, D).
Planner = Callable[[Simulator, np.ndarray, np.random.Generator], np.ndarray]

PLANNERS = Registry[Planner]("planner", held=HeldActions, mcts=MCTS, cem=CEM)
DISCRETE_ONLY = ("held", "mcts")
register_planner = PLANNERS.register


def planner_for(name: str | None, space: ActionSpace, rules: bool = False) -> str:
    """The name, if that planner suits the actions. Without one, the default for them and for a model of `rules`."""
    if space.continuous and name in DISCRETE_ONLY:
        raise StoveError(f"the planner '{name}' needs discrete actions; use 'cem' for this task")
    return PLANNERS.complete(Part(name=name or ("cem" if space.continuous or rules else "held"))).name


def planner_named(name: str, learned: bool) -> Planner:
    """In a learned model, the paper's MCTS expands all actions at once and discounts its less certain future."""
    if name == "mcts" and learned:
        return MCTS(expansions=50, together=True, discount=0.95)
    return PLANNERS.build(Part(name=name))
