import itertools

import pytest
import torch
from torch.distributions import Normal

import stove_pl
from stove_pl.data import Videos
from stove_pl.models import objectives
from stove_pl.perception.geometry import to_unit
from stove_pl.perception.linking import link


def model_and_frames(*presets):
    config = stove_pl.configure("billiards", *presets, "smoke", {"data.scene.resolution": 16})
    videos = Videos(config.data)
    return stove_pl.build_model(config, videos), to_unit(torch.from_numpy(videos.train.frames[:4, :4]))


def normal(gaussian):
    return Normal(gaussian.mean, gaussian.std)


def product(first, second):
    precision = 1 / first.variance + 1 / second.variance
    return Normal((first.mean / first.variance + second.mean / second.variance) / precision, precision.rsqrt())


def test_the_joint_elbo_matches_torch_distributions():
    model, frames = model_and_frames("paper")
    torch.manual_seed(1)
    terms = objectives.joint_elbo(model, frames, None)
    torch.manual_seed(1)
    seen = link(model.detect(frames.flatten(0, 1)).map(lambda field: field.unflatten(0, (4, 4))))
    states = [None, *(step.state for step in model.filter_steps(seen, None, sample=True))]

    expected = {"image": 0, "transition": 0, "entropy": 0}
    for t in (2, 3):
        state, predicted = states[t], model.dynamics(states[t - 1], None)
        now, before = normal(seen[:, t].position), normal(seen[:, t - 1].position)
        moved = Normal(now.mean - before.mean, (now.variance + before.variance).sqrt())
        posterior = {
            "position": product(normal(predicted.position), now),
            "velocity": product(normal(predicted.velocity), moved),
            "latent": normal(predicted.latent),
            "size": normal(seen[:, t].size),
        }
        expected["image"] += model.supair.log_likelihood(frames[:, t], state, model.backdrop).sum() / 8
        expected["entropy"] -= sum(q.log_prob(getattr(state, name)).sum() for name, q in posterior.items()) / 8
        for name, part in predicted.fields().items():
            expected["transition"] += Normal(part.mean, 0.01).log_prob(getattr(state, name)).sum() / 8
    expected["first_image"] = model.supair.log_likelihood(frames[:, 1], states[1], model.backdrop).mean()
    torch.testing.assert_close(terms, expected | {"loss": -sum(expected.values())}, rtol=1e-4, atol=1e-3)


def test_the_image_elbos_entropy_is_that_of_the_detections():
    model, frames = model_and_frames("paper")
    frames = frames.flatten(0, 1).repeat(64, 1, 1, 1)
    seen = model.detect(frames)
    entropy = (normal(seen.position).entropy() + normal(seen.size).entropy()).sum((1, 2)).mean()
    assert objectives.image_elbo(model, frames)["entropy"].item() == pytest.approx(entropy.item(), abs=0.3)


@pytest.mark.parametrize(
    "parts",
    list(itertools.product(["glimpse", "lstm"], ["sprite", "supair"], ["pair", "graph"], ["gain", "product"])),
    ids="-".join,
)
def test_every_combination_of_parts_learns_on_the_joint_elbo(parts):
    names = dict(zip(["detector", "observation", "dynamics", "filter"], parts, strict=True))
    model, frames = model_and_frames({"model": names, "stages": ["joint"]})
    before = {name: parameter.clone() for name, parameter in model.named_parameters()}

    def terms():
        torch.manual_seed(0)
        return objectives.joint_elbo(model, frames, None)

    optimizer, first = torch.optim.Adam(model.parameters(), 3e-3), terms()
    for _ in range(20):
        optimizer.zero_grad()
        objectives.joint_elbo(model, frames, None)["loss"].backward()
        optimizer.step()
    last = terms()
    changed = {
        name.partition(".")[0]
        for name, parameter in model.named_parameters()
        if not torch.equal(parameter, before[name])
    }
    assert changed == {"detector", names["observation"], "dynamics", *["filter"] * (names["filter"] == "gain")}
    assert last["loss"] < first["loss"] - 5
    assert last["image"] > first["image"]
