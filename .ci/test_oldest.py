"""A short real sweep and one use of each library, at its lower bound in pyproject.toml. `make oldest` runs it."""

import csv
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path
from urllib.request import ProxyHandler, build_opener
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread
from packaging.requirements import Requirement
from packaging.version import Version
from PIL import Image

import atrm
from atrm.ensemble.running.local import local_client

MODEL = """
import atrm

def decay(method, seed):
    model = atrm.Model(
        size=(4, 1, 1), diffusion={"A": 1}, reactions=[atrm.Reaction("A -> 0", 1)], initial=[atrm.Fill("A", 10_000)]
    )
    methods = {"lattice": atrm.Lattice(0.5), "particles": atrm.Particles(0.01)}
    return {"left": atrm.simulate(model, methods[method], [1], seed).total.item()}
"""
STUDY = """
experiment = "model.py:decay"
replicates = {}
vary.method = ["lattice", "particles"]
figures = [{{ variable = "left" }}]
"""
BINDING = """
unit substance = 1e-9 mole; unit volume = litre; unit time_unit = second
compartment cell = 1e-13
species L in cell, R in cell, C in cell
L = 10; R = 5; C = 0
bind: L + R -> C; cell * on * L * R
on = 0.01
"""


def test_each_dependency_is_at_its_lower_bound():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = [line for extra, lines in project["optional-dependencies"].items() if extra != "dev" for line in lines]
    for requirement in map(Requirement, project["dependencies"] + extras):
        [bound] = [Version(limit.version) for limit in requirement.specifier if limit.operator == ">="]
        assert Version(version(requirement.name)) == bound, requirement


def test_a_study_is_swept_extended_tabulated_and_drawn(tmp_path):
    def command(*arguments):
        program = Path(sys.executable).with_name("atrm")
        return subprocess.check_output([program, *arguments], cwd=tmp_path, text=True, timeout=600)

    def sweep(replicates):
        (tmp_path / "decay.toml").write_text(STUDY.format(replicates))
        command("sweep", "decay.toml", "--workers", "2")
        return atrm.open_results(tmp_path / "decay.zarr").load()

    (tmp_path / "model.py").write_text(MODEL)
    first, extended = sweep(2), sweep(4)
    # The timings too are the same, so the first runs were kept and not repeated.
    xr.testing.assert_equal(extended.isel(replicate=slice(2)), first)

    left, p = extended.left.transpose("method", "replicate").values, np.exp(-1)
    assert left.shape == (2, 4)
    assert np.unique(left).size > 4
    assert (abs(left.mean(axis=1) - 10_000 * p) < 4 * np.sqrt(10_000 * p * (1 - p) / 4)).all()  # binomial

    rows = list(csv.DictReader(command("table", "decay.zarr", "left").splitlines()))
    assert [row["method"] for row in rows] == ["lattice", "particles"]
    np.testing.assert_allclose([float(row["mean"]) for row in rows], left.mean(axis=1))
    [figure] = tmp_path.rglob("*.png")
    assert imread(figure).std() > 0


def test_a_run_with_units_is_a_dataset_that_is_drawn_and_exported(tmp_path):
    model = atrm.Model(
        size=("4 um", "2 um", "500 nm"),
        diffusion={"A": "1e-8 cm^2/s"},
        initial=[atrm.Fill("A", concentration="1 uM", where=atrm.Box(x=(0, "1 um")))],
    )
    run = atrm.simulate(model, atrm.Lattice("0.5 um"), ["0 s", "500 ms", "0.1 min"], seed=1, field=True)
    assert isinstance(run, xr.Dataset)
    assert (run.time.values.tolist(), run.field.units) == ([0, 0.5, 6], "molecules/µm³")
    assert run.total.values.ravel() == pytest.approx(602, abs=4 * 602**0.5)  # 1 µM in 1 µm³

    atrm.plot.field(run).figure.savefig(tmp_path / "field.png")
    assert imread(tmp_path / "field.png").std() > 0
    atrm.plot.movie(run, tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as movie:
        assert movie.n_frames == 3
    atrm.write_vtk(run, tmp_path / "run.pvd")
    grids = [tmp_path / entry.get("file") for entry in ElementTree.parse(tmp_path / "run.pvd").iter("DataSet")]
    assert [b"RectilinearGrid" in grid.read_bytes() for grid in grids] == [True] * 3


def test_antimony_is_read_through_sbml_with_its_units(tmp_path):
    (tmp_path / "binding.ant").write_text(BINDING)
    model = atrm.read_model(tmp_path / "binding.ant")
    assert np.prod(model.size) == pytest.approx(100)
    assert [reaction.rate for reaction in model.reactions] == pytest.approx([0.01 / 0.602214])  # 1 nM in /µm³


def test_the_dashboard_is_served():
    with local_client(1, dashboard=True) as client, build_opener(ProxyHandler({})).open(client.dashboard_link) as page:
        assert b"bokeh" in page.read().lower()
