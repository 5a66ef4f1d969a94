"""The stages of named laws: identifying them before the networks train, and selecting among all terms afterwards."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from stove_pl.config.schema import GIVEN, SCORED, Config
from stove_pl.data import Videos
from stove_pl.data.scenes import SPLITS
from stove_pl.errors import StoveError
from stove_pl.models.catalogue import DYNAMICS
from stove_pl.models.state_space import StateSpaceModel
from stove_pl.modules.base import Estimator
from stove_pl.modules.catalogue import register_stage
from stove_pl.modules.forecasts import Forecasts, tracks_in
from stove_pl.modules.found_laws import MEMORIES, RIGID_TRIALS, found_laws, long_trials, suffice
from stove_pl.modules.stages.calibration import Calibration
from stove_pl.physics.identification.identify import MOST_FRAMES
from stove_pl.physics.identification.speeds import stretches, window_speeds
from stove_pl.physics.identification.windows import windows_of
from stove_pl.physics.laws import Errors, Laws, SpeedChange
from stove_pl.physics.pair import PairDynamics
from stove_pl.physics.solver.solver import meetings
from stove_pl.physics.terms.library import library
from stove_pl.tracks import compacted, mean_objects

MARGIN = 0.02  # the share by which the networks must lower the error, to be kept
MARGIN_ON_FEW = 0.25  # likewise, where the held-out windows are few
DECISIVE = 0.5  # a gain in few frames at which the held-out ones need only agree by MARGIN
NEGLIGIBLE = 0.02  # of the error of straight lines: what laws may leave for no network to be trained
HOPELESS = 3.0  # times the error with the networks, which no better start makes up for

log = logging.getLogger(__name__)


def takes_laws(model: StateSpaceModel) -> bool:
    """Tell whether the model can have named laws. The library has no term for an action."""
    return model.dynamics.takes_laws and model.proposal is None and not model.spec.actions


@dataclass(frozen=True)
class Identification(Estimator):
    """It seeks laws in the training clips alone, since the validation clips judge between those and networks."""

    library: Collection[str]
    prunes: bool = True  # whether networks are left out at once where the laws reach the noise

    def fit(self, model: StateSpaceModel, videos: Videos) -> None:
        dynamics = cast(PairDynamics, model.dynamics)
        with model.inference():
            if (found := found_laws(model, tracks_in(model, videos, ("train",)), self.library)) is None:
                return
            if found.rigid:
                dynamics.laws = found
                return
            laws, contacts = replace(found, learned=dynamics.laws.learned), found.in_role("contact")
            # The networks' contacts get their chance, unless they would stand in the way of named ones or of a link.
            in_the_way = (contacts and found.findings.unnamed) or found.in_role("link")
            if found and (in_the_way or not (found.findings.has_impulses or contacts)):
                laws = laws.unlearned("collisions", "walls")
            is_explained = bool(found) and found.findings.verdict == "explained" and not found.findings.unnamed
            held_out = _held_out(model, videos)
            is_done = held_out.is_few and (is_explained or suffice(found, _long_trials(model, videos)))
            dynamics.laws = found if is_done else self._with_needed_networks(laws, held_out)

    def _with_needed_networks(self, laws: Laws, held_out: Forecasts) -> Laws:
        """Where the laws reach the noise, keep the network of a field that has no name, or else none."""
        if self.prunes and laws and laws.findings.reaches_noise and not held_out.is_few:
            if laws.findings.unnamed == ("scene",):
                return laws.unlearned("drag")
            if not laws.findings.unnamed:
                named = replace(laws, learned=())
                if held_out.errors(replace(named, memory=GIVEN)).mean() / held_out.straight().mean() < NEGLIGIBLE:
                    return named
        return replace(laws, findings=replace(laws.findings, reaches_noise=False))


@dataclass(frozen=True)
class ModelSelection(Estimator):
    """It judges the networks. Once they are out, a short video's few validation frames serve its laws too."""

    library: Collection[str]

    def fit(self, model: StateSpaceModel, videos: Videos) -> None:
        dynamics = cast(PairDynamics, model.dynamics)
        with model.inference():
            laws, held_out = dynamics.laws, _held_out(model, videos)
            if laws.rigid:
                _judge_rigid_bodies(model, videos, held_out)
                return
            trials = _long_trials(model, videos) if held_out.is_few else held_out
            laws = selected(laws, trials, held_out) if laws else laws
            if held_out.is_few and _holds_out(videos) and not (laws and laws.has_networks):
                found = found_laws(model, trials.tracks, self.library)
                is_explained = found is not None and found.findings.verdict == "explained"
                if found and not found.rigid and (laws or is_explained or suffice(found, trials)):
                    laws = _with_errors(*_with_best_memory(found, trials, margin=MARGIN_ON_FEW), None, trials)
        dynamics.laws = laws
        if laws:
            names = ", ".join(dict.fromkeys(law.name for law in laws.laws if law.name != "rebound"))
            networks = "The networks learn the rest" if laws.has_networks else "No network acts beside them"
            log.info("Named laws: %s. %s.", names, networks)


