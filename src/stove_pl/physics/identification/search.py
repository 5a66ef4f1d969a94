"""Choosing laws by forward selection, on their cross-validated error in windows of the tracks.

Forces come first, from windows without an impulse, one role at a time. The named terms that do best in a role are then
challenged by a polynomial. If that does plainly better, the force is not in the library: the role gets no name, and the
polynomial only stays while the other roles are fitted. Contacts follow, from windows with impulses.
"""

import logging
import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from stove_pl.physics.identification.bounces import find_impulses, propose_contacts
from stove_pl.physics.identification.candidates import Candidates, propose_links, simpler
from stove_pl.physics.identification.shooting import Fit, first_cost, fit, fitted_starts
from stove_pl.physics.identification.windows import (
    FEWEST_FOLDS,
    LENGTHS,
    Windows,
    bounce_windows,
    smooth_windows,
)
from stove_pl.physics.laws import FORCES, Findings, Law, Laws
from stove_pl.physics.terms.library import TERMS
from stove_pl.physics.terms.slant import propose_slant
from stove_pl.physics.terms.term import SCALES

SMOOTH_WINDOWS, BOUNCE_WINDOWS = 96, 256  # of three objects
SCREENED = 64  # windows in which contacts are tried before they are fitted
# A law must lower the held-out cost by so much, and by so many standard errors. 0.02 is 1% of the distance.
FORCE_GAIN, CONTACT_GAIN, SIGNIFICANT = 0.1, 0.02, 2.0
# A name stands if a richer force changes the paths by less than this share of their departure from straight lines.
# Few windows come from one real scene, which no lens and no law gets exactly right.
CLOSE_ENOUGH = {"many": 0.01, "few": 0.05}
# Deviations of the noise within which nine in ten windows must be fitted. A simulator's own steps shift a bounce by 5.
NEAR_NOISE = 8.0
RARE_IMPULSES = 0.001  # of all detections; fewer are glitches
PASSES = 3  # over all roles, at most
SEARCH_SUBSTEPS = 2  # of a frame, while laws are compared
MEASURING_SUBSTEPS = 16  # with fewer, a period or a stiffness makes up for the integrator by more than its error
# A value that is pinned gives way to its measurement if that is off by so many errors, and by so much.
REFUTED, OFF = 3.0, 0.01
LONGER = 1.5  # a fit starts on shorter windows only if the whole ones are so many times as long
log = logging.getLogger(__name__)


def find_laws(tracks: Windows, blank: Laws, noise: float, library: Collection[str]) -> Laws:
    """Find the laws of `library` that the tracks support, for the kinds of `blank`, with their findings."""
    impulses, disturbed = find_impulses(tracks, noise)
    smooth = smooth_windows(tracks, disturbed, noise, tracks.affordable(SMOOTH_WINDOWS))
    if len(smooth) < 2:
        return blank
    search = Search(Candidates(tracks, library), noise, few=smooth.fold.max() < FEWEST_FOLDS)
    links = propose_links(tracks, noise) if "link" in library else []
    best = search.forces(blank.plus(*links), smooth)

    has_impulses = bool(len(impulses) > RARE_IMPULSES * tracks.moving.sum())
    proposed = propose_contacts(tracks, impulses, noise) if has_impulses else []
    contacts = [law for law in proposed if law.name in (*library, "rebound")]
    length = smooth.frames if tracks.moving.sum(-1).max() == 1 else min(smooth.frames, LENGTHS[0] - 2)
    bounces = bounce_windows(tracks, impulses, disturbed, length, tracks.affordable(BOUNCE_WINDOWS))
    if contacts and len(bounces) and search.are_promising(best.laws, contacts, bounces):
        windows = bounces.joined(smooth) if best.laws.in_role(*FORCES, "link") else bounces
        found = search.contacts(best.laws, contacts, windows)
        best = found if found.laws.in_role("contact") else best
    fastest = float(np.quantile(search.candidates.speeds, 0.98))
    return search.conclude(best, Findings(has_impulses=has_impulses, fastest=fastest))


