"""A planner of your own: try random plans, and take the first action of the best."""

import numpy as np

import stove_pl


@stove_pl.register_planner("shooting")
class Shooting:
    def __call__(self, simulator, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        plans = simulator.space.sample((len(state), 100, 8), rng)
        returns = simulator.returns(state, simulator.space.as_tensor(plans), discount=0.9)
        return plans[np.arange(len(state)), returns.argmax(1).tolist(), 0]