@register_stage("laws")
class LawsAlone(Estimator):
    """It takes the place of the stage `dynamics`, for a model that is to move by named laws and no network."""

    trains = ("dynamics",)
    needs = ("detector",)
    renews = ("dynamics", "filter", "reward")
    reads = "tracks"

    @classmethod
    def check(cls, config: Config) -> None:
        if not getattr(DYNAMICS.factory(config.model.dynamics), "takes_laws", False):
            raise StoveError("the stage 'laws' needs the dynamics 'pair'; use that, or the stage 'dynamics'")

    def fit(self, model: StateSpaceModel, videos: Videos) -> None:
        assert model.provenance is not None
        if not takes_laws(model):
            raise StoveError("no named law takes actions or a separate proposal; use the stage 'dynamics'")
        allowed = library(model.provenance.config.dynamics.without)
        cast(PairDynamics, model.dynamics).laws = Laws()
        for stage in (Calibration(cached=True), Identification(allowed), ModelSelection(allowed), SpeedChanges()):
            stage.fit(model, videos)
        if not (laws := model.dynamics.named_laws()) and laws.findings.verdict != "explained":
            remedy = "train the stage 'dynamics'" if _holds_out(videos) else "networks need a longer video"
            log.warning("Warning: no named law fits, so objects will move straight; %s.", remedy)


def _judge_rigid_bodies(model: StateSpaceModel, videos: Videos, held_out: Forecasts) -> None:
    """Note their errors, in the held-out tracks if those are enough, and say which solver moves them."""
    dynamics = cast(PairDynamics, model.dynamics)
    tracks = _long_trials(model, videos).tracks if held_out.is_few else held_out.tracks
    laws, trials = dynamics.laws, long_trials(model, tracks, RIGID_TRIALS)
    dynamics.laws = _with_errors(laws, trials.errors(laws), None, trials)
    assert laws.rigid is not None
    solver = "Lagrange's equations, since joints hold them all" if laws.rigid.is_linkage else "Pymunk"
    log.info("The objects are rigid bodies, which move by %s. No network acts beside that.", solver)


def selected(laws: Laws, trials: Forecasts, held_out: Forecasts) -> Laws:
    """Drop the networks unless they predict held-out tracks better, and settle how a prediction starts."""
    few, named = held_out.is_few, replace(laws, learned=())
    with_networks, alone = trials.errors(laws), trials.errors(named)
    if few or alone.mean() < HOPELESS * with_networks.mean():
        named, alone = _with_best_memory(named, trials, margin=MARGIN_ON_FEW if few else 0.0)
    if few:
        held_out_gain = None if held_out.windows is None else _gain(held_out.errors(laws), held_out.errors(named))
        helps = convincing_on_few(_gain(with_networks, alone), held_out_gain)
    else:
        gain = alone - with_networks
        helps = gain.mean() > max(MARGIN * alone.mean(), 2 * gain.std() / np.sqrt(trials.independent))
    log.debug("Errors with the networks and without: %.3g, %.3g.", with_networks.mean(), alone.mean())

    if not (helps and laws.has_networks):
        if not few and named.memory == GIVEN:
            longer = Forecasts(held_out.model, held_out.tracks, 3 * GIVEN, SCORED)
            named, _ = _with_best_memory(named, longer, at_least=GIVEN)
        return _with_errors(named, alone, None, trials)
    if laws.learns_contacts:  # theirs did better, so the named ones are not the whole truth
        unnamed = (*laws.findings.unnamed, *["contact"] * bool(laws.in_role("contact")))
        needless = ("contact",) if laws.in_role("between") else ("contact", "masses")
        findings = replace(laws.findings, unnamed=unnamed)
        laws = replace(laws.only(lambda law: law.role not in needless), findings=findings)
    return _with_errors(laws, trials.errors(replace(laws, learned=())), with_networks, trials)


