"""From the paths of an event to an account of it: each object's laws and spans, the impacts, and the verdict."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from stove_pl.physics.events.choice import Choice, choose, finished, imposed, pivoted
from stove_pl.physics.events.cutting import cut
from stove_pl.physics.events.fitting import SpanFit
from stove_pl.physics.events.impacts import BounceLine, Impact, find_impacts
from stove_pl.physics.events.junctions import Junction, junctions_of
from stove_pl.physics.events.paths import FEWEST_POINTS, Trajectory
from stove_pl.physics.events.soundness import is_sound
from stove_pl.physics.events.uncertainty import Uncertainty
from stove_pl.physics.events.verdict import Span, judged, merged, spans_of
from stove_pl.physics.laws import Laws, Verdict

CONTACTS = {"bounce": "wall", "collision": "collision"}  # the law of each kind of impact
MOST_OBJECTS = 24  # that are examined, the furthest travelled first
PATIENCE = 3  # objects in a row that obey no law, after which no more are examined
SMALLEST = 0.02  # a path rests if it spans less than this share of the widest one
NOISES = 10.0  # or no more than so many deviations of its noise
SWAY = 0.4  # of its swing, by which a mass on a spring may move sideways
LEAST_SHARE = 0.25  # of all motion, that objects with laws must hold for a partial verdict
MOST_NOISE = 0.2  # of the widest path; a wider one is motion, however noisy


@dataclass(frozen=True)
class Mover:
    """This is what was found of one object that moves."""

    path: Trajectory
    verdict: Verdict = "unexplained"
    reasons: list[str] = field(default_factory=list)  # why it is not explained
    known: Uncertainty | None = None  # of its best fit, even if that is poor
    rivals: list[SpanFit] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    junctions: list[Junction] = field(default_factory=list)

    @property
    def has_laws(self) -> bool:
        return self.verdict != "unexplained"

    @property
    def fit(self) -> SpanFit:
        assert self.known is not None
        return self.known.fit

    @cached_property
    def stated(self) -> tuple[Laws, np.ndarray]:
        """Give the laws and their covariance. A pivot at a table's origin adds its distance d from the fit: d dᵀ."""
        assert self.known is not None
        free, laws = self.fit.laws, pivoted(self.fit)
        distance = [laws.laws[index].values[name] - free.laws[index].values[name] for index, name in free.free()]
        return laws, self.known.covariance + np.outer(distance, distance)

    @property
    def told_spans(self) -> list[Span]:
        """Give the spans as a user is told them: without a law, all but a rest is one unexplained span."""
        if self.has_laws:
            return self.spans
        return [Span("unexplained", np.arange(len(self.path.times)), self.fit.misfit if self.known else None)]


@dataclass(frozen=True)
class Account:
    """This is all that was found of an event. Its impacts and walls are those of the objects that have laws."""

    verdict: Verdict
    movers: list[Mover]
    resting: list[Trajectory]
    impacts: list[Impact]
    walls: list[BounceLine]
    library: Collection[str]
    is_imposed: bool  # whether the user named the laws

    @property
    def collisions(self) -> list[Impact]:
        return [impact for impact in self.impacts if impact.kind == "collision"]

    @property
    def explained(self) -> float:
        """Give the share of all motion that lies in free spans under some laws."""
        free = sum(_travel(own.path) * own.fit.windows.cuts.share(own.fit.windows.spans) for own in self.lawful)
        return free / sum(_travel(mover.path) for mover in self.movers) if free else 0.0

    @property
    def unexplained(self) -> list[str]:
        """Give the roles in which something acts that no term fits."""
        is_pushed = any(own.kind == "push" and own.junctions[0].before.is_free for own in self.impacts)
        return ["contact"] if is_pushed else ["scene"] * (self.verdict != "explained")

    @property
    def lawful(self) -> list[Mover]:
        """Give the objects that have laws of their own. Those of a linkage have them only together."""
        return [mover for mover in self.movers if mover.has_laws and mover.known]


