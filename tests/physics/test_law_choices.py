"""Which objects are one kind, and when a short video keeps its networks."""

import pytest
import torch

from stove_pl.modules.laws import convincing_on_few
from stove_pl.physics.named import kinds_in
from stove_pl.state import Detections, Gaussian

WHITE, RED, GREEN, BLUE = (1.0, 1.0, 1.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


def kinds(radii, colours=(WHITE,), scatter=0.001):
    """The radius and the colour of each kind, among objects with these radii in each of the colours."""
    radius = torch.as_tensor(radii).repeat(len(colours))
    radius = radius * (scatter * torch.randn_like(radius)).exp()
    size = torch.stack([radius, torch.ones_like(radius)], dim=-1).view(-1, 1, 1, 2)
    colour = torch.tensor(colours).repeat_interleave(len(radii), dim=0).view(-1, 1, 1, 3)
    found = kinds_in(Detections(Gaussian.certain(torch.zeros_like(size)), Gaussian.certain(size), colour))
    return [(round(float(torch.tensor(kind[0]).exp()), 2), kind[1:]) for kind in found]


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


@pytest.mark.parametrize(
    ("gain", "held_out_gain", "kept"),
    [
        (0.3, 0.3, True),
        (0.3, None, True),
        (0.6, 0.1, True),
        (0.3, 0.1, False),
        (0.1, 0.6, False),
        (0.9, 0.0, False),  # learned by heart
    ],
)
def test_a_decisive_gain_needs_only_the_agreement_of_held_out_frames(gain, held_out_gain, kept):
    assert convincing_on_few(gain, held_out_gain) is kept
