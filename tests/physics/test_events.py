"""Explaining one event: its spans, laws, impacts, errors and verdict."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stove_pl import Parameter, explain, register_term
from stove_pl.physics.events.paths import Trajectory
from support import ROOT
from support.events import GRAVITY, bounces, collision, figure_of_eight, slide, table, throw
from support.swings import LENGTH, PERIOD, G, bob_at


def assert_covers(stated, true, share):
    """It is within three of its errors, and these are not so wide that anything would be."""
    assert abs(stated["value"] - true) < 3 * stated["error"] < 3 * share * true


def kinds(found):
    return [span["kind"] for span in found["spans"]]


@pytest.mark.parametrize("frames", [8, 20, 60])
def test_a_throw_is_a_uniform_force_from_eight_points_up(frames):
    found = explain(table(throw(frames, gravity := 1200 / frames**2)))
    assert (found["verdict"], found["terms"], kinds(found), found["events"]) == ("explained", ["uniform"], ["free"], [])
    assert_covers(found["acceleration"], gravity, 0.03)


@given(st.sampled_from([0, 1e-4, 1e-2]), st.floats(0.3, 3))
def test_a_track_without_noise_is_explained_too(noise, gravity):
    found = explain(table(throw(gravity=gravity), noise=noise))
    assert (found["terms"], found["acceleration"]["value"]) == (["uniform"], pytest.approx(gravity, rel=1e-3))


@given(st.floats(0, 2 * np.pi), st.floats(-3, 3), st.integers(0, 10_000), st.booleans())
def test_the_answer_does_not_depend_on_the_axes_the_unit_or_the_first_frame(angle, power, first, is_mirrored):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) * (1, 1 - 2 * is_mirrored)
    moved = table(bounces())
    moved[["x", "y"]] = 10**power * (moved[["x", "y"]].to_numpy() @ turn + 777)
    found = explain(moved.assign(frame=moved["frame"] + first))
    assert (found["verdict"], found["terms"]) == ("explained", ["uniform", "wall"])
    assert found["acceleration"]["value"] == pytest.approx(GRAVITY * 10**power, rel=0.01)
    assert found["events"][0]["frame"] == pytest.approx(first + np.sqrt(500 / GRAVITY), abs=0.1)


def test_each_bounce_has_its_restitution_and_loses_the_energy_that_it_should():
    found = explain(table(bounces(restitution=0.8)))
    assert [event["kind"] for event in found["events"]] == ["bounce"] * 2
    for event, closing in zip(found["events"], np.sqrt(500 * GRAVITY) * np.array([1, 0.8]), strict=True):
        assert_covers(event["restitution"], 0.8, 0.02)
        assert_covers(event["energy"]["before"], (36 + closing**2) / 2, 0.03)
        assert_covers(event["energy"]["after"], (36 + (0.8 * closing) ** 2) / 2, 0.03)
    assert found["laws"][1]["parameters"]["y"]["value"] == pytest.approx(320, abs=1)


@given(st.floats(0.3, 3), st.floats(0.5, 1))
def test_a_collision_gives_the_lighter_mass_over_the_heavier(ratio, restitution):
    found = explain(table(*collision(ratio, restitution)))
    assert (found["verdict"], found["objects"], found["terms"]) == ("explained", 2, ["collision"])
    assert_covers(found["mass_ratio"], min(ratio, 1 / ratio), 0.05)
    assert_covers(found["restitution"], restitution, 0.05)
    ((before, after),) = [event["momentum"].values() for event in found["events"]]
    assert [own["value"] for own in (*before, *after)] == pytest.approx([12, 0, 12, 0], abs=0.3)


def test_a_pendulum_that_is_held_first_gets_its_weight_its_length_and_its_period():
    found = explain(table(300 * bob_at((np.arange(90) - 25).clip(min=0) / 30)))
    assert (found["verdict"], found["terms"], kinds(found)) == ("explained", ["link", "uniform"], ["held", "free"])
    assert found["spans"][1]["first"] == pytest.approx(25, abs=3)
    assert_covers(found["period"], 30 * PERIOD, 0.005)
    assert_covers(found["acceleration"], 300 * G / 30**2, 0.03)
    assert_covers(found["laws"][0]["parameters"]["length"], 300 * LENGTH, 0.03)


def test_a_pendulum_that_swings_by_three_degrees_is_no_spring():
    angle = 0.05 * np.cos(2 * np.pi * np.arange(150) / 60)
    assert explain(table(1500 * np.stack([np.sin(angle), np.cos(angle)], axis=1)))["terms"] == ["link", "uniform"]


def test_takes_are_fitted_together_and_their_spread_widens_the_error():
    def of_takes(*gravities):
        takes = [table(throw(gravity=own), seed=index) for index, own in enumerate(gravities)]
        return explain(pd.concat(take.assign(frame=take["frame"] + 100 * index) for index, take in enumerate(takes)))

    alike, apart = of_takes(1.5, 1.5, 1.5), of_takes(1.44, 1.5, 1.56)
    assert [take["acceleration"]["value"] for take in apart["takes"]] == pytest.approx([1.44, 1.5, 1.56], rel=0.005)
    assert apart["acceleration"]["value"] == pytest.approx(1.5, rel=0.005)
    assert apart["acceleration"]["error"] > max(2 * alike["acceleration"]["error"], 0.06 / np.sqrt(3) / 1.2)


def test_objects_may_follow_different_laws():
    found = explain(table(throw(60, 0.4), (300, 300) + 100 * np.cos(np.arange(60)[:, None] / 4) * (1, 0)))
    assert [(law["name"], law["objects"]) for law in found["laws"]] == [("uniform", [0]), ("spring", [1])]


def test_one_straight_slide_cannot_tell_friction_from_a_slope_and_says_what_would():
    found = explain(table(slide()))
    assert found["terms"] == ["dry"]
    assert [(own["laws"], own["decided_by"]) for own in found["alternatives"]] == [
        (["uniform"], "a slide in another direction")
    ]


def test_motion_with_no_force_is_explained_with_no_laws():
    found = explain(table(50 + np.arange(20)[:, None] * (15, 4)))
    assert (found["verdict"], found["laws"]) == ("explained", [])


def test_a_path_without_a_law_states_nothing_and_beside_a_lawful_one_is_partial():
    found = explain(table(figure_of_eight()))
    assert (found["verdict"], found["laws"], kinds(found)) == ("unexplained", [], ["unexplained"])
    assert not {"period", "acceleration", "restitution"} & set(found)
    both = explain(table(bounces(60), figure_of_eight() / 2))
    assert (both["verdict"], [law["objects"] for law in both["laws"]]) == ("partial", [[0], [0]])


def test_laws_that_are_named_are_fitted_and_judged():
    assert explain(table(slide()), laws="uniform")["acceleration"]["value"] == pytest.approx(0.6, rel=0.01)
    wrong, lacking = explain(table(throw()), laws=["viscous"]), explain(table(bounces()), laws="uniform")
    assert (wrong["verdict"], wrong["laws"], wrong["misfit"] > 0.015) == ("unexplained", [], True)
    assert (lacking["verdict"], lacking["terms"]) == ("partial", ["uniform"])
    assert "'wall'" in lacking["reasons"][0]


def test_a_term_of_ones_own_can_be_named(own_terms):
    @register_term("magnetic", of="state", equation="(vy, −vx)", strength=Parameter(time=-1))
    def magnetic(x, y, vx, vy):
        return vy, -vx

    turn = -0.2 * np.arange(50)
    found = explain(table(200 + 100 * np.stack([np.cos(turn), np.sin(turn)], axis=1)), laws="magnetic")
    assert found["laws"][0]["parameters"]["strength"]["value"] == pytest.approx(0.2, rel=0.01)


@given(st.floats(1e-3, 1e-1), st.integers(0, 100))
def test_the_noise_of_a_path_is_measured_past_its_bounces(noise, seed):
    places = table(bounces(90), noise=noise, seed=seed)[["x", "y"]].to_numpy()
    assert Trajectory(0, np.arange(90.0), places).noise == pytest.approx(noise, rel=0.5)


def test_generated_events_are_named_with_errors_that_cover_and_lawless_paths_are_not(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from scoring.generated_events import lawless, scored

    score = scored(range(48))
    assert score["right"] >= 0.9 * 48
    assert (score["within_1"] >= 0.62, score["within_2"] >= 0.9, score["too_wide"] < 2) == (True, True, True)
    assert "explained" not in [explain(lawless(seed))["verdict"] for seed in range(12)]
