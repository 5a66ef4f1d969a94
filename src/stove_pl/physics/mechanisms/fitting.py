"""Fitting a mechanism's terms by the prediction-error method, so that its filter's innovations are least."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from stove_pl.physics.mechanisms import motion_kernel as forms
from stove_pl.physics.mechanisms.mechanism import ANGLE, Mechanism, Observations, Summand, wrapped

STRETCH = 25  # frames in a row that are learned from or held out together
MOST_STRETCHES = 64  # that are read
HELD_OUT = 5  # one of so many stretches is held out
KICKS = np.geomspace(0.01, 10, 7)  # that are tried, in deviations of the noise
LEAST_NOISE = 0.01  # pixels
INFORMED = 300  # the variance of an innovation, in that of the noise, above which it says nothing
WIDTH = 10.0  # of each term's prior, in the sizes at which it would account for all accelerations
SIGNIFICANT = 3.5  # errors by which a term must differ from 0
WORSE = 1.3  # times the error of all terms, that those may have
GLIMPSE = 3  # frames, for which a body may be partly hidden within a stretch
EXACTLY = 1e-6  # pixels or radians; a smaller change is none
MOSTLY = 0.5  # of the steps in which something moves
POWERS = 5  # of the slope along a guide
TURN = 0.5  # radians in a substep
MOST_SUBSTEPS = 6
DELAY_WIDTH = 0.3  # of the delay's prior, in steps
HORIZON = 8  # steps of a forecast
SETTLING = 6  # steps that the filter gets before it


def fitted(structure: Mechanism, trial: Observations) -> tuple[Mechanism, np.ndarray]:
    """Fit all terms that the structure allows, drop those without evidence, and fit the others again.

    Give also the share of straight lines' error that is left in held-out steps, for each coordinate.
    """
    learned, held_out = _split(trial)
    mechanism, sizes = _with_candidates(structure, learned)
    for _ in range(2):
        mechanism = _with_noise(_solved(mechanism, learned, sizes)[0], learned)
    full, covariance = _solved(mechanism, learned, sizes)
    sparse = _with_noise(_solved(_pruned(full, covariance), learned, sizes)[0], learned)
    is_enough = _forecast_errors(sparse, learned)[0].sum() < WORSE * _forecast_errors(full, learned)[0].sum()
    mechanism = sparse if is_enough else full
    ours, straight = _forecast_errors(mechanism, held_out)
    return replace(mechanism, errors=(float(ours.mean()), float(straight.mean()))), ours / straight


def coasts(structure: Mechanism, trial: Observations) -> bool:
    """Tell whether something mostly keeps its velocity exactly, as in a game. What changes that is a rule, no force."""
    steps = _differences(structure, trial)
    moves, kicks = np.abs(steps[1:]) > EXACTLY, np.abs(np.diff(steps, axis=0))
    return bool((((kicks < EXACTLY) & moves).sum(0) > MOSTLY * (np.isfinite(kicks) & moves).sum(0)).any())


def _split(trial: Observations) -> tuple[Observations, Observations]:
    """Take evenly spaced stretches, of which the last is learned from."""
    trial = trial.during(np.flatnonzero(~ndimage.binary_opening((trial.weights < 1).any(1), np.ones(GLIMPSE))))
    stretch = (len(trial.poses) - 1 - np.arange(len(trial.poses))) // STRETCH
    count = min(stretch[0] + 1, MOST_STRETCHES)
    chosen = np.linspace(0, stretch[0], count).round()
    is_held_out = np.isin(stretch, chosen[1::HELD_OUT])
    is_learned = np.isin(stretch, chosen) & ~is_held_out
    return trial.during(np.flatnonzero(is_learned)), trial.during(np.flatnonzero(is_held_out))


def _with_candidates(mechanism: Mechanism, trial: Observations) -> tuple[Mechanism, dict[tuple[int, ...], float]]:
    """Give the mechanism with all its possible terms at 0, and the width of each one's prior."""
    steps = _differences(mechanism, trial)
    speeds, kicks = (
        np.sqrt(np.nan_to_num(np.nanmean(np.square(own), axis=0))) + 1e-6 for own in (steps, np.diff(steps, axis=0))
    )
    measured = zip(mechanism.coordinates, speeds.tolist(), kicks.tolist(), strict=True)
    coordinates = tuple(replace(own, speed=speed, noise=kick / 3, kick=kick) for own, speed, kick in measured)
    # A fast turn needs short substeps, and so does a body that reaches its speed within a step.
    pace = max(3 * own.speed * (own.axis == ANGLE) + 0.5 * own.kick / own.speed for own in coordinates)
    mechanism = replace(mechanism, coordinates=coordinates, substeps=min(int(pace / TURN) + 1, MOST_SUBSTEPS))
    sizes = dict(_candidates(mechanism, trial.actions.shape[1], bool((trial.actions.sum(1) == 1).all())))
    return replace(mechanism, terms=tuple(map(Summand, sizes))), dict(sizes.items())


