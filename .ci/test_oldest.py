"""A short real sweep on the oldest dependencies that pyproject.toml allows. `make oldest` runs it."""

import csv
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.image import imread
from packaging.requirements import Requirement
from packaging.version import Version

import atrm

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


def test_each_dependency_is_at_its_lower_bound():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirement in map(Requirement, project["dependencies"] + project["optional-dependencies"]["hpc"]):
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
