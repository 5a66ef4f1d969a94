import pytest
import torch

import stove_pl
from stove_pl.data import Videos
from stove_pl.models import objectives
from stove_pl.perception.geometry import to_unit
from support import shaken


def build(*overlays):
    config = stove_pl.configure("billiards", *overlays, "smoke", {"data.scene.resolution": 16})
    videos = Videos(config.data)
    return stove_pl.build_model(config, videos), torch.from_numpy(videos.train.frames[:4, :5])


def terms(model, frames):
    torch.manual_seed(0)
    return objectives.joint_elbo(model, to_unit(frames), None)


def shapes(module):
    return {name: tuple(parameter.shape) for name, parameter in module.named_parameters()}


@pytest.mark.parametrize("ablation", ["double-dynamics", "no-velocity", "no-latent"])
def test_an_ablation_is_of_the_paper_recipe_whether_or_not_that_is_named(ablation):
    alone, stacked = (
        stove_pl.configure("billiards", *before, {"joint.lr": 0.5}, ablation) for before in ([], ["paper"])
    )
    assert (alone.model, alone.recipe, alone.joint.steps) == (stacked.model, ablation, 83000)
    assert stacked.joint.lr == 0.5


def test_double_dynamics_infers_with_one_network_and_generates_with_the_other():
    (paper, frames), (double, _) = build("paper"), build("double-dynamics")
    assert shapes(double) == shapes(paper) | {
        f"proposal.{name}": shape for name, shape in shapes(paper.dynamics).items()
    }
    double.proposal.load_state_dict(paper.dynamics.state_dict())
    torch.testing.assert_close(terms(double, frames), terms(paper, frames))

    state = paper.filtered_state(paper.detect_clips(frames), None)
    shaken(double.dynamics)
    ours, theirs = terms(double, frames), terms(paper, frames)
    assert {name for name in ours if ours[name] != theirs[name]} == {"transition", "loss"}
    assert torch.equal(double.filtered_state(double.detect_clips(frames), None).latent, state.latent)
    assert not torch.equal(double.predict(frames, 1).positions, paper.predict(frames, 1).positions)

    double.dynamics.load_state_dict(paper.dynamics.state_dict())
    shaken(double.proposal)
    assert terms(double, frames)["entropy"] != theirs["entropy"]
    assert torch.equal(*(next(model.unroll(state, 1, None)).position for model in (double, paper)))


@pytest.mark.parametrize(("ablation", "field", "width"), [("no-velocity", "velocity", 2), ("no-latent", "latent", 12)])
def test_the_state_loses_a_field_in_the_parameters_the_loss_and_the_rollout(ablation, field, width):
    (paper, frames), (ablated, _) = build("paper"), build(ablation)
    assert shapes(ablated) == shapes(paper) | {"dynamics.network.encode.weight": (32, 16 - width)}
    (future,) = ablated.unroll(ablated.filtered_state(ablated.detect_clips(frames), None), 1, None)
    assert getattr(future, field).shape == (4, 3, 0)

    # Under a very wide transition each number of the state costs the same, so the term counts them.
    for model, numbers in ((paper, 16), (ablated, 16 - width)):
        model.config = model.config.model_copy(update={"transition_std": 1e4})
        assert terms(model, frames)["transition"].item() == pytest.approx(-3 * numbers * 10.1293, rel=1e-4)


def test_without_velocities_the_first_frame_has_no_influence():
    for overlay, matters in (("paper", True), ("no-velocity", False)):
        model, frames = build(overlay)
        seen = model.detect_clips(frames)
        before = model.filtered_state(seen, None).latent
        seen.position.mean[:, 0] += 0.1
        assert torch.equal(model.filtered_state(seen, None).latent, before) != matters