def _candidates(
    mechanism: Mechanism, actions: int, is_discrete: bool
) -> Iterator[tuple[tuple[int, int, int, int], float]]:
    for i, own in enumerate(mechanism.coordinates):
        size, role = WIDTH * own.kick, mechanism.body(own.kind).role
        # Along a slide, the first of some discrete actions cannot be told from a weight.
        yield from (((forms.ACTION, i, i, k), size) for k in range(is_discrete and own.axis != ANGLE, actions))
        yield (forms.DRAG, i, i, 0), size / own.speed
        if own.axis != ANGLE:
            yield (forms.WEIGHT, i, i, own.axis), size
            yield from (((forms.SLOPE, i, i, k), size) for k in range(1, 1 + (POWERS if role == "guided" else 1)))
        elif role == "hinged":
            yield from (((forms.WEIGHT, i, i, axis), size) for axis in range(2))
        for j, other in enumerate(mechanism.coordinates):
            if _carries(mechanism, own.kind, other.kind) or _carries(mechanism, other.kind, own.kind):
                yield (forms.INERTIA, i, j, 0), 0.5 * other.lever / own.lever
            elif other.kind == own.kind and own.axis != ANGLE == other.axis:
                for form in (forms.THRUST, forms.SIDE_THRUST):
                    yield from (((form, i, j, k), size) for k in range(actions))


def _carries(mechanism: Mechanism, kind: int, other: int) -> bool:
    parent = mechanism.body(other).parent
    return parent >= 0 and (parent == kind or _carries(mechanism, kind, parent))


def _differences(mechanism: Mechanism, trial: Observations) -> np.ndarray:
    """Give the steps (T, n) of the coordinates into each frame, or NaN where they are not known."""
    seen = np.where(trial.weights[:, mechanism.of_coordinates("kind")] == 1, mechanism.read(trial.poses), np.nan)
    steps = np.where(trial.is_first[:, None], np.nan, seen - np.roll(seen, 1, axis=0))
    return np.where(mechanism.of_coordinates("axis") == ANGLE, wrapped(steps), steps)


def _solved(
    mechanism: Mechanism, trial: Observations, sizes: dict[tuple[int, ...], float]
) -> tuple[Mechanism, np.ndarray]:
    """Fit the terms and the delay by robust least squares. Give their covariance too."""
    scales = np.array([*(sizes[term.key] for term in mechanism.terms), DELAY_WIDTH])
    noise = mechanism.of_coordinates("noise")

    def at(values: np.ndarray, errors: np.ndarray) -> Mechanism:
        *terms, (delay, error) = zip(values.tolist(), errors.tolist(), strict=True)
        own = tuple(Summand(term.key, *found) for term, found in zip(mechanism.terms, terms, strict=True))
        return replace(mechanism, terms=own, delay=delay, delay_error=error)

    def residuals(shares: np.ndarray) -> np.ndarray:
        _, misses, variances = at(scales * shares, scales).filtered(trial)
        misses = np.nan_to_num(misses / np.sqrt(variances) / noise, nan=1e3).clip(-1e6, 1e6).ravel()
        return np.append(np.sign(misses) * 3 * np.sqrt(np.log1p(np.square(misses / 3))), shares)  # Cauchy's loss

    first = np.array([*(term.value for term in mechanism.terms), mechanism.delay]) / scales
    best = least_squares(residuals, first, method="lm", ftol=2e-3, max_nfev=8 * (len(first) + 1))
    covariance = np.linalg.inv(best.jac.T @ best.jac + 1e-9 * np.eye(len(first))) * np.outer(scales, scales)
    return at(scales * best.x, np.sqrt(np.abs(covariance.diagonal()))), covariance


