"""The search, on simulated tracks with noise."""

import numpy as np
import pytest
import torch

import stove_pl
from stove_envs import Charges, Pendulum, Table, Tethered
from stove_pl.data.framing import Framing
from stove_pl.data.recording import Recording, Units
from stove_pl.physics.identification.search import Search, find_laws
from stove_pl.physics.identification.windows import Windows, noise_of
from stove_pl.physics.laws import Laws
from stove_pl.physics.quantities import headlines, parameters, with_errors
from stove_pl.physics.terms.library import TERMS, library

NOISE = 1e-4
BELOW_ITS_RANGE, A_TIME = stove_pl.Parameter(-1, least=0), stove_pl.Parameter(time=1)
WORLD = Units.of(Recording(Framing.whole((10, 10))))  # its pixels are the scenes' own lengths


def searched(scene, clips, frames=60, kinds=1, without=()):
    rng = np.random.default_rng(0)
    position = scene.trajectories(clips, frames, rng).position / 5 - 1
    position += NOISE * rng.normal(size=position.shape)
    shape, kind = position.shape[:3], np.tile(np.arange(scene.objects) % kinds, (clips, 1))
    radius, meets = np.full(kind.shape, scene.radius / 5), np.ones((*kind.shape, scene.objects), bool)
    tracks = Windows(position, np.ones(shape), np.zeros(shape, bool), kind, radius, meets, np.arange(clips))
    noise = noise_of(position, tracks.seen)
    return find_laws(tracks, Laws(tied=tuple(range(kinds))), noise, library(without))


def names(laws):
    return sorted(law.name for law in laws.laws if law.name != "rebound")


def values(laws, name):
    (index,) = [index for index, law in enumerate(laws.laws) if law.name == name]
    return {key: quantity.value for key, quantity in parameters(laws, index, WORLD).items()}


def test_a_role_keeps_its_laws_if_choosing_it_again_goes_astray(monkeypatch):
    choose = Search._choose

    def astray(search, role, current):
        with monkeypatch.context() as patch:
            if current.laws.in_role(role):
                patch.setattr(Search, "_fit_anew", lambda search, laws, near: near)
            return choose(search, role, current)

    monkeypatch.setattr(Search, "_choose", astray)
    monkeypatch.setattr("stove_pl.physics.identification.search.PASSES", 2)  # a third would find them anew
    assert names(searched(Pendulum(), clips=1, frames=150)) == ["link", "uniform", "viscous"]


def test_one_short_clip_gives_a_pendulum_with_its_period_and_an_honest_error():
    laws = searched(Pendulum(), clips=1, frames=150)
    assert names(laws) == ["link", "uniform", "viscous"]
    assert values(laws, "link") == pytest.approx({"length": 3.5, "x": 5, "y": 5}, rel=1e-3)
    assert values(laws, "viscous")["rate"] == pytest.approx(0.005, rel=0.01)
    measured, covariance = Laws(laws.findings.measured), np.array(laws.findings.covariance)
    period = with_errors(lambda laws: headlines(laws, 1, WORLD), measured, covariance)["period"]
    assert abs(period["value"] - 2 * np.pi * np.sqrt(3.5 / 0.04)) < 4 * period["error"] < 0.1


def test_it_finds_walls_an_obstacle_restitution_and_masses():
    scene = Table(restitution=0.8, mass_ratio=3)
    laws = searched(scene, clips=40, kinds=2)
    assert names(laws) == ["collision", "disc", "masses", *["wall"] * 5]
    assert values(laws, "collision")["restitution"] == pytest.approx(0.8, rel=0.01)
    assert values(laws, "masses")["mass:1"] == pytest.approx(3, rel=0.01)
    assert values(laws, "disc") == pytest.approx({"restitution": 1, "x": 4.5, "y": 5.2, "radius": 1}, rel=0.01)
    angles = sorted(np.angle(np.exp(1j * wall.values["angle"])) for wall in laws.named("wall"))
    np.testing.assert_allclose(angles, np.sort(np.arctan2(scene.walls[:, 1], scene.walls[:, 0])), atol=2e-3)


def test_a_term_that_is_left_out_is_not_replaced_by_another():
    laws = searched(Tethered(objects=2), clips=16)
    assert values(laws, "spring") == pytest.approx({"stiffness": 0.01, "rest_length": 4}, rel=0.01)
    assert headlines(laws, 2, WORLD)["period"].value == pytest.approx(2 * np.pi / np.sqrt(0.02), rel=0.01)
    without = searched(Tethered(objects=2), clips=16, without=["spring"])
    assert (without.in_role("between"), without.findings.unnamed) == ([], ("between",))


def test_a_force_outside_the_library_has_no_name_until_it_is_registered(own_terms):
    scene = Charges(objects=2, screening=3.0, coupling=0.3, corners=())
    unknown = searched(scene, clips=24, frames=30, without=["collision", "wall", "disc"])
    assert (unknown.in_role("between"), unknown.findings.unnamed) == ([], ("between",))

    @stove_pl.register_term("screened", equation="exp(−r / reach) / r²", like_x=["reach"])
    def screened(r, reach=1.0):
        return torch.exp(-r / reach) / r**2

    laws = searched(scene, clips=24, frames=30, without=["collision", "wall", "disc"])
    assert [law.name for law in laws.in_role("between")] == ["screened"]
    assert values(laws, "screened")["reach"] == pytest.approx(3, rel=0.03)
    assert "exp(−r / reach) / r²" in TERMS["screened"].sentence(laws.named("screened")[0])


@pytest.mark.parametrize(
    ("arguments", "shape", "message"),
    [
        ({"name": "<b>"}, lambda r: r, "letters, digits"),
        ({"name": "spring"}, lambda r: r, "already defined"),
        ({"name": "wall"}, lambda r: r, "already defined"),
        ({"name": "mine", "of": "time"}, lambda r: r, "of='distance' or of='speed'"),
        ({"name": "mine"}, lambda r, k: r, "needs a number as the default of 'k'"),
        ({"name": "mine"}, lambda r, strength=1: r, "cannot have a parameter 'strength'"),
        ({"name": "mine", "like_x": ["k"]}, lambda r: r, "no parameter 'k'"),
        ({"name": "mine"}, lambda r: r / 0, "one finite force"),
        ({"name": "mine", "strength": 2.0}, lambda r: r, "give its unit"),
        ({"name": "mine"}, lambda r, k=BELOW_ITS_RANGE: r, "starts 'k' outside its range"),
        ({"name": "mine"}, lambda r, k=A_TIME: r, "the unit of 'k'"),
        ({"name": "mine", "of": "state"}, lambda x, y, vx, vy: vx, "a pair"),
        ({"name": "mine", "of": "state"}, lambda x, y, vx, vy: (x.exp(), y), "cannot be compiled"),
        ({"name": "mine", "of": "state"}, lambda x, y, vx, vy: (np.sin(x), y), "must work on a torch tensor"),
        ({"name": "mine"}, lambda r: float(r), "must work on a torch tensor"),
    ],
)
def test_a_bad_term_is_refused(own_terms, arguments, shape, message):
    with pytest.raises(stove_pl.StoveError, match=message):
        stove_pl.register_term(**arguments)(shape)


def test_an_unknown_term_to_leave_out_is_refused(refusal):
    assert "did you mean 'spring'" in refusal("train", "springs", "smoke", "--dynamics.without=sprung")
