"""Learning a task's rewards and endings from a mechanism's states, or making them from a goal."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from stove_pl.physics.mechanisms import outcome_kernel as layout
from stove_pl.physics.mechanisms.mechanism import ANGLE, Mechanism, Observations, StoredPayoffs, wrapped
from stove_pl.physics.mechanisms.motion_kernel import stepped

NEVER = -700.0  # the logit of an end, before any was seen
PENALTY = 8.0  # times the logarithm of the count of steps: what a feature must gain, to be used for the reward
SETTLING = 3  # frames in plain view, after which a velocity is known
HOPE = 0.75  # the quantile of the rewards that a plan's future is taken to earn
RIDGE = 0.02  # on the weights of an end's logit
NUDGE = 1e-4  # the step of the finite differences that linearise the equations
PATIENCE = 0.998  # the discount of the linear-quadratic regulator
EFFORT = 10.0  # its cost of a squared action
CAUTION = 1e-4  # the chance of an end that a state is given for each unit of strangeness, where ends are bad


def learned_outcomes(
    mechanism: Mechanism, trial: Observations, rewards: np.ndarray, ends: np.ndarray, size: tuple[int, int]
) -> tuple[StoredPayoffs, float]:
    """Fit the reward and the end (T) of the step into each frame. Give the share of the rewards' variance left too.

    Where neither has ever varied, the agent is paid for strange states instead.
    """
    scales, is_step = scales_of(mechanism, size), ~trial.is_first
    features = layout.features_of(mechanism.equations, scales, states := mechanism.filtered(trial)[0])
    is_seen = (trial.weights == 1).all(1)
    is_plain = ~ends & np.all([np.roll(is_step & is_seen, back) for back in range(SETTLING)], axis=0)
    weights, count = np.zeros((3, features.shape[1])), features.shape[1]
    before, actions = np.roll(features, 1, axis=0), trial.actions
    columns = np.hstack([before, features - before, actions, np.square(actions)])
    found, reward, left = _sparse_fit(columns[is_plain], rewards[is_plain])
    weights[layout.BEFORE], weights[layout.AFTER] = found[:count] - found[count : 2 * count], found[count : 2 * count]
    weights[layout.ENDING], ending = _ending(mechanism, features[is_step], ends[is_step])

    prospect = float(np.quantile(rewards[is_step & ~ends], HOPE))
    last = float(rewards[ends].mean()) if ends.any() else prospect
    is_curious = not ends.any() and not found.any()
    is_wary = ends.any() and last < 100 * prospect
    constants = reward, ending, last, prospect, float(is_curious), CAUTION * bool(is_wary)
    usual, metric = _spread(mechanism, states[is_seen])
    metric = _cost_to_return(mechanism, usual, metric, trial.actions) if is_wary else metric
    efforts = found[2 * count :].reshape(2, -1).tolist()
    return StoredPayoffs(scales.tolist(), weights.tolist(), efforts, usual.tolist(), metric.tolist(), constants), left


def outcomes_for(mechanism: Mechanism, goal: np.ndarray, size: tuple[int, int], actions: int) -> StoredPayoffs:
    """Pay minus the squared distance from the coordinates (n) of a goal, in pixels, and a little for being slow."""
    scales = scales_of(mechanism, size)
    weights = np.zeros((3, len(scales), layout.FEATURES))
    for own, coordinate, value, (zero, unit, speed) in zip(
        weights[layout.AFTER], mechanism.coordinates, goal, scales, strict=True
    ):
        if coordinate.axis == ANGLE:
            own[[layout.FIRST, layout.SECOND]] = 2 * coordinate.lever**2 * np.array([np.cos(value), np.sin(value)])
        else:
            own[[layout.FIRST, layout.SQUARE]] = 2 * unit * (value - zero), -(unit**2)
        own[layout.SQUARED_SPEED] = -((coordinate.lever * speed) ** 2)
    unused = np.zeros((2, actions)).tolist(), [0.0] * 2 * len(goal), np.eye(2 * len(goal)).tolist()
    return StoredPayoffs(scales.tolist(), weights.reshape(3, -1).tolist(), *unused, (0.0, NEVER, 0.0, 0.0, 0.0, 0.0))


def scales_of(mechanism: Mechanism, size: tuple[int, int]) -> np.ndarray:
    """Measure a slide from the middle of a frame with this width and height, in halves of it."""
    return np.array([(*[(*size, 2)[own.axis] / 2] * 2, own.speed) for own in mechanism.coordinates])


def _spread(mechanism: Mechanism, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean place of some states (N, 2n) at rest, and the inverses of their mean squares about that."""
    (places, velocities), is_angle = np.split(states, 2, axis=1), mechanism.of_coordinates("axis") == ANGLE
    mean = np.where(is_angle, np.angle(np.exp(1j * places).mean(0)), places.mean(0))
    away = np.hstack([np.where(is_angle, wrapped(places - mean), places - mean), velocities])
    return np.append(mean, 0 * mean), np.diag(1 / (np.square(away).mean(0) + 1e-9))


