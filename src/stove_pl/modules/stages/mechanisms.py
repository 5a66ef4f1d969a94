"""The other stage of the overlay `online`: explaining an agent's steps as those of a mechanism."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from stove_pl.config.schema import Part
from stove_pl.models import Stove
from stove_pl.models.provenance import Provenance
from stove_pl.numerics.outlines import traced_about_middle
from stove_pl.perception.footage.background import median
from stove_pl.perception.moments import measuring
from stove_pl.perception.moments.tracker import templates_of
from stove_pl.physics.mechanisms.fitting import coasts, fitted
from stove_pl.physics.mechanisms.mechanism import Observations
from stove_pl.physics.mechanisms.outcomes import learned_outcomes
from stove_pl.physics.mechanisms.pushing import fitted_pushing
from stove_pl.physics.mechanisms.structure import structure_of
from stove_pl.rules.experience import Experience

FEWEST_STEPS = 60  # of an agent, before a mechanism is sought
MOST_BODIES = 5
MOST_COORDINATES = 6  # degrees of freedom
CROWDED = 0.3  # the area of other things that move, as a share of the bodies', above which a scene is no mechanism
LEFT_OVER = 0.6  # of the error of straight lines, that a mechanism may leave in the mean
MOST_LEFT = 0.85  # and in any coordinate, or of the rewards' variance
KEPT_FRAMES = 48  # from which the templates and the background are made

log = logging.getLogger(__name__)


@dataclass
class Measurements:
    """These are the moments of all frames that an agent has seen, in the first one's colours, and a few frames."""

    palette: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))
    moments: list[np.ndarray] = field(default_factory=list)
    frames: list[np.ndarray] = field(default_factory=list)

    def measure(self, frame: np.ndarray) -> np.ndarray:
        return measuring.moments_of(np.ascontiguousarray(np.atleast_3d(frame)), self.palette)

    def add(self, frame: np.ndarray) -> None:
        """Measure a frame. Reservoir sampling decides whether it is kept."""
        self.palette = self.palette if self.moments else measuring.palette_of(frame)
        self.moments.append(self.measure(frame))
        if (slot := np.random.default_rng(len(self.moments)).integers(len(self.moments))) < KEPT_FRAMES:
            self.frames[slot : slot + (len(self.frames) == KEPT_FRAMES)] = [frame]

    def content(self) -> dict[str, torch.Tensor]:
        return {name: torch.from_numpy(np.array(values)) for name, values in vars(self).items()}

    @classmethod
    def restored(cls, content: dict[str, torch.Tensor]) -> "Measurements":
        return cls(content["palette"].numpy(), list(content["moments"].numpy()), list(content["frames"].numpy()))


@torch.no_grad()
def mechanism_model(blank: Stove, experience: Experience, seen: Measurements, goal: np.ndarray | None) -> Stove | None:
    """Give a model of the task that `blank` is built for, if a mechanism explains the steps that were measured.

    It must predict held-out steps far better than straight lines do. It must explain the rewards too, or else
    have every body that a `goal` shows elsewhere.
    """
    moments, size = np.array(seen.moments), (blank.spec.width, blank.spec.height)
    actions, rewards, ends, is_first = (own[-len(moments) :] for own in experience.by_frame())
    if len(moments) <= FEWEST_STEPS:
        return None
    colours, others = measuring.bodies_among(moments, is_first)
    if not 0 < len(colours) <= MOST_BODIES or others > CROWDED:
        return None
    if goal is not None and set(measuring.displaced(moments[-1], seen.measure(goal))) - set(colours):
        return None
    references, space = measuring.references_of(moments[:, colours]), blank.spec.action_space
    encoded = space.encode(space.as_tensor(actions)).double().numpy()
    trial = Observations(*measuring.poses_of(moments[:, colours], references), encoded, is_first)
    radii = np.sqrt(references[:, measuring.AREA].real / np.pi)
    structure = structure_of(trial, radii, max(size), goal is not None)
    if structure is None or len(structure.coordinates) > MOST_COORDINATES or coasts(structure, trial):
        return None
    mechanism, left = fitted(structure, trial)
    log.debug("A mechanism leaves %s of the error of straight lines: %s", left, mechanism)
    if left.mean() > LEFT_OVER or left.max() > MOST_LEFT:
        return None
    templates = templates_of(seen.frames, seen.palette, colours, references)
    for body in (body for body in mechanism.bodies if body.role == "pushed"):
        if mechanism.of_coordinates("axis").tolist() != [0, 1]:  # only a free and round body can push
            return None
        opacity, pusher = templates[body.kind, -1], radii[mechanism.bodies[0].kind]
        found = fitted_pushing(mechanism, trial, body.kind, traced_about_middle(opacity / opacity.max()), pusher, size)
        if found is None or found[1] > LEFT_OVER:
            return None
        mechanism = replace(mechanism, pushing=found[0])
    outcomes, unexplained = learned_outcomes(mechanism, trial, rewards, ends, size)
    if unexplained > MOST_LEFT and goal is None:
        return None
    model: Any = _built(blank, len(colours), templates.shape[-1], float(np.median(radii)))
    model.tracker.learn(seen.palette, colours, references, templates)
    model.backdrop.image.copy_(torch.from_numpy(median(seen.frames) / 255).movedim(-1, 0))
    model.dynamics.mechanism = replace(mechanism, outcomes=outcomes)
    model.reward.calibrate(torch.tensor(experience.rewards, dtype=torch.float64))
    return model


def _built(blank: Stove, bodies: int, template: int, radius: float) -> Stove:
    assert blank.provenance is not None
    parts = {
        "tracker": Part(name="moments"),
        "dynamics": Part(name="mechanism"),
        "filter": "mechanism",
        "reward": "mechanism",
    }
    config = blank.provenance.config.with_model(**parts)
    spec = replace(blank.spec, objects=bodies, kinds=bodies, template=template, radius=radius * blank.spec.pixel)
    model = Stove(spec, config.model)
    model.provenance = Provenance(config)
    return model.eval()
