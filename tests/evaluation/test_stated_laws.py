"""What `explain` states is what predicts: a slow integrator that knows only the statement follows the model."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
import torch

import stove_pl
from stove_pl.physics.identification.candidates import Candidates
from stove_pl.physics.identification.search import Search
from stove_pl.physics.identification.shooting import Shooter, fit
from stove_pl.physics.identification.windows import Windows
from stove_pl.physics.laws import Findings, Law, Laws
from stove_pl.physics.terms.term import SCALES
from stove_pl.state import Detections, Objects, State

PIXELS, FRAMES, FINE = 16, 12, 200  # in a coordinate; that are predicted; and the reference's steps in each
RADII = (0.1, 0.15)
POSITION, VELOCITY = np.array([[-0.3, 0.1], [0.3, 0.2]]), np.array([[0.04, 0.02], [-0.03, 0.015]])
SCALE = {"unit": 0.5, "least": 0.0, "most": 4.0}
MASSES = Law("masses", "masses", {"log_mass:1": 0.8})
REBOUND = Law("rebound", "contact", {"restitution": 0.6, "delay": 0.0}, ("delay",))
WEIGHT = Law("uniform", "scene", {"x": 0.002, "y": 0.004})


def term(name, role, **values):
    return Law(name, role, values | SCALE, SCALES)


WORLDS = {
    "uniform": [WEIGHT],
    "viscous": [term("viscous", "drag", strength=0.03)],
    "dry": [term("dry", "drag", strength=0.002)],
    "quadratic": [term("quadratic", "drag", strength=0.5)],
    "anchored spring": [term("spring", "scene", strength=0.008, rest_length=0.5, x=0.2, y=-0.3)],
    "spring": [term("spring", "between", strength=0.01, rest_length=1.6), MASSES],
    "power": [term("power", "between", strength=0.003, exponent=-1.0, **{"charge:1": -1.0})],
    "link": [Law("link", "link", {"x": -0.1, "y": -0.3, "length": 0.45}, kinds=(0,)), WEIGHT],
    "collision": [Law("collision", "contact", {"reach": 1.1, "restitution": 0.6, "delay": 0.0}, ("delay",)), MASSES],
    "wall": [Law("wall", "contact", {"angle": -1.3, "offset": -0.38}), REBOUND],
    "own wall": [
        Law("wall", "contact", {"angle": -1.3, "offset": -0.38, "restitution": 0.5}),
        replace(REBOUND, pinned=("delay", "restitution")),
    ],
    "disc": [Law("disc", "contact", {"x": -0.08, "y": 0.34, "radius": 0.08}), REBOUND],
}


@pytest.fixture(scope="module")
def model():
    model = stove_pl.load("billiards", objects=2)
    assert not model.dynamics.networks
    size = torch.tensor([[[[radius, 1.0] for radius in RADII]]])
    model.clusters.fit(Detections.certain(Objects(size, size, torch.ones(1, 1, 2, 1))))
    return model


def adopt(model, laws, measured=None):
    measured = measured or laws
    covariance = (1e-6 * np.eye(len(measured.free()))).tolist()
    model.dynamics.laws = replace(laws, findings=Findings(measured=measured.laws, covariance=covariance))


def laws_of(world):
    return Laws(tuple(world), tied=(0, 1), searched=True)


def by_the_model(model, position, velocity):
    """(FRAMES, O, 2), in pixels."""
    position, velocity = (torch.tensor(values[None]).float() for values in (position, velocity))
    size = torch.tensor([[[radius, 1.0] for radius in RADII]])
    state = State(position, size, torch.ones(1, 2, 1), velocity, torch.zeros(1, 2, 0))
    with torch.no_grad():
        return PIXELS * (model.rollout(state, FRAMES, conserve=False).position[0].numpy() + 1)


def accelerations(stated, x, v, mass):
    a, speed = np.zeros_like(x), np.linalg.norm(v, axis=1, keepdims=True)
    for (name, role), p in stated.items():
        if name == "uniform":
            a += p["x"], p["y"]
        elif role == "drag":
            a -= v / speed * (p.get("friction", 0) + p.get("rate", 0) * speed + p.get("coefficient", 0) * speed**2)
        elif name in ("spring", "power"):
            for own, other in permutations(range(2)):
                toward = (x[other] if role == "between" else (p["x"], p["y"])) - x[own]
                r = np.linalg.norm(toward)
                force = (
                    p["stiffness"] * (r - p["rest_length"]) if name == "spring" else p["strength"] * r ** p["exponent"]
                )
                a[own] += p.get("charge:1", 1) * force * toward / r / mass[own]
    return a


def bounce(stated, x, v, mass, radii):
    """Changes x and v."""
    for (name, _), p in stated.items():
        place = np.array([p.get("x", 0), p.get("y", 0)])
        if name == "link":
            along = (x[0] - place) / np.linalg.norm(x[0] - place)
            x[0], v[0] = place + p["length"] * along, v[0] - (v[0] @ along) * along
        elif name == "collision" and (r := np.linalg.norm(x[1] - x[0])) < p["reach"] * radii.sum():
            normal = (x[1] - x[0]) / r
            impulse = (1 + p["restitution"]) * min((v[1] - v[0]) @ normal, 0) / (1 / mass).sum()
            v += np.outer([impulse, -impulse] / mass, normal)
        for own in range(2) if name in ("wall", "disc") else ():
            away = x[own] - place
            turned = np.radians(p.get("angle", 0))
            normal = np.array([np.cos(turned), np.sin(turned)]) if name == "wall" else away / np.linalg.norm(away)
            if away @ normal < radii[own] + p.get("radius", 0):
                v[own] -= (1 + p["restitution"]) * min(v[own] @ normal, 0) * normal


def by_the_statement(found, position, first):
    """The path from `position` that is at `first` one frame later. So no convention for velocities enters."""
    velocity = first - position
    for _ in range(3):
        velocity = velocity + first - integrated(found, position, velocity, 1)[0]
    return integrated(found, position, velocity, FRAMES)


def integrated(found, position, velocity, frames):
    stated = {
        (law["name"], law["role"]): {name: one["value"] for name, one in law["parameters"].items()}
        for law in found["laws"]
    }
    mass = np.array([1, stated.get(("masses", "masses"), {}).get("mass:1", 1)])
    radii = np.array([kind["radius"] for kind in found["kinds"]])
    x, v, path = position.copy(), velocity.copy(), []
    for step in range(1, frames * FINE + 1):
        v += accelerations(stated, x, v, mass) / FINE
        x += v / FINE
        bounce(stated, x, v, mass, radii)
        path += [x.copy()] * (step % FINE == 0)
    return np.array(path)


def start_for(laws):
    """A linked object starts at rest, at the link's end."""
    position, velocity = POSITION.copy(), VELOCITY.copy()
    for link in laws.named("link"):
        position[0], velocity[0] = (
            (link.values["x"], link.values["y"]) + link.values["length"] * np.array([-0.6, 0.8]),
            0,
        )
    return position, velocity


