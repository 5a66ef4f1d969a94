import pytest

import stove_pl
from support import QUIET, ROOT

SHORT = {
    "data": {"train": 60, "validation": 4, "test": 20, "length": 40},
    "discover.steps": 20,
    "sharpen.steps": 400,
    "dynamics": {"steps": 150, "batch_size": 64, "horizons": [[3, 2]]},
    "long_run.frames": 0,
    "logging.validations": 1,
}


def test_a_scene_and_a_network_from_outside_the_package_learn(monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)
    run = stove_pl.train("examples/springs.yaml", "examples/force_field.yaml", QUIET, SHORT, out=tmp_path / "run")
    assert type(run.model.dynamics).__name__ == "Field"
    assert run.results["position_error"] < run.results["linear"]["position_error"] / 5


@pytest.mark.parametrize(
    "name", ["springs.py", "springs.yaml", "force_field.py", "force_field.yaml", "rewind.py", "shooting.py"]
)
def test_the_manual_shows_the_examples_as_they_are(name):
    assert (ROOT / "examples" / name).read_text() in (ROOT / "docs/guides/extending.md").read_text()


def test_the_manual_shows_the_magnetic_term_as_it_is():
    assert (ROOT / "examples" / "magnetic.py").read_text() in (ROOT / "docs/guides/extending.md").read_text()
