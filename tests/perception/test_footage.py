"""The tracker `match`, on the generated scene whose true poses are known."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from stove_envs.filmed import BALL, RESTING, Filmed
from stove_pl import StoveError
from stove_pl.perception.footage.anchors import Anchor
from stove_pl.perception.footage.background import median
from stove_pl.perception.footage.discovery import NothingMoves, discover
from stove_pl.perception.footage.inventory import inventory
from stove_pl.perception.footage.recognition import recognise
from stove_pl.perception.footage.settings import DEFAULTS
from stove_pl.perception.footage.stabilising import stabilised
from stove_pl.perception.footage.template import SearchImage, Template
from stove_pl.perception.footage.tracker import chosen
from stove_pl.perception.footage.tracks import Track

SCENE = Filmed(width=160)


def filmed(scene, length, seed=0):
    """Frames, and poses in pixels whose centres are whole numbers."""
    rng = np.random.default_rng(seed)
    poses = scene.poses(length + 1, rng)
    return np.array(list(scene.film(poses, rng))), poses[:-1] * (scene.width, scene.width, 1) - (0.5, 0.5, 0)


def nearest(tracks, true):
    return min(tracks, key=lambda track: np.linalg.norm(track.poses[0, :2] - true[track.frames[0], :2]))


def stock_of(frames, *points):
    return inventory(discover(frames, DEFAULTS), np.zeros(len(frames)), points, DEFAULTS)


def tracks_in(frames, stock):
    paths = recognise(stabilised(frames, stock.background, DEFAULTS), stock.background, stock.kinds, DEFAULTS)
    tracks = [Track.of(path, stock.kinds, np.zeros(len(frames)), frames[0].shape, DEFAULTS) for path in paths]
    return chosen(tracks, stock.points, 128)


@pytest.fixture(scope="module")
def found():
    frames, true = filmed(SCENE, 70)
    return stock_of(frames), frames, true


def test_nothing_that_a_camera_adds_is_an_object_or_moves_one(found):
    stock, frames, true = found
    tracks = tracks_in(frames, stock)
    assert [track.frames.tolist() for track in tracks] == [list(range(70))] * 3
    for own in true.swapaxes(0, 1):
        errors = nearest(tracks, own).poses[:, :2] - own[:, :2]
        assert np.abs(errors.mean(0)).max() < 1
        assert errors.std(0).max() < 0.25  # the camera shakes by twice as much


def test_a_bar_has_an_angle_and_a_plain_ball_none(found):
    stock, frames, true = found
    ball, bar, resting = (nearest(tracks_in(frames, stock), own) for own in true.swapaxes(0, 1))
    assert (ball.template.turns, bar.template.turns) == (False, True)
    assert ball.kind == resting.kind != bar.kind
    assert ball.template.radius == pytest.approx(BALL * SCENE.width, abs=0.6)
    assert np.std(bar.poses[:, 2] - true[:, 1, 2]) < 0.04


def test_a_twin_that_rests_leaves_no_ghost(found):
    x, y = (round(place * SCENE.width) for place in RESTING)
    red, green, _ = found[0].background[y, x]
    assert found[1][0, y, x, 0] > 3 * int(found[1][0, y, x, 1])
    assert red < green


@pytest.mark.parametrize("length", [1, 2, 8])
def test_known_objects_are_recognised_in_a_few_frames(found, length):
    stock, frames, _ = found
    assert [len(tracks_in(frames[at : at + length], stock)) for at in range(0, 60, 7)] == [3] * 9


@pytest.mark.parametrize(
    "places",
    [
        pytest.param([[(30, 30), (55.5, 30 + step), (100 + step, 60)] for step in range(8)], id="close beside another"),
        pytest.param(
            [[(30 - 9 * (step > 1), 40), (54, 40), (78 + 9 * (step < 2), 40)] for step in range(8)],
            id="never apart from all others",
        ),
    ],
)
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_ball_that_touches_others_keeps_its_own_kind(places, order):
    background, colours = np.full((80, 128, 3), 205, np.uint8), np.array([(200, 40, 40), (30, 70, 190), (235, 190, 40)])
    y, x = np.mgrid[:80, :128]

    def drawn(centres, kinds):
        frame = background.astype(float)
        for (across, down), kind in zip(centres, kinds, strict=True):
            frame += (12.5 - np.hypot(x - across, y - down)).clip(0, 1)[..., None] * (colours[kind] - frame)
        return frame.round().astype(np.uint8)

    kinds = [
        Template.cut(drawn([(40, 40)], [kind]), background, np.hypot(x - 40, y - 40) <= 12)[0] for kind in range(3)
    ]
    frames = stabilised([drawn(centres, order) for centres in places], background, DEFAULTS)
    paths = recognise(frames, background, [replace(kind, turns=False) for kind in kinds], DEFAULTS)
    last = {int(path["kind"][-1]): path["place"][-1] for path in paths}
    assert len(paths) == 3 and np.array([last[kind] for kind in order]) == pytest.approx(np.array(places[-1]), abs=0.3)


def test_objects_that_vanish_end_and_those_that_appear_begin(found):
    stock, frames, _ = found
    clip = [stock.background] * 9 + list(frames[:12]) + [stock.background] * 9
    assert [track.frames.tolist() for track in tracks_in(clip, stock)] == [list(range(9, 21))] * 3


def test_a_point_keeps_one_of_two_twins():
    frames, true = filmed(replace(SCENE, width=128, nuisances=("noise",)), 30)
    (track,) = tracks_in(frames, stock_of(frames, Anchor(0, 0, true[0, 0, :2], "ball")))
    assert np.abs(track.poses - true[:, 0])[:, :2].max() < 1


def test_a_camera_that_pans_is_refused_by_name():
    wide = ndimage.zoom(np.random.default_rng(0).integers(256, size=(12, 40, 3), dtype=np.uint8), (6, 6, 1), order=1)
    with pytest.raises(StoveError, match="the camera pans"):
        discover([wide[:, 2 * at : 2 * at + 128] for at in range(48)], DEFAULTS)


def test_a_timer_and_a_hand_alone_give_no_object():
    rng = np.random.default_rng(0)
    beyond = np.full((61, 3, 3), -1.0)
    frames = replace(SCENE, nuisances=("noise", "timer", "hand", "exposure")).film(beyond, rng)
    with pytest.raises(NothingMoves, match="--point"):
        stock_of(list(frames))


@given(st.integers(1, 40), st.integers(0, 2**32))
def test_the_bitwise_median_is_that_of_sorting(count, seed):
    frames = np.random.default_rng(seed).integers(256, size=(count, 4, 5, 3), dtype=np.uint8)
    assert np.array_equal(median(list(frames)), np.sort(frames, axis=0)[count // 2])


def test_there_are_at_most_thirty_thresholds():
    assert len(vars(DEFAULTS)) <= 30


@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-3, 3))
def test_a_patch_is_found_at_any_place_and_angle(across, down, angle):
    scene, rng = replace(SCENE, nuisances=()), np.random.default_rng(0)
    poses = np.full((4, 3, 3), -1.0)
    poses[1:, 1] = (0.5, 0.3, 0)
    poses[2, 1] += (across / scene.width, down / scene.width, angle)
    background, first, moved = scene.film(poses, rng)
    background = background.astype(np.float32)
    patch, pose = Template.cut(first, background, np.abs(first - background).max(-1) > 50)
    seen = patch.search(SearchImage.of(moved, background), pose, 8, np.pi)
    # The template's origin is a whole pixel, which turns about the object's centre.
    centre = complex(0.5, 0.3) * scene.width - complex(0.5, 0.5)
    origin = centre + complex(across, down) + (complex(*pose[:2]) - centre) * np.exp(1j * angle)
    assert abs(complex(*seen.pose[:2]) - origin) < 0.3
    assert np.cos(seen.pose[2] - angle) > 0.995
