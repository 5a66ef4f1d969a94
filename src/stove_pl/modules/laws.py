"""Named laws in the stage `dynamics`: they are found before the networks train, and judged against them afterwards."""

import logging
from collections.abc import Collection
from copy import deepcopy
from dataclasses import replace
from typing import cast

import numpy as np
import torch

from stove_pl.config.schema import GIVEN, SCORED
from stove_pl.data import Videos
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.forecasts import Forecasts
from stove_pl.modules.law_tracks import MOST_FRAMES, as_windows, tracks_in
from stove_pl.physics.identification.search import find_laws
from stove_pl.physics.identification.windows import STILL_FRAMES, noise_of, stillness
from stove_pl.physics.laws import Laws
from stove_pl.physics.named import kinds_in, looks_in
from stove_pl.physics.pair import PairDynamics
from stove_pl.state import Detections
from stove_pl.tracks import compacted, sure

MOST_PAIRS, MOST_OBJECTS = 2_000_000, 24  # that the search reads; the last in one frame
RESTING = 0.02  # the share of detections at rest from which objects are taken to be held
MEMORIES = (4, 6, 8, 12, 16, 24, 32, 48, 72)  # frames that a start may be fitted to
LONG_HORIZON = 30
MARGIN, MARGIN_ON_FEW = 0.02, 0.25  # by which the networks must lower the error, to be kept
DECISIVE = 0.5  # a gain in few frames at which the held-out ones need only agree by MARGIN
HOPELESS = 3.0  # times the error with the networks, which no better start makes up for
LEFT_OVER = 0.15  # of the error of straight lines; laws that leave less need no networks in a short video
log = logging.getLogger(__name__)


def lawful(model: StateSpaceModel) -> PairDynamics | None:
    """The dynamics, if it can have named laws. The library has no term for an action."""
    suits = model.dynamics.named_laws() is not None and model.proposal is None and not model.spec.actions
    return cast(PairDynamics, model.dynamics) if suits else None


@torch.no_grad()
def learn_laws(dynamics: PairDynamics, model: StateSpaceModel, videos: Videos, library: Collection[str]) -> None:
    """In the training clips alone, since the validation clips are to judge between the laws and the networks."""
    if (laws := _search(dynamics, tracks_in(model, videos, ("train",)), library)) is None:
        return
    dynamics.named.adopt(laws)
    # The networks' contacts get their chance, unless they would stand in the way of named ones or of a link.
    named_contacts = laws.in_role("contact") and laws.findings["unnamed"]
    if laws and (named_contacts or laws.in_role("link") or not (laws.findings["kicks"] or laws.in_role("contact"))):
        dynamics.switch_off(forces=False)
    if _held_out(model, videos).is_few and _suffice(dynamics, laws, _long_trials(model, videos)):
        dynamics.switch_off()


