"""Terms from outside the package, and named terms beside networks."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pytest
import torch

import stove_pl
from stove_pl.data import Videos
from stove_pl.data.framing import Framing
from stove_pl.data.recording import Recording, Units
from stove_pl.evaluation.explanation.summary import parameters
from stove_pl.physics.identification.shooting import Shooter, fit
from stove_pl.physics.identification.windows import Windows
from stove_pl.physics.laws import Law, Laws
from stove_pl.physics.solver.packing import SUBSTEPS
from stove_pl.physics.solver.verlet import Verlet
from stove_pl.physics.terms.term import SCALES
from support import QUIET, ROOT

EXAMPLES = ROOT / "examples"
REACH = stove_pl.Parameter(1.0, length=1, least=0.5, most=3.0)
FEW = {"data": {"train": 24, "validation": 20, "test": 8, "length": 40}}


def test_the_manuals_magnetic_force_is_fitted_chosen_explained_and_rolled_out(own_terms):
    runpy.run_path(EXAMPLES / "magnetic.py")
    settings = {"imports": str(EXAMPLES / "cyclotron.py"), "data.scene": {"name": "cyclotron", "radius": 1.2}}
    run = stove_pl.train("smoke", QUIET, FEW, settings, init="billiards", stages="laws")
    found = stove_pl.explain(run)
    assert (found["terms"], found["unexplained"]) == (["magnetic"], [])
    (law,) = json.loads(json.dumps(found["laws"]))
    assert (law["equation"], law["parameters"]["strength"]["unit"]) == ("F = strength (vy, −vx)", "1/frame")
    assert law["parameters"]["strength"]["value"] == pytest.approx(0.2, rel=0.003)

    model, test = run.model, Videos(run.model.provenance.config.data).test
    predicted = model.predict(test.frames[:, :8], steps=32, render=False).positions  # a whole turn
    assert torch.cdist(predicted, torch.tensor(test.positions[:, 8:])).amin(-1).mean() < 0.01
    with_gradients = model.rollout(model.infer(test.frames[:, :8]), 32).position
    torch.testing.assert_close(with_gradients, predicted, atol=1e-4, rtol=0)


@pytest.fixture
def bottle(own_terms):
    """Windows of one object under a magnetic field that fades with the distance, and that law with given values."""

    @stove_pl.register_term("bottle", of="state", strength=stove_pl.Parameter(time=-1))
    def force(x, y, vx, vy, reach=REACH):
        field = torch.exp(-(x**2 + y**2) / reach**2)
        return field * vy, -field * vx

    def laws(reach):
        values = {"strength": 0.01, "reach": reach, "unit": 0.5, "unit:speed": 0.05}
        return Laws((Law("bottle", "scene", values, SCALES),))

    one, seen = np.ones((8, 1)), np.ones((8, 20, 1))
    blank = Windows(np.zeros((8, 20, 1, 2)), seen, seen < 0, 0 * one.astype(int), one, one[..., None] > 0, np.arange(8))
    return laws, blank, np.random.default_rng(0).normal(size=(8, 4)) * [0.3, 0.3, 0.04, 0.04]


def test_a_force_of_the_state_moves_alike_in_both_backends_and_does_no_work(bottle):
    laws, blank, starts = bottle
    bodies = map(torch.from_numpy, (blank.kind, blank.radius, blank.meets))
    moved = Verlet(laws(1.5), SUBSTEPS, *bodies)(*torch.tensor(starts[:, None]).chunk(2, dim=-1))
    np.testing.assert_allclose(torch.cat(moved, dim=-1), Shooter(laws(1.5), blank).move(starts, 1)[1], atol=1e-9)
    speeds = np.linalg.norm(np.diff(Shooter(laws(1.5), blank).move(starts, 500)[0], axis=1), axis=-1)
    np.testing.assert_allclose(speeds[:, -1], speeds[:, 0], rtol=0.005)


@pytest.mark.parametrize(("true", "found"), [(1.5, 1.5), (5.0, REACH.most)])
def test_a_parameter_is_fitted_within_its_range_and_stated_in_its_unit(bottle, true, found):
    laws, blank, starts = bottle
    windows = replace(blank, position=Shooter(laws(true), blank).move(starts, 19)[0])
    fitted = fit(laws(1.0), windows, 1e-5, starts).laws
    stated = parameters(fitted, 0, Units.of(Recording(Framing.whole((20, 20)))))
    assert (stated["reach"].value, stated["reach"].unit) == (pytest.approx(found * 0.5 * 10, rel=1e-3), "px")


@pytest.mark.parametrize(("tracker", "stages"), [("link", "dynamics"), ("fit", "layers,dynamics")])
def test_named_terms_and_a_network_share_the_work_under_either_tracker(tracker, stages):
    """Balls fall and bounce. The library has the weight but no contact, so a network has to learn those."""
    scene = {"name": "billiards", "fall": 0.02}
    dynamics = {"laws": True, "without": "collision,wall,disc", "steps": 60, "batch_size": 64, "horizons": [[3, 2]]}
    settings = {"data.scene": scene, "dynamics": dynamics, "model.tracker": tracker, "model.fit_spread": False}
    run = stove_pl.train("smoke", QUIET, FEW, settings, init="billiards", stages=stages)
    model, found = run.model, stove_pl.explain(run)
    assert model.config.tracker.name == tracker
    assert {"uniform", "contact network"} <= set(found["terms"])
    assert found["laws"][0]["parameters"]["y"]["value"] == pytest.approx(3.2 * 0.02, rel=0.05)

    test = Videos(model.provenance.config.data).test

    def error(laws):
        with model.dynamics.trying(laws):
            predicted = model.predict(test.frames[:, :8], steps=10, render=False).positions
        return torch.cdist(torch.tensor(test.positions[:, 8:18]), predicted).amin(-1).mean()

    both = model.dynamics.laws
    assert error(both) < 0.6 * min(error(replace(both, laws=())), error(replace(both, learned=())))