class Search:
    """This is the forward selection in one set of tracks. It has `few` windows if they fill too few folds."""

    def __init__(self, candidates: Candidates, noise: float, few: bool) -> None:
        self.candidates, self.noise, self.few = candidates, noise, few

    def forces(self, laws: Laws, windows: Windows) -> Fit:
        """Choose the forces. Each role is chosen again whenever another has changed."""
        blank = laws.only(lambda law: False)
        self.straight = self._fit(blank, windows, fitted_starts(blank, windows), iterations=1)
        best = self._fit_anew(laws, self.straight)
        best = self._with_slant(best)
        roles, settled = self.candidates.roles, 0
        for role in roles * PASSES:
            before, best = best, self._choose(role, best)
            settled = settled + 1 if _names(before.laws) == _names(best.laws) else 1
            if settled == len(roles):
                break
        return self._simplify(self._without_needless(best), FORCES, FORCE_GAIN)

    def are_promising(self, laws: Laws, contacts: list[Law], bounces: Windows) -> bool:
        """Tell whether contacts help at all as they were proposed. A close pass can look like a bounce, too."""
        if self.few:
            return True
        some = bounces[:SCREENED]
        without, own = (first_cost(tried, some, self.noise, SEARCH_SUBSTEPS) for tried in (laws, laws.plus(*contacts)))
        return own < without - CONTACT_GAIN

    def contacts(self, laws: Laws, contacts: list[Law], windows: Windows) -> Fit:
        laws = laws.plus(*contacts)
        best = self._fit(laws, windows, fitted_starts(laws, windows))
        for index in range(len(contacts) + 4):
            options = list(self._richer_contacts(best))
            if index < len(options):
                trial = self._refit(options[index], best)
                best = trial if self._better(trial, best, CONTACT_GAIN) else best
        for index in reversed(range(len(best.laws.laws))):
            law = best.laws.laws[index]
            if law.name in ("collision", "wall", "disc"):
                trial = self._refit(best.laws.without(law), best, iterations=1)
                best = best if self._better(best, trial, CONTACT_GAIN, errors=0.0) else trial
        if not best.laws.named("wall", "disc"):
            best = self._refit(best.laws.only(lambda law: law.name != "rebound"), best, iterations=1)
        return self._simplify(best, ("contact",), CONTACT_GAIN)

    def _fit_and_measure(self, laws: Laws, like: Fit, starts: np.ndarray) -> tuple[Fit, Fit]:
        """Fit the laws to the windows of `like` as they predict, and again with finer steps and nothing pinned."""
        best = fit(laws, like.windows, self.noise, starts, by_field=like.by_field)
        freed = replace(laws, laws=tuple(map(_freed, best.laws.laws)))
        return best, fit(freed, best.windows, self.noise, best.starts, 4, MEASURING_SUBSTEPS, best.by_field)

    def conclude(self, best: Fit, findings: Findings) -> Laws:
        """Fit with the steps that predictions take, and measure the errors with finer ones and nothing pinned."""
        laws = replace(best.laws, laws=tuple(map(self.candidates.rescaled, best.laws.laws)))
        best, measured = self._fit_and_measure(laws, best, best.starts)
        if (released := _without_refuted_pins(best.laws, measured)) is not None:
            best, measured = self._fit_and_measure(released, best, measured.starts)
        named = [measured.laws.laws[index].is_named for index, _ in measured.laws.free()]
        findings = replace(
            findings,
            unnamed=tuple(law.role for law in laws.laws if not law.is_named),
            measured=tuple(law for law in measured.laws.laws if law.is_named),
            covariance=tuple(map(tuple, measured.covariance()[np.ix_(named, named)].tolist())),
        )
        misfit = math.sqrt(float(np.quantile(best.square, 0.9)) + self.noise**2)
        findings = replace(findings, reaches_noise=not self.few and misfit < NEAR_NOISE * self.noise)
        return replace(best.laws.only(lambda law: law.is_named), misfit=misfit, searched=True, findings=findings)

    def _choose(self, role: str, current: Fit) -> Fit:
        """Choose the best laws in one role, beside those that `current` has in the others."""
        others = current.laws.only(lambda law: law.role != role)
        best = self._refit(others, current) if current.laws.in_role(role) else current
        # A drag is weak beside other forces, but it adds up.
        improves = partial(self._better, least=FORCE_GAIN) if role == "drag" else self._plainly_better
        known = {_name(law): law for law in current.laws.in_role(role)}
        while True:
            choice = best
            for candidate in self.candidates.named(role):
                if any(law.name == candidate.name for law in best.laws.in_role(role)):
                    continue
                trial = self._fit_anew(best.laws.plus(known.get(_name(candidate), candidate)), best)
                # Among alternatives, the earlier is the simpler.
                if _are_possible(trial.laws) and improves(trial, choice):
                    choice = trial
            if choice is best:
                break
            best = self._with_masses(choice) if role == "between" else choice

        # Without the role's laws the others have drifted, and the fits from there may have ended in a worse minimum.
        best = current if known and self._plainly_better(current, best) else best
        if not all(law.is_named for law in known.values()):
            return best
        polynomial = self.candidates.unnamed(role, best.laws, self.few)
        challenge = self._refit(best.laws.plus(polynomial), best)
        if not self._plainly_better(challenge, best):
            return best
        return self._refit(challenge.laws.only(lambda law: law.role != role or not law.is_named), challenge)

    def _without_needless(self, best: Fit) -> Fit:
        """Drop terms that only share another's work, as a spring does with a power of exponent 0."""
        for index in reversed(range(len(best.laws.laws))):
            law = best.laws.laws[index]
            if law.role in FORCES and len(best.laws.in_role(law.role)) > 1:
                trial = self._fit_anew(best.laws.without(law), best)
                best = best if self._better(best, trial, FORCE_GAIN) else trial
        return best

    def _with_masses(self, best: Fit) -> Fit:
        for masses in [] if best.laws.named("masses") else self.candidates.masses():
            trial = self._refit(best.laws.plus(masses), best)
            return trial if self._better(trial, best, FORCE_GAIN) else best
        return best

    def _with_slant(self, best: Fit) -> Fit:
        """Try a slant, beside a drag, without which a wheel's error would hide it."""
        slant = propose_slant(best.laws.named("link"), self.candidates.places)
        if slant is None or "slant" not in self.candidates.library:
            return best
        best = self._choose("drag", best)
        trial = self._refit(replace(best.laws, laws=(*map(_freed, best.laws.laws), slant)), best)
        return self._refit(_links_held(trial.laws), trial) if self._better(trial, best, FORCE_GAIN) else best

    def _richer_contacts(self, best: Fit) -> Iterator[Laws]:
        """Give variants with one change each. Taking one does not move the others in this order."""
        laws, windows = best.laws, best.windows
        yield laws.plus(*self.candidates.masses()) if laws.named("collision") and not laws.named("masses") else laws
        yield replace(laws, radius=float(np.median(windows.radius[windows.seen[:, 0]])))
        for law in laws.in_role("contact"):
            if self.few:  # a few bounces settle no more than where a surface is, and its restitution
                return
            if law.name in ("collision", "rebound"):
                yield laws.swapping(law, replace(law, pinned=()))
            else:
                shared = laws.named("rebound")[0].values["restitution"]
                yield laws.swapping(law, law.with_values({"restitution": law.values.get("restitution", shared)}))

    def _simplify(self, best: Fit, roles: Collection[str], gain: float) -> Fit:
        for index, law in enumerate(best.laws.laws):
            for plainer in simpler(law, best.laws.kinds) if law.role in roles else ():
                trial = self._refit(best.laws.swapping(best.laws.laws[index], plainer), best)
                if not self._better(best, trial, gain):
                    best = trial
                    break
        return best

    def _fit(
        self, laws: Laws, windows: Windows, starts: np.ndarray, iterations: int = 12, near: Fit | None = None
    ) -> Fit:
        found = fit(laws, windows, self.noise, starts, iterations, SEARCH_SUBSTEPS, near.by_field if near else None)
        free = (f"{law.role}:{law.name}/{len(law.values) - len(law.pinned)}" for law in laws.laws)
        log.debug("%.3f: %s", found.cost, " ".join(free))
        return found

    def _refit(self, laws: Laws, near: Fit, iterations: int = 12) -> Fit:
        return near if laws is near.laws else self._fit(laws, near.windows, near.starts, iterations, near)

    def _fit_anew(self, laws: Laws, near: Fit) -> Fit:
        """Over a long window, a force that is far off leads to a wrong minimum. So short ones come first."""
        windows, starts = near.windows, near.starts
        for frames in LENGTHS[:-1]:
            if LONGER * frames < windows.frames:
                starts = fitted_starts(laws, windows.first(frames)) if frames == LENGTHS[0] else starts
                short = fit(_links_held(laws), windows.first(frames), self.noise, starts, 6, SEARCH_SUBSTEPS)
                fitted = zip(laws.laws, short.laws.laws, strict=True)
                laws = replace(laws, laws=tuple(a.with_values(b.values) for a, b in fitted))
                starts = short.starts
        return self._fit(_links_held(laws), windows, starts, near=near)

    def _better(self, richer: Fit, plainer: Fit, least: float, errors: float = SIGNIFICANT) -> bool:
        gain, fold = plainer.held_out - richer.held_out, richer.windows.fold
        by_fold = np.bincount(fold, gain - gain.mean()) / len(gain)
        error = math.sqrt(float(np.square(by_fold).sum()) * len(by_fold) / max(len(by_fold) - 1, 1))
        return float(gain.mean()) > max(least, errors * error)

    def _plainly_better(self, richer: Fit, plainer: Fit) -> bool:
        change = (math.exp(plainer.cost) - math.exp(richer.cost)) / math.exp(self.straight.cost)
        return self._better(richer, plainer, FORCE_GAIN) and change > CLOSE_ENOUGH["few" if self.few else "many"] ** 2


