"""Bad input is refused before any work starts, with the value named."""

import math
import threading
import warnings
from typing import Literal

import numpy as np
import pytest

import atrm
from atrm.ensemble.request.experiment import load, run_once
from atrm.ensemble.sweep import plan_sweep


def model(seed, rate=1.0, count: int = 1, method: Literal["trm", "atrm"] = "trm", status=0):
    return rate * count


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"rat": [1]}}, "Unknown parameter 'rat'. Did you mean 'rate'"),
        ({"fixed": {"cont": 1}}, "Did you mean 'count'"),
        ({"points": [{"rate": 1}, {"metod": "trm"}]}, "Did you mean 'method'"),
        ({"vary": {"rate": [1]}, "fixed": {"rate": 2}}, "'rate' is set in more than one"),
        ({"vary": {"seed": [1, 2]}}, "root seed"),
        ({"vary": {"status": [1, 2]}}, "cannot be called 'status'"),
        ({"vary": {"rate": []}}, "no values for 'rate'"),
        ({"vary": {"rate": [1, math.nan]}}, "NaN"),
        ({"vary": {"rate": [1, "1"]}}, "read alike"),
        ({"vary": {"rate": [object()]}}, "type object"),
        ({"vary": [1, 2]}, "vary must be a dict"),
        ({"points": [1, 2]}, "list of dicts"),
        ({"fixed": {"rate": threading.Lock()}}, "cannot be sent"),
        ({"replicates": 0}, "replicates is 0. Give a whole number"),
        ({"replicates": 2.5}, "is 2.5"),
        ({"replicates": math.inf}, "is inf"),
        ({"seed": -1}, "seed is -1. Give a whole number"),
        ({"seed": None}, "is None"),
        ({"workers": 0}, "workers is 0"),
        ({"workers": 10**6}, "too many"),
        ({"workers": 2, "client": object()}, "not both"),
        ({"client": "127.0.0.1:8786"}, "must be an open"),
        ({"time_limit": -1}, "time_limit"),
        ({"precision": {"value": 0.1}, "replicates": 5}, "max_replicates"),
        ({"precision": {"value": 0.1}, "max_replicates": 5}, "2 or more"),
        ({"precision": {"value": 0}, "replicates": 2, "max_replicates": 5}, "above zero"),
        ({"precision": {"value": 1}, "replicates": 9, "max_replicates": 5}, "9 or more"),
        ({"replicates": 10**12}, "limit is 10,000,000"),
        ({"vary": {"rate": range(10**30)}}, "limit is 10,000,000"),
        ({"vary": {"rate": range(10**4), "count": range(10**4)}}, "100,000,000 runs"),
    ],
)
def test_bad_arguments_are_refused_and_leave_no_files(arguments, message, tmp_path):
    with pytest.raises(atrm.InputError, match=message):
        atrm.sweep(model, store=tmp_path / "s.zarr", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        (lambda x: x, "must take the keyword argument 'seed'"),
        (lambda seed, x: x, "needs a value for 'x'"),
        (3, "must be a function"),
        ("fischer", "Did you mean 'fisher'"),
        ("model.py", "model.py:function"),
        ("absent.py:f", "does not exist"),
        ("no_such_package.model:f", "No module named 'no_such_package'"),
        ("math:sqr", "Did you mean 'sqrt'"),
    ],
)
def test_unusable_experiments_are_refused(experiment, message):
    with pytest.raises(atrm.InputError, match=message):
        atrm.sweep(experiment)


def test_input_as_people_write_it():
    plan = plan_sweep(model, {"method": ["ATRM", "atrm"], "count": np.array([2.0, 1.0]), "rate": 3}, replicates=20.0)
    assert plan.request.grid.sizes == {"method": 1, "count": 2, "rate": 1, "replicate": 20}
    assert repr(plan.request.grid.point_of(0)) == "{'method': 'atrm', 'count': 1, 'rate': 3}"


def test_an_experiments_own_check_sees_every_point_first():
    def checked(seed, rate, count):
        return 0

    def check(rate, count):
        if rate < 0:
            raise atrm.InputError("rate must not be negative.")
        warnings.warn(f"coarse {count}", RuntimeWarning, stacklevel=1)

    checked._check = check
    with pytest.raises(atrm.InputError, match="At rate=-1: rate must not"):
        plan_sweep(checked, {"rate": [1, -1]}, fixed={"count": 2})
    with pytest.warns(RuntimeWarning, match="coarse 2") as caught:
        plan_sweep(checked, {"rate": [1, 2]}, fixed={"count": 2})
    assert len(caught) == 1


def test_an_error_in_a_models_file_names_its_line(tmp_path):
    (tmp_path / "broken.py").write_text("x = 1\ny = x / 0\n")
    with pytest.raises(atrm.InputError, match=r"ZeroDivisionError.*broken.py, line 2"):
        load("broken.py:f", tmp_path)


def test_models_with_the_same_file_names_do_not_share_helpers(tmp_path):
    for value in (1, 2):
        folder = tmp_path / str(value)
        folder.mkdir()
        (folder / "helpers.py").write_text(f"VALUE = {value}")
        (folder / "model.py").write_text("from helpers import VALUE\ndef f(seed): return VALUE")
        assert run_once(load("model.py:f", folder), {}, 0).value == value