def _with_noise(mechanism: Mechanism, trial: Observations) -> Mechanism:
    """Give each coordinate the noise and the kick under which its innovations are likeliest."""
    options = []
    for kick in KICKS:
        coordinates = tuple(replace(own, kick=kick * own.noise) for own in mechanism.coordinates)
        _, misses, variances = replace(mechanism, coordinates=coordinates).filtered(trial)
        counts = ~(trial.is_first | np.roll(trial.is_first, 1))[:, None] & (variances < INFORMED)
        whitened = np.ma.array(np.nan_to_num(np.abs(misses), nan=1e3) / np.sqrt(variances), mask=~counts)
        # A Gaussian's deviation is 1.25 times its mean absolute value. Outliers are winsorised.
        deviation = 1.25 * np.ma.minimum(whitened, 5 * np.ma.median(whitened, axis=0)).mean(0).filled(1)
        noise = np.maximum(deviation, LEAST_NOISE / mechanism.of_coordinates("lever"))
        cost = np.log(noise) + np.ma.array(np.log(variances), mask=~counts).mean(0).filled(9) / 2
        options.append([cost, noise, kick * noise])
    best = [min(own.tolist()) for own in np.moveaxis(np.array(options), -1, 0)]
    found = zip(mechanism.coordinates, best, strict=True)
    coordinates = tuple(replace(own, noise=noise, kick=kick) for own, (_, noise, kick) in found)
    return replace(mechanism, coordinates=coordinates)


def _pruned(mechanism: Mechanism, covariance: np.ndarray) -> Mechanism:
    """Drop the least significant term, and let the others make up for it, until all are significant (Wald's test)."""
    values = np.array([*(term.value for term in mechanism.terms), mechanism.delay])
    kept = list(range(len(mechanism.terms)))
    while kept:
        scores = np.abs(values[kept]) / np.sqrt(np.abs(covariance.diagonal()[kept]))
        if scores.min() > SIGNIFICANT:
            break
        weakest = kept.pop(int(scores.argmin()))
        response = covariance[weakest] / covariance[weakest, weakest]
        values, covariance = values - response * values[weakest], covariance - np.outer(response, covariance[weakest])
    terms = tuple(Summand(mechanism.terms[index].key, values[index]) for index in kept)
    return replace(mechanism, terms=terms, delay=values[-1])


def _forecast_errors(mechanism: Mechanism, trial: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Give each coordinate's mean error in pixels (n), by the mechanism and by straight lines."""
    steps, count = _differences(mechanism, trial), len(mechanism.coordinates)
    episodes, frames = trial.is_first.cumsum(), np.arange(SETTLING, len(steps) - HORIZON)
    frames = frames[episodes[frames - SETTLING] == episodes[frames + HORIZON]]
    states, seen, errors = mechanism.filtered(trial)[0][frames], mechanism.read(trial.poses), []
    for ahead in range(1, HORIZON + 1):
        states = forms.stepped(mechanism.equations, states, trial.actions[frames + ahead])
        misses = np.array([states[:, :count], seen[frames] + ahead * steps[frames]]) - seen[frames + ahead]
        misses = np.where(mechanism.of_coordinates("axis") == ANGLE, wrapped(misses), misses)
        errors.append(np.abs(misses) + 0 * (steps[frames] + steps[frames + ahead]))
    ours, straight = np.ma.masked_invalid(np.concatenate(errors, axis=1)).mean(1).filled(1.0)
    return ours * mechanism.of_coordinates("lever"), straight * mechanism.of_coordinates("lever") + LEAST_NOISE