def _links_held(laws: Laws) -> Laws:
    """Hold the links' circles where the objects are. While forces are missing, a fit would bend them to mimic those."""
    held = [replace(law, pinned=tuple(law.values)) if law.role in ("link", "view") else law for law in laws.laws]
    return replace(laws, laws=tuple(held))


def _freed(law: Law) -> Law:
    """Unpin all values that can be measured."""
    kept = ["x", "y"] if law.name == "slant" else [*SCALES, "delay"]
    if law.role == "scene":  # along one line, a rest length and its anchor can take each other's place
        kept.append("rest_length")
    return replace(law, pinned=tuple(name for name in law.pinned if name in kept or not law.is_named))


def _without_refuted_pins(laws: Laws, measured: Fit) -> Laws | None:
    """Give the measured laws, in which only those values stay pinned that the tracks allow; None if they allow all.

    Few windows cannot show that a free value predicts better than a round one, but can measure that it is another.
    """
    errors = np.sqrt(measured.covariance().diagonal())
    refuted = {
        (index, name)
        for (index, name), error in zip(measured.laws.free(), errors, strict=True)
        if name in laws.laws[index].pinned
        and abs(measured.laws.laws[index].values[name] - laws.laws[index].values[name]) > max(REFUTED * error, OFF)
    }
    if not refuted:
        return None
    released = [
        replace(found, pinned=()).pinning(
            {key: value for key, value in law.values.items() if key in law.pinned and (index, key) not in refuted}
        )
        for index, (law, found) in enumerate(zip(laws.laws, measured.laws.laws, strict=True))
    ]
    return replace(laws, laws=tuple(released))


def _are_possible(laws: Laws) -> bool:
    """Tell whether no spring has a negative stiffness, no drag speeds objects up, and so on."""
    return all(TERMS[law.name].is_possible(law, laws) for law in laws.laws if law.is_named)


def _name(law: Law) -> tuple[str, str, bool]:
    return law.name, law.role, "strength" in law.values


def _names(laws: Laws) -> set[tuple[str, str, bool]]:
    return set(map(_name, laws.laws))
