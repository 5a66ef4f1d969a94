"""What each of STOVE's stages minimises."""

import math

import torch
from torch import Tensor

from stove_pl.models.state_space import StateSpaceModel
from stove_pl.numerics.vectors import length
from stove_pl.perception.fitting.kernels.rendering import MARGIN
from stove_pl.perception.geometry import cell_centres
from stove_pl.perception.linking import link
from stove_pl.physics.filters import Posterior
from stove_pl.physics.rollout import unroll
from stove_pl.state import Detections, Gaussian, Motion, Outcomes, State, Terms

SPREAD_WEIGHT = 0.01  # small, so that fitting the deviations leaves the means to the distance


def image_elbo(model: StateSpaceModel, frames: Tensor) -> Terms:
    """Give SuPAIR's ELBO of single frames (N, C, H, W), under a flat prior."""
    # The "image ELBO" of docs/method.md.
    seen = model.detector(frames, model.backdrop.foreground(frames))
    objects = seen.draw(sample=True)
    image = model.supair.log_likelihood(frames, objects, model.backdrop).mean()
    entropy = -(seen.position.log_prob(objects.position) + seen.size.log_prob(objects.size)).sum((1, 2)).mean()
    return {"loss": -(image + entropy), "image": image, "entropy": entropy}


def reconstruction_error(model: StateSpaceModel, frames: Tensor) -> Terms:
    """Give the squared error, summed over pixels, of frames (N, C, H, W) drawn again from their detections."""
    # The "reconstruction error" of docs/method.md.
    drawn = model.observation.render(model.detect(frames).draw(sample=False), model.backdrop)
    return {"loss": (drawn - frames).square().sum() / len(frames)}


def layers_error(model: StateSpaceModel, frames: Tensor) -> Terms:
    """Give the squared error of frames (N, C, H, W) drawn again from the objects that the tracker fits to each alone.

    A template could shift or grow while the objects do the opposite, so it is held centred, with a disc's area.
    """
    # The "layers error" of docs/method.md.
    assert model.sprite is not None
    objects = model.detect_clips(frames.movedim(1, -1).unsqueeze(1))[:, 0].draw(sample=False)
    error = (model.sprite.render(objects, model.backdrop) - frames).square().sum() / len(frames)
    template = model.sprite.template()
    axis = MARGIN * cell_centres(len(template), template)
    centre = torch.stack([(template.sum(dim) * axis).sum() for dim in (0, 1)]) / template.sum()
    drift = centre.square().sum() + (template.mean() * (2 * MARGIN) ** 2 / math.pi).log().square() / 4
    # Shifting all objects by one radius would cost about their area, times their radius in pixels.
    stiffness = model.spec.objects * (model.spec.radius / model.spec.pixel) ** 3
    return {"loss": error + stiffness * drift, "error": error}


def rollout_error(
    model: StateSpaceModel,
    tracks: Detections,
    actions: Tensor | None,
    given: int,
    predicted: int,
    softness: float = 0.0,
) -> Terms:
    """Give the distance, in radii, between a rollout from `given` frames of detections and the next `predicted` ones.

    Below `softness` radii it grows as a square. Otherwise objects that stand exactly still, such as a goal, resist the
    first steps towards moving any other, and training can stall with all of them at rest.
    """
    # The "rollout error" of docs/method.md.
    state = model.filtered_state(tracks[:, :given], actions)
    later = None if actions is None else actions[:, given - 1 :]
    motions = [motion for motion, _ in unroll(model.dynamics.transition(), state, predicted, later)]
    future = tracks.position.mean[:, given : given + predicted]
    rollout = torch.stack([motion.position.mean for motion in motions], dim=1)
    # Unlike its square, the distance is not ruled by the few rollouts that a missed collision sends astray.
    distance = length(rollout - future) / model.spec.radius
    distance = (distance.square() + softness**2).sqrt() - softness if softness else distance
    first = motions[0].position
    spread = -Gaussian(first.mean.detach(), first.std).log_prob(future[:, 0])
    if tracks.certainty is not None:
        # A target counts as far as it is certain, and as the two frames are that gave the object its velocity.
        start = tracks.certainty[:, given - 2 : given].amin(1, keepdim=True)
        weight = start * tracks.certainty[:, given : given + predicted] * (future.shape[2] / model.spec.objects)
        distance, spread = weight * distance, weight[:, 0] * spread
    distance, spread = distance.mean(), spread.mean()
    return {"loss": distance + SPREAD_WEIGHT * spread, "distance": distance, "spread": spread}


def reward_error(
    model: StateSpaceModel, tracks: Detections, actions: Tensor | None, outcomes: Outcomes, given: int
) -> Terms:
    """Give the reward's cross-entropy along rollouts from `given` frames, so the head learns how far to trust them."""
    assert model.reward is not None
    later = None if actions is None else actions[:, given - 1 :]
    with torch.no_grad():
        state = model.filtered_state(tracks[:, :given], actions)
        states = State.over_time([state, *model.unroll(state, tracks.appearance.shape[1] - given, later)])
    return {"loss": model.reward.cross_entropy(states, later, outcomes[:, given - 1 :])}


def joint_elbo(
    model: StateSpaceModel,
    frames: Tensor,
    actions: Tensor | None,
    outcomes: Outcomes | None = None,
    reward_weight: float = 0.0,
) -> Terms:
    """Give the paper's ELBO of sequences (B, T, C, H, W): the mean over frames 2 to T-1, plus frame 1's likelihood."""
    seen = link(model.detect(frames.flatten(0, 1)).map(lambda field: field.unflatten(0, frames.shape[:2])))
    steps = list(model.filter_steps(seen, actions, sample=True))
    states = State.over_time([step.state for step in steps])
    objects = states.map(lambda field: field.flatten(0, 1))
    images = model.observation.log_likelihood(frames[:, 1:].flatten(0, 1), objects, model.backdrop)
    images = images.view(len(frames), -1)

    predicted = Motion.over_time([step.predicted for step in steps if step.predicted])
    if model.proposal is not None:  # the dynamics has not been asked yet
        taken = None if actions is None else actions[:, 1:].flatten(0, 1)
        predicted = model.dynamics(states[:, :-1].map(lambda field: field.flatten(0, 1)), taken)
        predicted = predicted.map(lambda field: field.unflatten(0, (len(frames), len(steps) - 1)))
    posterior = Posterior.over_time([step.posterior for step in steps if step.posterior])
    terms = {
        "first_image": images[:, 0].mean(),
        "image": images[:, 1:].mean(),
        "transition": model.prior(predicted).log_prob(states[:, 1:]).sum(-1).mean(),
        "entropy": -posterior.log_prob(states[:, 1:]).sum(-1).mean(),
    }
    loss = -torch.stack(list(terms.values())).sum()
    if model.reward is not None and outcomes is not None:
        later = None if actions is None else actions[:, 1:]
        terms["reward"] = model.reward.cross_entropy(states, later, outcomes[:, 1:])
        loss = loss + reward_weight * terms["reward"]
    return {"loss": loss, **terms}