@pytest.mark.parametrize("world", WORLDS)
def test_each_stated_parameter_changes_the_prediction_as_its_equation_says(model, monkeypatch, world):
    monkeypatch.setattr("stove_pl.evaluation.explanation.summary.curves", lambda *arguments: {})
    laws, outcomes = laws_of(WORLDS[world]), []
    changes = [laws.shifted([key], [0.25 * laws.laws[key[0]].values[key[1]]]) for key in laws.free()]
    for changed in (laws, *changes):
        adopt(model, changed)
        found, path = stove_pl.explain(model), by_the_model(model, *start_for(changed))
        assert np.abs(path - by_the_statement(found, PIXELS * (start_for(changed)[0] + 1), path[0])).max() < 0.04
        outcomes.append((found, path))
    (found, path), *others = outcomes
    assert all(np.abs(other - path).max() > 0.1 for _, other in others)
    for index, law in enumerate(found["laws"]):
        for name, parameter in law["parameters"].items():
            assert any(other["laws"][index]["parameters"][name]["value"] != parameter["value"] for other, _ in others)
        if "restitution" in law["parameters"]:
            assert found["restitution"] == law["parameters"]["restitution"]


@pytest.mark.parametrize("name", ["stretch", "shear", "tilt_x", "tilt_y"])
def test_each_parameter_of_a_slant_is_stated_and_changes_the_prediction(model, name):
    slant = Law("slant", "view", dict.fromkeys(("stretch", "shear", "tilt_x", "tilt_y", "x", "y"), 0.0), ("x", "y"))
    paths = []
    for value in (0.0, 0.2):
        adopt(model, laws_of([WEIGHT, slant.with_values({name: value})]))
        paths.append(by_the_model(model, POSITION, VELOCITY))
        stated = stove_pl.explain(model)["laws"][1]["parameters"][name]
        assert stated["value"] * (PIXELS if stated["unit"] else 1) == pytest.approx(value)
    assert np.abs(paths[1] - paths[0]).max() > 0.1


def test_a_stored_model_that_rebounds_otherwise_than_was_measured_states_what_it_does(model):
    wall, _ = WORLDS["wall"]
    adopt(model, laws_of([wall, REBOUND.pinning({"restitution": 1.0})]), measured=laws_of([wall, REBOUND]))
    stated = stove_pl.explain(model)["restitution"]
    assert (stated["value"], stated["error"]) == pytest.approx((1, 0.4), abs=0.01)


@pytest.mark.parametrize(("true", "predicting"), [(0.455, 0.455), (0.999, 1.0)])
def test_a_round_value_gives_way_to_a_measurement_that_refutes_it(true, predicting):
    rng, one = np.random.default_rng(0), np.ones((4, 1))
    wall = Law("wall", "contact", {"angle": -np.pi / 2, "offset": -0.5})
    blank = Windows(
        np.zeros((4, 12, 1, 2)),
        np.ones((4, 12, 1)),
        np.zeros((4, 12, 1), bool),
        0 * one.astype(int),
        0.1 * one,
        one[..., None] > 0,
        np.arange(4),
    )
    starts = np.c_[rng.uniform(-0.5, 0.5, 4), rng.uniform(0.1, 0.2, 4), np.full(4, 0.02), rng.uniform(0.04, 0.06, 4)]
    path = Shooter(Laws((wall, REBOUND.with_values({"restitution": true}))), blank).move(starts, 11)[0]
    windows = replace(blank, position=path + rng.normal(0, 1e-3, path.shape))
    pinned = fit(Laws((wall, REBOUND.pinning({"restitution": 1.0}))), windows, 1e-3, starts)
    laws = Search(Candidates(windows, ()), 1e-3, few=True).conclude(pinned, Findings())
    assert laws.named("rebound")[0].values["restitution"] == pytest.approx(predicting, abs=0.01 * (predicting < 1))