def account_of(paths: Sequence[Trajectory], library: Collection[str], is_imposed: bool = False) -> Account:
    """Explain some paths by laws of `library`, or by exactly those if `is_imposed`."""
    widest = max(path.extent for path in paths)
    resting = [path for path in paths if _rests(path, widest)]
    moving = sorted((path for path in paths if not _rests(path, widest)), key=_travel, reverse=True)
    choices = _with_shared_laws(_choices(moving, library, is_imposed))
    junctions = {number: junctions_of(choice.best) for number, choice in choices.items()}
    downs = {
        number: np.array([law.values["x"], law.values["y"]])
        for number, choice in choices.items()
        for law in choice.best.fit.laws.named("uniform")
    }
    impacts, walls = find_impacts([junction for own in junctions.values() for junction in own], downs)
    movers = [
        _mover(choices[path.number], junctions[path.number], impacts, walls, library)
        if path.number in choices
        else Mover(path, reasons=["it has too few points, is one of too many, or never moves smoothly"])
        for path in sorted(moving, key=lambda path: path.number)
    ]
    lawful = [mover.path for mover in movers if mover.has_laws]
    if sum(map(_travel, lawful)) <= LEAST_SHARE * sum(map(_travel, moving)):
        few = ["it may obey a law, but most of the motion does not"]
        movers = [replace(own, verdict="unexplained", reasons=few) if own.has_laws else own for own in movers]
        return Account("unexplained", movers, resting, [], [], library, is_imposed)
    numbers = {path.number for path in lawful}
    impacts = [impact for impact in impacts if numbers >= {*impact.objects}]
    walls = [wall for wall in walls if all(bounce.objects[0] in numbers for bounce in wall.bounces)]
    verdict: Verdict = "explained" if all(mover.verdict == "explained" for mover in movers) else "partial"
    return Account(verdict, movers, resting, impacts, walls, library, is_imposed)


def _choices(paths: list[Trajectory], library: Collection[str], is_imposed: bool) -> dict[int, Choice]:
    choices, failures = {}, 0
    forces = tuple(name for name in library if name not in (*CONTACTS.values(), "masses"))
    chosen = partial(imposed, forces) if is_imposed else partial(choose, library=library)
    for path in [path for path in paths if len(path.times) >= FEWEST_POINTS][:MOST_OBJECTS]:
        choice = chosen(cut(path))
        if _verdict(choice) == "unexplained" and (line := path.flattened(SWAY)):
            choice = replace(other, is_flattened=True) if (other := chosen(cut(line))) and _bobs(other) else choice
        if choice:
            choices[path.number] = choice
        if (failures := (failures + 1) * (_verdict(choice) == "unexplained")) == PATIENCE:
            break
    return choices


def _verdict(choice: Choice | None) -> Verdict:
    """Judge an object's laws before its impacts are known."""
    return judged(choice.best, spans_of(choice.best, [], []), [])[0] if choice else "unexplained"


def _bobs(choice: Choice) -> bool:
    """Tell whether a spring explains two periods or more. A mass that hangs on one seldom keeps to a line."""
    path = choice.best.fit.windows.cuts.path
    is_spring = bool(choice.best.fit.laws.named("spring"))
    return is_spring and _verdict(choice) == "explained" and _travel(path) > 3 * path.extent


def _with_shared_laws(choices: dict[int, Choice]) -> dict[int, Choice]:
    """Let an object whose laws are undecided take those that another object has decided on."""

    def names(best: SpanFit) -> set[str]:
        return {law.name for law in best.laws.laws}

    decided = [names(choice.best.fit) for choice in choices.values() if not choice.rivals]
    shared = dict(choices)
    for number, choice in choices.items():
        rival = next((own for own in choice.rivals if names(own) in decided), None)
        if rival and names(choice.best.fit) not in decided:
            others = [own for own in choice.rivals if own is not rival]
            shared[number] = replace(choice, best=finished(rival), rivals=[choice.best.fit, *others])
    return shared


def _mover(
    choice: Choice, junctions: list[Junction], impacts: list[Impact], walls: list[BounceLine], library: Collection[str]
) -> Mover:
    path = choice.best.fit.windows.cuts.path
    impacts = [impact for impact in impacts if path.number in impact.objects]
    spans = spans_of(choice.best, impacts, walls)
    verdict, reasons = judged(choice.best, spans, impacts)
    needed = {CONTACTS[impact.kind] for impact in impacts if impact.kind in CONTACTS}
    reasons += [f"it needs the law '{name}' too" for name in sorted(needed - set(library))]
    reasons += [] if is_sound(choice.best) else ["a value of its laws is impossible, or not determined"]
    reasons += ["it also sways sideways, which was left out"] * choice.is_flattened
    verdict = "partial" if reasons and verdict == "explained" else verdict
    return Mover(path, verdict, reasons, choice.best, choice.rivals, merged(spans, junctions, impacts), junctions)


def _rests(path: Trajectory, widest: float) -> bool:
    is_noise = len(path.times) >= FEWEST_POINTS and path.extent < min(NOISES * path.noise, MOST_NOISE * widest)
    return is_noise or path.extent <= SMALLEST * widest


def _travel(path: Trajectory) -> float:
    """Give the way that an object goes, from every few points, so that noise adds little."""
    return max(float(np.linalg.norm(np.diff(path.places[::4], axis=0), axis=1).sum()), path.extent)
