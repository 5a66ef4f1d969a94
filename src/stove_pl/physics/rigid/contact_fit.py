"""Fitting a world's constants to what happens after smooth stretches of its tracks, by simulating those moments."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stove_pl.physics.rigid import flights
from stove_pl.physics.rigid.twin import Twin
from stove_pl.physics.rigid.world import RigidWorld, Sightings

LEAD = 6  # frames from which a trial's start is measured
HORIZON = 8  # frames for which it is simulated
FEWEST_TRIALS, MOST_TRIALS = 3, 96
OUTLIER = 20.0  # deviations of the noise, beyond which a miss counts no more; a near contact can go either way
FIRST_GUESSES = (0.1, 0.4, 0.8)  # of friction, and of restitution
SHIFTS = (0, -1, 1, -3, 3, -8, 8)  # steps by which each value is changed in turn
ROUNDS = 4  # over all values, at most
CLEAR = 1.5  # standard errors of evidence on which a density changes, since few trials may bear on it


class Range(NamedTuple):
    least: float
    most: float
    step: float  # large enough to pass over the solver's roughness


CONSTANTS = {"restitution": Range(0.0, 1.0, 0.015), "friction": Range(0.0, 2.0, 0.02), "margin": Range(-0.6, 0.6, 0.04)}
DENSITY = Range(-4.0, 4.0, 0.12)


def fitted_contacts(world: RigidWorld, seen: Sightings) -> RigidWorld | None:
    """Give the world with its constants, or None if the tracks show too few contacts."""
    world = flights.with_forces(world, seen)
    if len(trials := _trials(world, seen)) < FEWEST_TRIALS:
        return None

    def misses(tried: RigidWorld) -> list[np.ndarray]:
        found, twin_of = [], cache(lambda *kinds: Twin(tried, kinds))
        for kinds, start, poses, weights in trials:
            (twin := twin_of(*kinds)).place(start)
            scales = np.stack(np.broadcast_arrays(1.0, 1.0, world.levers[kinds]), axis=-1)
            found.append((twin.run(HORIZON)[..., :3] - poses) * scales * weights[..., None] / (OUTLIER * world.noise))
        return found

    kinds = range(len(world.outlines) if len(world.outlines) > 1 else 0)
    return fitted_constants(world, misses, CONSTANTS | {f"log_density:{kind}": DENSITY for kind in kinds})


def fitted_constants(
    world: RigidWorld, misses: Callable[[RigidWorld], list[np.ndarray]], ranges: dict[str, Range]
) -> RigidWorld:
    """Fit values so that each trial's `misses` (..., D) are least. One of 1 is an outlier.

    Contacts make the cost too rough for derivatives, so it is a search along each value in turn. The trials are
    independent, so their disagreement tells which changes are real, and what the errors are.
    """

    @cache
    def costs(*values: float) -> np.ndarray:
        """Give each trial's cost, by Geman and McClure's loss."""
        squares = [np.square(own).sum(-1) for own in misses(world.with_values(dict(zip(ranges, values, strict=True))))]
        return np.array([np.nan_to_num(own / (1 + own), nan=1.0).sum() for own in squares])

    first = {name: world[name] for name in ranges}
    guesses = [first | {"friction": a, "restitution": b} for a, b in product(FIRST_GUESSES, repeat=2)]
    best, errors = min(guesses, key=lambda guess: costs(*guess.values()).sum()), {}
    for _ in range(ROUNDS):
        before = dict(best)
        for name, (least, most, step) in ranges.items():
            values = (best[name] + step * np.array(SHIFTS)).clip(least, most).round(9)
            each = np.array([costs(*(best | {name: value}).values()) for value in values])
            excess = each - each[each.sum(1).argmin()]
            doubts = excess.sum(1) / (np.sqrt(excess.shape[1]) * excess.std(1) + 1e-2)  # in standard errors
            chosen = (doubts < CLEAR).argmax() if name.startswith("log_density") else doubts.argmin()
            best[name] = float(values[chosen])
            errors[name] = max(float(np.abs(values[doubts < 2] - best[name]).max()) / 2, step)
        if best == before:
            break
    return replace(world.with_values(best), errors=world.errors | errors)


def _trials(world: RigidWorld, seen: Sightings) -> list[tuple[list[int], np.ndarray, np.ndarray, np.ndarray]]:
    """Give the kinds, the start, the later poses and their weights, for moments just before something is struck."""
    if seen.poses.shape[1] < LEAD + HORIZON:
        return []
    free, smooth = (flights.stretches(world, seen, LEAD, -2, is_free) for is_free in (True, False))
    states, fits = np.where(free.fits[..., None], free.states, smooth.states), free.fits | smooth.fits
    is_there = sliding_window_view(seen.weights, LEAD, axis=1).max(-1) > 0
    is_known = np.asarray((fits | ~is_there).all(-1))
    clips, firsts = (is_known[:, :-1] & ~is_known[:, 1:])[:, : seen.poses.shape[1] - LEAD - HORIZON + 2].nonzero()
    # Starts in flight are known best.
    order = np.argsort(-free.fits[clips, firsts].mean(-1), kind="stable")[:MOST_TRIALS]
    trials = []
    for clip, first in zip(clips[order], firsts[order], strict=True):
        own, later = is_there[clip, first], slice(first + LEAD - 1, first + LEAD - 1 + HORIZON)
        if own.any():
            future = seen.poses[clip, later][:, own], seen.weights[clip, later][:, own]
            trials.append((seen.kinds[clip, own].tolist(), states[clip, first, own], *future))
    return trials
