"""Identifying laws in a model's own tracks, and the long forecasts by which two sets of them are compared."""

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import cast

import numpy as np

from stove_pl.config.schema import GIVEN
from stove_pl.data.takes.changes import runs
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.forecasts import Forecasts
from stove_pl.physics.identification.identify import identify, identify_event
from stove_pl.physics.laws import Laws
from stove_pl.physics.pair import PairDynamics
from stove_pl.physics.rigid.identify import find_world
from stove_pl.physics.rigid.solver import sightings_of
from stove_pl.state import Detections
from stove_pl.tracks import sure

MEMORIES = (4, 6, 8, 12, 16, 24, 32, 48, 72)  # frames that a start may be fitted to
LONG_HORIZON = 30  # frames
CLEARLY = 0.8  # of the error of an event's laws, below which others predict clearly better
LEFT_OVER = 0.15  # of the error of straight lines; laws that leave less need no networks in a short video
RIGID_TRIALS = 48  # windows; their solver is slower
OF_RIGID_BODIES = {"uniform", "link", "collision", "wall"}  # the laws that such a world may have

log = logging.getLogger(__name__)


def found_laws(model: StateSpaceModel, tracks: Detections, library: Collection[str]) -> Laws | None:
    """Identify the laws. Rigid bodies are taken where they suffice, or predict clearly better than discs."""
    if (rigid := _rigid_laws(model, tracks, library)) is None:
        return _laws_of_discs(model, tracks, library)
    trials = long_trials(model, tracks, RIGID_TRIALS)
    if (error := trials.errors(rigid).mean()) < LEFT_OVER * (straight := trials.straight().mean()):
        return rigid
    discs = _laws_of_discs(model, tracks, library)
    log.debug("Errors of rigid bodies and of straight lines: %.3g, %.3g.", error, straight)
    error_of_discs = _least_error(discs, trials) if discs else np.inf
    return rigid if error < CLEARLY * min(error_of_discs, CLEARLY * straight) else discs


def _rigid_laws(model: StateSpaceModel, tracks: Detections, library: Collection[str]) -> Laws | None:
    if not (outlines := model.tracker.outlines()) or not set(library) >= OF_RIGID_BODIES:
        return None
    background = 255 * model.backdrop.image.movedim(0, -1).numpy(force=True) if model.has_pixels else None
    world = find_world(sightings_of(tracks, model.spec), outlines, background)
    return None if world is None else Laws(searched=True, rigid=world)


def _laws_of_discs(model: StateSpaceModel, tracks: Detections, library: Collection[str]) -> Laws | None:
    """Identify named terms. Tracks that were filmed are explained as an event, with its spans and its verdict.

    The search in windows knows more terms, and fits all kinds of object at once. Its laws are taken where they predict
    clearly better, unless they contradict those that explain the event.
    """
    passes = cast(PairDynamics, model.dynamics).passes.cpu()
    searched = identify(tracks, passes, library)
    if not (model.is_footage or model.reads_tables) or (event := identify_event(tracks, passes, library)) is None:
        return searched
    if not searched:
        return searched if searched is not None and searched.findings.unnamed and not event else event
    trials = long_trials(model, tracks)
    if event.findings.verdict == "unexplained":
        return searched if _is_richer(searched) or suffice(searched, trials) else event
    own, other = (_least_error(laws, trials) for laws in (event, searched))
    log.debug("Errors of the event's laws and of those from windows: %.3g, %.3g.", own, other)
    agrees = _forces(searched) == _forces(event)
    if other < CLEARLY * own and (agrees or event.findings.verdict != "explained" or suffice(searched, trials)):
        return searched
    return event


def long_trials(model: StateSpaceModel, tracks: Detections, most: int | None = None) -> Forecasts:
    """Make long forecasts in some tracks, for where the held-out ones are too few to settle anything."""
    stretches = np.concatenate([runs(known) for known in sure(tracks).any(-1).numpy()])
    length = int(np.diff(stretches).max(initial=0))  # the most frames in a row that show an object
    given = max(min(length // 3, MEMORIES[-1]), MEMORIES[0])
    horizon = max(min(length // 4, LONG_HORIZON), 1)
    return Forecasts(model, tracks, given, horizon, most)


def suffice(laws: Laws, trials: Forecasts) -> bool:
    """Tell whether the laws are enough for few frames, in which networks would learn their small errors by heart."""
    if not laws or laws.findings.unnamed:
        return False
    return bool(trials.errors(replace(laws, memory=GIVEN)).mean() < LEFT_OVER * trials.straight().mean())


def _least_error(laws: Laws, trials: Forecasts) -> float:
    return min(float(trials.errors(replace(laws, memory=n)).mean()) for n in MEMORIES if n <= trials.given)


def _forces(laws: Laws) -> set[str]:
    return {law.name for law in laws.in_role("scene", "link")}


def _is_richer(laws: Laws) -> bool:
    """Tell whether they have a term that no event is explained by."""
    return bool(laws.in_role("between", "view") or laws.named("disc") or any(law.kinds[1:] for law in laws.laws))
