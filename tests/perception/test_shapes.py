import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stove_envs import Blocks, DoublePendulum
from stove_envs.blocks import OUTLINES
from stove_envs.polygons import painted
from stove_pl.numerics.outlines import as_complex, convex_pieces, traced
from stove_pl.perception.shapes.discovery import discover_shapes
from support import coloured_discs


def misses(drawing, episodes):
    """For each true object, the distances (T) to the track that is nearest on the whole."""
    true = as_complex((episodes.positions[0] + 1) * episodes.frames.shape[2] / 2).T
    distances = np.abs(true[:, None] - [own.places for own in drawing.tracks(episodes.frames[0])])
    return distances[np.arange(len(true)), distances.mean(-1).argmin(1)]


@given(st.sampled_from(sorted(OUTLINES)), st.floats(0, 6.3), st.floats(0, 1))
def test_an_outline_is_traced_with_its_corners_and_its_centroid(name, angle, shift):
    picture = np.zeros((1, 48, 48, 3), np.uint8)
    painted(picture, (24 + shift + 24j + np.exp(1j * angle) * OUTLINES[name])[None], (255, 255, 255))
    outline, centre = traced(picture[0, ..., 0] / 255)
    assert len(outline.corners) == (0 if name == "disc" else len(OUTLINES[name]))
    assert centre == pytest.approx(24 + shift + 24j, abs=0.15)
    assert outline.polygon.area == pytest.approx(picture[..., 0].sum() / 255, rel=0.03)


def test_a_hollow_outline_is_cut_into_convex_pieces_that_fill_it():
    picture = np.zeros((40, 40))
    picture[5:12, 5:35] = picture[5:35, 16:24] = 1
    whole = traced(picture)[0].polygon
    pieces = [piece.polygon for piece in convex_pieces(whole)]
    assert 2 <= len(pieces) <= 3
    assert sum(piece.convex_hull.area for piece in pieces) == pytest.approx(whole.area, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"one_colour": True}, {"one_colour": True, "shapes": ("box",) * 3}])
def test_blocks_are_followed_while_they_touch(options):
    episodes = Blocks(**options).episodes(4, 60, np.random.default_rng(0))
    drawing = discover_shapes(episodes.frames[:, ::5].reshape(-1, 128, 128, 3))
    assert len(drawing.shapes) == episodes.positions.shape[2]
    assert misses(drawing, episodes).max() < 0.3


def test_the_plain_parts_of_a_linkage_are_followed_in_a_film():
    rng = np.random.default_rng(0)
    episodes = DoublePendulum(resolution=160).episodes(3, 40, rng)
    wall = np.linspace(-40, 0, 160)[:, None] + rng.normal(0, 3, (160, 160, 1))
    is_wall = (episodes.frames.min(-1, keepdims=True) - 50) / 180
    episodes.frames[:] = (episodes.frames + is_wall * wall + rng.normal(0, 2, episodes.frames.shape)).clip(0, 255)
    drawing = discover_shapes(episodes.frames[:, ::2].reshape(-1, 160, 160, 3))
    assert drawing.is_filmed
    assert np.median(misses(drawing, episodes), axis=1).max() < 3  # the end at a pivot never shows


def test_discs_and_noise_are_no_shapes():
    assert discover_shapes(coloured_discs(4, 8)[0].reshape(-1, 24, 40, 3)) is None
    assert discover_shapes(np.random.default_rng(0).integers(0, 255, (12, 32, 32, 3), np.uint8)) is None