def _cost_to_return(mechanism: Mechanism, usual: np.ndarray, metric: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """Give the metric of all the strangeness on the best way back, by Riccati's recursion in the linearised equations.

    So a plan need not last as long as that way.
    """
    count, units = len(usual), np.append(metric.diagonal() ** -0.5, np.ones(actions.shape[1]))
    points = np.append(usual, actions.mean(0)) + NUDGE * units * np.eye(1 + len(units), len(units), -1)
    here, *nudged = stepped(mechanism.equations, points[:, :count].copy(), points[:, count:].copy())
    a, b = np.split(PATIENCE * (np.array(nudged) - here).T / NUDGE / units[:count, None], [count], axis=1)
    cost = np.eye(count)
    for _ in range(round(3 / (1 - PATIENCE))):
        gain = np.linalg.solve(EFFORT * np.eye(b.shape[1]) + b.T @ cost @ b, b.T @ cost @ a)
        cost = np.eye(count) + a.T @ cost @ (a - b @ gain)
    return count / cost.trace() * (cost + cost.T) / 2 / np.outer(units[:count], units[:count])


def _sparse_fit(columns: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Select columns forward, by a penalised likelihood. Give the weights, the constant, and the variance left."""
    weights, chosen = np.zeros(columns.shape[1]), []
    if not len(values) or np.ptp(values) == 0:
        return weights, float(values[0]) if len(values) else 0.0, 0.0
    centred, rest = columns - columns.mean(0), values - values.mean()
    spare, floor = centred.copy(), 1e-6 * np.square(centred).sum(0) + 1e-12
    count = len(values)
    while True:
        gains = np.square(rest @ spare) / (np.square(spare).sum(0) + floor)
        penalty = PENALTY * np.log(count) * (rest @ rest + 1e-5 * count * values.var())
        if not gains.max() * count > penalty:
            break
        chosen.append(int(gains.argmax()))
        direction = spare[:, chosen[-1]] / np.linalg.norm(spare[:, chosen[-1]])
        rest, spare = rest - direction * (direction @ rest), spare - np.outer(direction, direction @ spare)
    weights[chosen] = np.linalg.lstsq(centred[:, chosen], values - values.mean(), rcond=None)[0]
    return weights, float(values.mean() - columns.mean(0) @ weights), float(rest.var() / values.var())


def _ending(mechanism: Mechanism, features: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit the end's logit by logistic regression. Going far or fast never makes an end less likely."""
    weights = np.zeros((len(mechanism.coordinates), layout.FEATURES))
    if not ends.any():
        return weights.ravel(), NEVER
    is_square, is_used = np.zeros((2, *weights.shape), bool)
    is_square[:, layout.SQUARE] = mechanism.of_coordinates("axis") != ANGLE
    is_used[:, [layout.FIRST, layout.SECOND]] = is_square[:, layout.SQUARED_SPEED] = True
    used = np.flatnonzero(is_used | is_square)
    mean, unit = features[:, used].mean(0), features[:, used].std(0) + 1e-6
    columns = np.column_stack([(features[:, used] - mean) / unit, np.ones(len(ends))])
    ridge = np.append([RIDGE] * len(used), 0)

    def loss(own: np.ndarray) -> tuple[float, np.ndarray]:
        logits = columns @ own
        value = np.logaddexp(0, logits).sum() - logits @ ends + ridge @ own**2
        gradient = (expit(logits) - ends) @ columns + 2 * ridge * own
        return value, gradient

    bounds = [(0 if square else None, None) for square in (*is_square.flat[used], False)]
    *found, constant = minimize(loss, np.zeros(len(ridge)), jac=True, bounds=bounds).x
    weights.flat[used] = found / unit
    return weights.ravel(), float(constant - mean @ (found / unit))
