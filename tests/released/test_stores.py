"""The stores of version 1.0 open, resume and extend."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import atrm
from atrm._revisions import REVISION
from atrm.ensemble.inspection import replay
from atrm.ensemble.request.experiment import load

NAMES = ["globals", "parameters", "built-in", "plain"]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent, tmp_path / "released"))


@pytest.fixture
def sweep(client):
    def run(name, replicates, **changes):
        arguments = load("program.py:arguments")(name, replicates)
        return atrm.sweep(**arguments | changes, client=client, progress=False)

    return run


@pytest.mark.parametrize("name", NAMES)
def test_a_store_is_extended_and_keeps_its_runs(name, sweep):
    before = atrm.open_results(f"{name}.zarr")
    assert "code" not in before.attrs
    after = sweep(name, 3)
    assert (after.status == 1).all()
    xr.testing.assert_equal(after.isel(replicate=[0, 1]), before)
    assert after.attrs["revision"] == REVISION
    assert not {"accepted_changes", "corrections"} & set(after.attrs)
    xr.testing.assert_identical(sweep(name, 3), after)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("globals", '"L -> M", 2', '"L -> M", 3', "code has changed"),
        ("parameters", "c_max=30", "c_max=31", "the fixed parameter method"),
        ("plain", "binomial(tosses, bias)", "binomial(tosses, 1 - bias)", "code has changed"),
    ],
)
def test_a_change_is_still_refused(name, old, new, message, sweep):
    Path("program.py").write_text(Path("program.py").read_text().replace(old, new))
    with pytest.raises(atrm.InputError, match=message):
        sweep(name, 2)


def test_a_default_becomes_varied_and_the_runs_keep_their_seeds(sweep):
    before = atrm.open_results("plain.zarr")
    wider = sweep("plain", 2, vary={"tosses": [10, 100], "bias": [0.5, 1]})
    xr.testing.assert_equal(wider.sel(bias=0.5, drop=True), before)
    assert (wider.value.sel(bias=1) == wider.tosses).all()
    xr.testing.assert_equal(sweep("plain", 2), before)
    xr.testing.assert_equal(*replay("plain.zarr", {"tosses": 100, "bias": 0.5}, 1))


def test_a_varied_parameter_becomes_fixed(client):
    before, arguments = atrm.open_results("parameters.zarr"), load("program.py:arguments")("parameters", 2)
    arguments["fixed"]["time"] = arguments.pop("vary")["time"][1]
    one = atrm.sweep(**arguments, client=client, progress=False)
    xr.testing.assert_equal(one, before.sel(time=0.2, drop=True))
    xr.testing.assert_equal(atrm.open_results("parameters.zarr"), before)


def test_a_finished_store_that_cannot_be_written_is_returned_as_it_is(sweep, monkeypatch):
    metadata = Path("built-in.zarr/zarr.json").read_bytes()
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # permissions do not bind the root user
    assert (sweep("built-in", 2).status == 1).all()
    assert Path("built-in.zarr/zarr.json").read_bytes() == metadata


def test_stores_old_and_new_outlast_a_core_with_new_words_fields_and_arguments(sweep, tmp_path):
    for name in NAMES:
        shutil.copytree(f"{name}.zarr", f"new-{name}.zarr")
        sweep(name, 2, store=f"new-{name}.zarr")  # which gives it today's record
    package = shutil.copytree(Path(atrm.__file__).parent, tmp_path / "later" / "atrm")
    for files, old, new in [
        ("core/**/*.py", "Cannot read", "Unable to read"),
        ("core/model/*.py", r"\n\n(?=    def __post_init__)", "\n    gained: tuple = ()\n\n"),
        ("core/methods.py", r"\n\n(?=    def __post_init__)", "\n    gained: float = 0\n\n"),
        ("experiments/*.py", r"\n    seed: int,\n", "\n    seed: int,\n    gained: int = 1,\n"),
    ]:
        edited = {file: re.subn(old, new, file.read_text(encoding="utf-8")) for file in package.glob(files)}
        assert any(count for _, count in edited.values())
        for file, (text, _) in edited.items():
            file.write_text(text, encoding="utf-8")
    script = """if True:
        import json, atrm, program
        from atrm.ensemble.inspection import preview
        from atrm.ensemble.sweep import plan_sweep

        assert program.CELL.gained == () and program.METHODS[0].gained == 0
        program.SWEEPS["built-in"][2]["gained"] = 1
        stores = {f"{age}{name}.zarr": name for name in program.SWEEPS for age in ("", "new-")}
        asked = [program.arguments(name, 2) | {"store": store} for store, name in stores.items()]
        left = [preview(plan_sweep(**arguments)).to_do for arguments in asked]
        print(json.dumps([left, int(atrm.sweep(**program.arguments("globals", 3), workers=1).status.sum())]))
        program.METHODS[0] = atrm.Lattice(0.5, gained=1)
        preview(plan_sweep(**program.arguments("globals", 3)))
    """
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    later = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert later.stdout, later.stderr
    assert json.loads(later.stdout) == [[0] * 8, 15]
    assert "code has changed: METHODS" in later.stderr
