"""The drawing kernels against formulas over whole frames."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stove_envs import Avoidance, Billiards, Curtain, Gravity
from stove_envs.drawing import draw_layers

SEEDS = st.integers(0, 10**6)


def distances(centres, side):
    """From centres (..., 2), x first, to the middle of each pixel: (..., H, W)."""
    y, x = np.mgrid[:side, :side] + 0.5
    return np.hypot(x - centres[..., 0, None, None], y - centres[..., 1, None, None])


@pytest.mark.parametrize(
    ("scene", "radius", "colours"),
    [(Billiards(), 3.84, np.ones((3, 1))), (Gravity(), 10 / 3, np.ones((3, 1))), (Avoidance(), 3.2, np.eye(3))],
    ids=["billiards", "gravity", "avoidance"],
)
@given(seed=SEEDS)
def test_balls_add_up_with_the_papers_profile_also_across_the_edge(scene, radius, colours, seed):
    shares = np.random.default_rng(seed).uniform(-0.2, 1.2, (4, 3, 2))
    shades = np.exp(-((distances(shares * scene.resolution, scene.resolution) / radius) ** 8))
    expected = 255 * np.einsum("nohw,oc->nhwc", shades, colours).clip(max=1)
    np.testing.assert_allclose(scene.draw(shares * scene.arena), expected.squeeze(), rtol=0, atol=0.501)


@given(SEEDS)
def test_layers_look_as_if_painted_from_back_to_front(seed):
    rng = np.random.default_rng(seed)
    centres, present, colours = rng.uniform(-4, 28, (5, 2)), rng.random(5) < 0.8, rng.random((5, 3))
    inside = (0.5 + (6 - distances(centres, 24)) / (2 * 0.132 * 6)).clip(0, 1)
    opacities, picture, shown = present[:, None, None] * (3 * inside**2 - 2 * inside**3), 0, np.zeros((5, 24, 24))
    for ball, opacity in enumerate(opacities):
        picture = (1 - opacity[..., None]) * picture + opacity[..., None] * colours[ball]
        shown *= 1 - opacity
        shown[ball] = opacity
    frames, masks, visible = draw_layers(centres[None, None], present[None, None], 6.0, colours[None], 24)
    np.testing.assert_allclose(frames[0, 0], 255 * picture, rtol=0, atol=0.501)
    np.testing.assert_array_equal(masks[0, 0], np.where(shown.max(0) > 0.5, shown.argmax(0) + 1, 0))
    np.testing.assert_allclose(visible[0, 0], (shown.sum((1, 2)) / (np.pi * 36)).clip(max=1), atol=1e-5)


def test_the_visible_share_is_that_of_plane_geometry():
    """Two discs a radius apart overlap in a lens. A third is centred on the frame's corner."""
    centres = np.array([[[[30.0, 40.0], [40.0, 40.0], [0.0, 0.0]]]])
    visible = draw_layers(centres, np.ones((1, 1, 3), bool), 10.0, np.ones((1, 3, 3)), 64)[2]
    lens = (2 * np.pi / 3 - 3**0.5 / 2) / np.pi
    assert visible[0, 0] == pytest.approx([1 - lens, 1, 0.25], abs=0.005)


def test_the_curtain_covers_the_middle_columns_and_nothing_else():
    """Its 3.5 of 10 units are 16.8 of 48 pixels, which hold the middles of 16 columns."""
    position = np.random.default_rng(0).uniform(1, 9, (8, 3, 2))
    expected = Billiards(radius=1.0, resolution=48).draw(position)
    expected[..., 16:32] = 100
    np.testing.assert_array_equal(Curtain().draw(position), expected)