def convincing_on_few(gain: float, held_out_gain: float | None) -> bool:
    """Tell whether to keep networks that remove these shares of the laws' error, in long trials and held-out frames.

    They have trained on most frames of the long trials, so the held-out ones must agree. But those are too few to
    measure a gain closely, and their forecasts too short for a wrong law to show in full. So after a decisive gain, a
    small one there is enough.
    """
    needed = MARGIN if gain > DECISIVE else MARGIN_ON_FEW
    return gain > MARGIN_ON_FEW and (held_out_gain is None or held_out_gain > needed)


def _with_errors(laws: Laws, alone: np.ndarray, with_networks: np.ndarray | None, trials: Forecasts) -> Laws:
    """Note the errors of the laws `alone`, and those with the networks if they are kept."""
    errors = (trials.straight(), alone, alone if with_networks is None else with_networks)
    means = Errors(*(float(error.mean()) for error in errors))
    findings = replace(laws.findings, errors=means, horizon=trials.horizon, effects=trials.effects(laws))
    return replace(laws, findings=findings)


def _gain(errors: np.ndarray, before: np.ndarray) -> float:
    """Give the share of the error `before` that is gone."""
    return float(before.mean() - errors.mean()) / max(float(before.mean()), 1e-12)


def _held_out(model: StateSpaceModel, videos: Videos) -> Forecasts:
    return Forecasts(model, tracks_in(model, videos, ("validation",)), GIVEN, SCORED)


def _long_trials(model: StateSpaceModel, videos: Videos) -> Forecasts:
    return long_trials(model, tracks_in(model, videos, ("train", "validation")[: 1 + _holds_out(videos)]))


def _holds_out(videos: Videos) -> bool:
    return videos.config.hold_out is not False


def _with_best_memory(laws: Laws, trials: Forecasts, at_least: int = 0, margin: float = 0.0) -> tuple[Laws, np.ndarray]:
    """Give the laws with the way to start that predicts best, and its errors.

    Memory 0 is the filter, a network that may have trained on the trials. It must win by the `margin`.
    """
    errors = {n: trials.errors(replace(laws, memory=n)) for n in (0, *MEMORIES) if at_least <= n <= trials.given}
    best = min(errors, key=lambda memory: errors[memory].mean() / (1 if memory else 1 - margin))
    return replace(laws, memory=best), errors[best]


class SpeedChanges(Estimator):
    """It notes where a user's video runs at another speed than the laws say. That changes no prediction."""

    def fit(self, model: StateSpaceModel, videos: Videos) -> None:
        dynamics = cast(PairDynamics, model.dynamics)
        laws, found = dynamics.laws, []
        splits = SPLITS if _holds_out(videos) else SPLITS[:1]
        for split in splits if laws.laws else ():
            clips = getattr(videos, split)
            if clips.source_frames is None or clips.source_videos is None:
                return
            seen = tracks_in(model, videos, (split,), in_order=True)
            seen = compacted(seen[: max(MOST_FRAMES // seen.appearance.shape[1], 1), :MOST_FRAMES])
            objects = mean_objects(seen)
            windows = windows_of(seen, objects, meetings(objects, dynamics.passes.cpu()), laws)
            for window in window_speeds(laws, windows):
                first, last = clips.source_frames[window.video, [window.first, window.last]].tolist()
                found.append(SpeedChange(int(clips.source_videos[window.video]), first, last, window.speed))
        dynamics.laws = replace(laws, findings=replace(laws.findings, speeds=tuple(stretches(sorted(found)))))
