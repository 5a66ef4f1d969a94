"""Which objects are one kind, and what the table says of each."""

from dataclasses import replace

import pytest
import torch

import stove_pl
from stove_pl.perception.kinds import Clusters, clustered_traits
from stove_pl.physics.identification.identify import tied_kinds
from stove_pl.state import Detections, Gaussian, Objects, State, VideoSpec

WHITE, RED, GREEN, BLUE = (1.0, 1.0, 1.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


def kinds(radii, colours=(WHITE,), scatter=0.001):
    """The radius and the colour of each kind, among objects with these radii in each of the colours."""
    radius = torch.as_tensor(radii).repeat(len(colours))
    radius = radius * (scatter * torch.randn_like(radius)).exp()
    size = torch.stack([radius, torch.ones_like(radius)], dim=-1).view(-1, 1, 1, 2)
    colour = torch.tensor(colours).repeat_interleave(len(radii), dim=0).view(-1, 1, 1, 3)
    found = clustered_traits(Detections(Gaussian.certain(torch.zeros_like(size)), Gaussian.certain(size), colour))
    return [(round(float(kind[0].exp()), 2), tuple(kind[1:].tolist())) for kind in found]


@pytest.mark.parametrize("sizes", [(0.16, 0.2), (0.1, 0.11), (0.1, 0.11, 0.12)])
def test_close_sizes_that_are_measured_tightly_are_kinds(sizes):
    assert kinds(4 * sizes) == [(size, WHITE) for size in sizes]


def test_a_few_stray_sizes_do_not_join_two_kinds():
    assert kinds([0.16, 0.2] * 100 + [0.165, 0.172, 0.179, 0.186, 0.193]) == [(0.16, WHITE), (0.2, WHITE)]


@pytest.mark.parametrize("count", [16, 64, 2000])
def test_sizes_that_only_scatter_are_one_kind(count):
    for _ in range(10):
        assert len(kinds([0.1] * count, scatter=0.04)) == 1
        assert len(kinds(0.1 + 0.025 * torch.rand(count))) == 1


def test_one_object_that_was_measured_twice_is_one_kind():
    assert len(kinds([0.1, 0.11])) == 1


def test_colours_stay_apart_where_their_sizes_would_make_too_many_kinds():
    assert kinds([0.1, 0.12] * 4, (RED, BLUE)) == [(0.1, RED), (0.12, RED), (0.1, BLUE), (0.12, BLUE)]
    assert kinds([0.1, 0.12] * 4, (RED, GREEN, BLUE)) == [(0.11, RED), (0.11, GREEN), (0.11, BLUE)]


def test_each_track_gets_the_kind_of_its_mean_traits():
    colours = torch.tensor([BLUE, RED, BLUE]).expand(8, 5, 3, 3).clone()
    colours[:, 2, 0] = torch.tensor([0.6, 0.0, 0.4])  # another passes in front of it
    size = Gaussian.certain(torch.tensor([0.1, 1.0]).expand(8, 5, 3, 2))
    tracks, clusters = Detections(size, size, colours), Clusters(VideoSpec(32, 32, 3, 3, 0.1))
    assert (tracks.kind.unique().tolist(), tracks.present.unique().tolist()) == ([0], [1])
    clusters.fit(tracks)
    assert clusters.assign_tracks(tracks).kind[..., 0].flatten(0, 1).unique(dim=0).tolist() == [[1, 0, 1]]


def test_rare_kinds_take_the_values_of_the_nearest_common_one_and_many_kinds_share_one_set():
    kinds = Objects.of_kinds(torch.tensor([[0.0, *colour] for colour in (RED, BLUE, (0.3, 0, 1), GREEN, WHITE)]))
    assert tied_kinds(kinds[[0] * 50 + [1] * 50 + [2]], 5) == (0, 1, 1, 0, 0)
    assert tied_kinds(kinds[list(range(5)) * 20], 5) == (0,)


def test_the_table_has_a_discs_outline_and_inertia():
    (ball,) = stove_pl.load("billiards").kinds()
    assert ball.template[..., -1].sum() == pytest.approx(torch.pi * (16 * ball.radius) ** 2, rel=0.1)
    torch.testing.assert_close(
        ball.outline.norm(dim=1), torch.full((len(ball.outline),), ball.radius), rtol=0.1, atol=0
    )
    assert (ball.mass, ball.inertia) == pytest.approx((1, ball.radius**2 / 2), rel=0.1)


def test_a_recoloured_ball_collides_as_its_new_colour_does():
    model = stove_pl.load("two-layer")
    position, velocity = torch.tensor([[[-0.4, 0], [0.4, 0]]]), torch.tensor([[[0.06, 0], [-0.06, 0]]])
    balls = model.prototypes()[None]
    state = State(position, balls.size, balls.appearance, velocity, torch.zeros(1, 2, 0))
    alike = replace(state, appearance=balls.appearance[:, [1, 1]])
    passed, bounced = (model.rollout(start, 10, conserve=False)[0, -1] for start in (state, alike))
    assert (passed.kind.flatten().tolist(), bounced.kind.flatten().tolist()) == ([0, 1], [1, 1])
    assert bounced.position[0, 0] < 0 < passed.position[0, 0]