def _search(dynamics: PairDynamics, seen: Detections, library: Collection[str]) -> Laws | None:
    """None if the tracks are too few, or their objects too many."""
    objects = seen.appearance.shape[2]
    frames = max(min(MOST_FRAMES, MOST_PAIRS // objects**2), GIVEN + SCORED)
    seen = compacted(seen[: max(frames // seen.appearance.shape[1], 2), :frames])
    if not sure(seen, GIVEN).any() or sure(seen).sum(-1).float().mean() > MOST_OBJECTS:
        return None
    looks, there = looks_in(seen), sure(seen).any(1)
    position, visible = seen.position.mean.double().numpy(), sure(seen).numpy()
    noise = noise_of(position, visible)
    rest = max(5 * noise, 0.02 * float(looks.half_extent[there].median()))
    rests = stillness(position, visible, rest).sum() > RESTING * visible.sum() and position.shape[1] >= STILL_FRAMES
    blank = Laws(traits=kinds_in(seen), rest=rest if rests else 0.0)
    return find_laws(as_windows(dynamics, seen, blank), blank, noise, library)


def _suffice(dynamics: PairDynamics, laws: Laws, trials: Forecasts) -> bool:
    """In few frames the networks would learn such laws' small errors by heart, and too few are held out to show it."""
    if not laws or laws.findings["unnamed"]:
        return False
    with_networks = deepcopy(dynamics.state_dict())
    dynamics.switch_off()
    with dynamics.named.trying(replace(laws, memory=GIVEN)):
        suffice = trials.errors().mean() < LEFT_OVER * trials.straight().mean()
    dynamics.load_state_dict(with_networks)
    return bool(suffice)


@torch.no_grad()
def conclude_laws(dynamics: PairDynamics, model: StateSpaceModel, videos: Videos, library: Collection[str]) -> None:
    """Judge the networks. Once they are out, a short video's few validation frames are needed for its laws too."""
    is_judged = bool(dynamics.named)
    if is_judged:
        judge_laws(dynamics, model, videos)
    if _held_out(model, videos).is_few and not (is_judged and dynamics.named.laws.findings["networks"]):
        laws = _search(dynamics, tracks_in(model, videos, ("train", "validation")), library)
        trials = _long_trials(model, videos)
        if laws and (is_judged or _suffice(dynamics, laws, trials)):
            dynamics.switch_off()
            dynamics.named.adopt(laws)
            errors = _with_best_memory(dynamics, trials, margin=MARGIN_ON_FEW)
            _note_errors(dynamics, trials, errors, None)
    if laws := dynamics.named.laws:
        names = ", ".join(dict.fromkeys(law.name for law in laws.laws if law.name != "rebound"))
        fate = "learn the rest" if laws.findings["networks"] else "add nothing, and are dropped"
        log.info("Named laws: %s. The networks %s.", names, fate)


def judge_laws(dynamics: PairDynamics, model: StateSpaceModel, videos: Videos) -> None:
    """Drop the networks unless they predict held-out tracks better, and settle how a prediction starts."""
    laws, trained = dynamics.named.laws, deepcopy(dynamics.state_dict())
    held_out = _held_out(model, videos)
    few = held_out.is_few
    trials = _long_trials(model, videos) if few else held_out
    with_networks, on_held_out = trials.errors(), held_out.errors()

    dynamics.switch_off()
    alone = trials.errors()
    if few or alone.mean() < HOPELESS * with_networks.mean():
        alone = _with_best_memory(dynamics, trials, margin=MARGIN_ON_FEW if few else 0.0)
    if few:
        held_out_gain = None if held_out.windows is None else _gain(on_held_out, held_out.errors())
        helps = convincing_on_few(_gain(with_networks, alone), held_out_gain)
    else:
        gain = alone - with_networks
        helps = gain.mean() > max(MARGIN * alone.mean(), 2 * gain.std() / np.sqrt(trials.independent))
    log.debug("Errors with the networks and without: %.3g, %.3g.", with_networks.mean(), alone.mean())

    if helps:
        dynamics.load_state_dict(trained)
        if dynamics.has_contacts:  # theirs did better, so the named ones are not the whole truth
            unnamed = [*laws.findings["unnamed"], *["contact"] * bool(laws.in_role("contact"))]
            laws = laws.only(
                lambda law: law.role != "contact" and (law.role != "masses" or bool(laws.in_role("between")))
            )
            laws = replace(laws, findings=laws.findings | {"unnamed": unnamed})
        dynamics.switch_off()
        dynamics.named.adopt(laws)
        alone = trials.errors()
        dynamics.load_state_dict(trained)
    else:
        laws = dynamics.named.laws
        if not few and laws.memory == GIVEN:
            _with_best_memory(dynamics, Forecasts(model, held_out.tracks, 3 * GIVEN, SCORED), at_least=GIVEN)
            laws = dynamics.named.laws
    dynamics.named.adopt(laws)
    _note_errors(dynamics, trials, alone, with_networks if helps else None)


def _note_errors(
    dynamics: PairDynamics, trials: Forecasts, alone: np.ndarray, with_networks: np.ndarray | None
) -> None:
    """Those of the laws `alone`, and with the networks if those are kept."""
    laws = dynamics.named.laws
    errors = {"straight": trials.straight(), "named": alone, "all": alone if with_networks is None else with_networks}
    findings = {"errors": {name: float(error.mean()) for name, error in errors.items()}, "horizon": trials.horizon}
    findings |= {"networks": with_networks is not None, "kicks_by_law": trials.kicks(dynamics)}
    dynamics.named.adopt(replace(laws, findings=laws.findings | findings))


def convincing_on_few(gain: float, held_out_gain: float | None) -> bool:
    """Whether to keep networks that remove these shares of the laws' error, in the long trials and in held-out frames.

    They have trained on most frames of the long trials, so the held-out ones must agree. But those are too few to
    measure a gain closely, and their forecasts too short for a wrong law to show in full. So after a decisive gain, a
    small one there is enough.
    """
    needed = MARGIN if gain > DECISIVE else MARGIN_ON_FEW
    return gain > MARGIN_ON_FEW and (held_out_gain is None or held_out_gain > needed)


def _gain(errors: np.ndarray, before: np.ndarray) -> float:
    """The share of the error `before` that is gone."""
    return float(before.mean() - errors.mean()) / max(float(before.mean()), 1e-12)


def _held_out(model: StateSpaceModel, videos: Videos) -> Forecasts:
    return Forecasts(model, tracks_in(model, videos, ("validation",)), GIVEN, SCORED)


def _long_trials(model: StateSpaceModel, videos: Videos) -> Forecasts:
    """Longer forecasts in all the tracks, for where the held-out ones are too few to settle anything alone."""
    everything = tracks_in(model, videos, ("train", "validation"))
    length = everything.appearance.shape[1]
    given = max(min(length // 3, MEMORIES[-1]), 2)
    horizon = max(min(length // 4, LONG_HORIZON), 1)
    return Forecasts(model, everything, given, horizon)


def _with_best_memory(dynamics: PairDynamics, trials: Forecasts, at_least: int = 0, margin: float = 0.0) -> np.ndarray:
    """Adopt the way to start that predicts best, and give its errors.

    Memory 0 is the filter, a network that may have trained on the trials. It must win by the `margin`.
    """
    laws, errors = dynamics.named.laws, {}
    for memory in (n for n in (0, *MEMORIES) if at_least <= n <= trials.given):
        dynamics.named.adopt(replace(laws, memory=memory))
        errors[memory] = trials.errors()
    best = min(errors, key=lambda memory: errors[memory].mean() / (1 if memory else 1 - margin))
    dynamics.named.adopt(replace(laws, memory=best))
    return errors[best]
