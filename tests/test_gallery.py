"""Each script of the gallery runs without a warning, draws its picture, and agrees with its theory."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image

GALLERY = Path(__file__).parents[1] / "gallery"
# The largest standard error, as a share of the theory, that each may have. A vaguer result would agree with anything.
PRECISION = {
    "bicoid": 0.01,
    "frap": 0.025,
    "first_passage": 0.005,
    "bath_and_sink": 0.01,
    "turing": 0.06,
    "epidemic": 0.01,
    "cell_outline": 0.03,
    "sbml_in_space": 0.04,
}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    def variables_of(name):
        variables = runpy.run_path(str(GALLERY / f"{name}.py"), run_name="__main__")
        with Image.open(f"{name}.png") as picture:
            assert np.asarray(picture).std() > 0
        return variables

    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield variables_of
    pyplot.close("all")


@pytest.mark.parametrize("name", PRECISION)
def test_an_example_agrees_with_its_theory(name, run, capsys):
    found = run(name)
    measured, error, theory = (np.asarray(found[key]) for key in ("measured", "error", "theory"))
    assert np.all(error < PRECISION[name] * theory)
    assert np.all(np.abs(measured - theory) < 4 * error)
    assert "±" in capsys.readouterr().out


def test_the_readme_picture_shows_a_lattice_that_follows_the_front(run):
    lattice = run("front")["run"].lattice_share.mean(["species", "x", "y"]).values
    assert 0 < lattice[0] < lattice[1] < lattice[2] < 1


def test_every_script_is_tested_and_has_a_small_picture():
    assert {script.stem for script in GALLERY.glob("*.py")} == {*PRECISION, "front"}
    assert all((GALLERY / f"{name}.png").stat().st_size < 90_000 for name in (*PRECISION, "front"))
