"""What a task pays in a mechanism's states, and the returns of plans. All of it is linear in a few features."""

import math
from typing import NamedTuple

import numpy as np

from stove_pl.numerics.kernels import Array, helper, kernel
from stove_pl.physics.mechanisms.motion_kernel import Equations, advance, room_for

# Of each coordinate. An angle has the cosine and sine of 1, 2 and 3 times itself, and a slide x, 0, x² and |x|.
FEATURES = 9
FIRST, SECOND, SQUARE = 0, 1, 2  # the indices of the first three
VELOCITY, SPEED, SQUARED_SPEED = 6, 7, 8  # and of the last three
BEFORE, AFTER, ENDING = range(3)  # the rows of `Payoffs.weights`


class Payoffs(NamedTuple):
    scales: Array  # (n, 3): a slide's zero and unit, and the unit of the velocity
    weights: Array  # (3, n × FEATURES): of the reward by both states, and of the end's logit
    efforts: Array  # (2, A): the reward for each of an action's numbers, and for its square
    usual: Array  # (2n): a state
    metric: Array  # (2n, 2n): a state's strangeness is its squared distance from that one, in this metric
    reward: float  # the constant of the reward
    ending: float  # and of that logit
    last_reward: float  # of a step that ends the episode
    prospect: float  # the reward that each step beyond a plan is taken to earn
    curiosity: float  # the bonus for strangeness
    caution: float  # the chance of an end that it adds


@helper
def _describe(equations: Equations, scales: Array, state: Array, features: Array) -> None:
    count = len(scales)
    for i in range(count):
        at, velocity = i * FEATURES, state[count + i] / scales[i, 2]
        if equations.axes[i]:
            place = (state[i] - scales[i, 0]) / scales[i, 1]
            features[at], features[at + 2], features[at + 3] = place, place**2, abs(place)
        else:
            turn = power = complex(math.cos(state[i]), math.sin(state[i]))
            for order in range(3):
                features[at + 2 * order], features[at + 2 * order + 1], power = power.real, power.imag, power * turn
        features[at + VELOCITY] = velocity
        features[at + SPEED] = abs(velocity)
        features[at + SQUARED_SPEED] = velocity**2


@kernel
def features_of(equations: Equations, scales: Array, states: Array) -> Array:
    features = np.zeros((len(states), len(scales) * FEATURES))
    for row in range(len(states)):
        _describe(equations, scales, states[row], features[row])
    return features


@kernel
def returns(equations: Equations, payoffs: Payoffs, start: Array, plans: Array, discount: float) -> Array:
    """Give by how much the returns of encoded plans (P, S, A) exceed that of the prospect for ever.

    In this form a tiny chance of an end still tells two plans apart.
    """
    totals, room, weights = np.zeros(len(plans)), room_for(equations), payoffs.weights
    state, away, features = start.copy(), start.copy(), np.zeros(weights.shape[1])
    at_the_end = payoffs.last_reward - payoffs.prospect / (1 - discount)
    for plan in range(len(plans)):
        state[:], worth, before = start, 1.0, 0.0
        for action in plans[plan]:
            advance(equations, state, action, room)
            _describe(equations, payoffs.scales, state, features)
            reward, logit, strangeness, before = payoffs.reward - payoffs.prospect + before, payoffs.ending, 0.0, 0.0
            for k in range(len(features)):
                before += weights[BEFORE, k] * features[k]
                reward += weights[AFTER, k] * features[k]
                logit += weights[ENDING, k] * features[k]
            for i in range(len(state)):
                away[i] = state[i] - payoffs.usual[i]
                if i < len(equations.axes) and not equations.axes[i]:
                    away[i] = (away[i] + math.pi) % (2 * math.pi) - math.pi
                for j in range(i + 1):
                    strangeness += (2 - (i == j)) * payoffs.metric[i, j] * away[i] * away[j]
            for k in range(len(action)):
                reward += (payoffs.efforts[0, k] + payoffs.efforts[1, k] * action[k]) * action[k]
            ends = min(1 / (1 + math.exp(-logit)) + payoffs.caution * strangeness, 1.0)
            totals[plan] += worth * ((1 - ends) * (reward + payoffs.curiosity * strangeness) + ends * at_the_end)
            worth *= discount * (1 - ends)
    return totals
