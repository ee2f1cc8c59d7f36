import numpy as np
import pytest
import xarray as xr

import atrm
from atrm.ensemble.request.outputs import flatten, to_dataset
from atrm.ensemble.request.sweep_limits import check_size


def profile(x):
    return xr.Dataset({"c": ("x", np.ones(len(x)))}, {"x": x})


@pytest.mark.parametrize("number", [2, 2.0, np.float32(2), np.int8(2), np.array(2.0), xr.DataArray(2)])
def test_a_bare_number_is_called_value(number):
    assert to_dataset(number).equals(xr.Dataset({"value": 2.0}))


@pytest.mark.parametrize("array", [[1, 2], (1.0, 2), np.array([1, 2]), xr.DataArray([1, 2])])
def test_a_bare_array_is_called_value(array):
    assert to_dataset(array).equals(xr.Dataset({"value": ("dim_0", [1, 2])}))


def test_a_dict_may_mix_numbers_and_arrays():
    c = profile([0, 1]).c
    found = to_dataset({"c": c.assign_attrs(units="nM"), "end": c[-1], "n": 3, "m": np.ma.masked_equal([[1, 2, 3]], 2)})
    expected = {"c": c, "end": 1, "m": (("m_dim_0", "m_dim_1"), [[1, np.nan, 3]]), "n": 3}
    assert found.equals(xr.Dataset(expected))
    assert found.c.units == "nM"


def test_the_order_of_a_dict_does_not_matter():
    (first, vector), (second, other) = flatten({"a": 1, "b": True}), flatten({"b": 1.0, "a": np.True_})
    assert first.difference(second) is None
    assert vector == other


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "returned None"),
        ("1.5", "a str"),
        (1j, "a complex"),
        ({}, "empty dict"),
        ({"c": [1j]}, "'c' with the type complex"),
        ([[1], [1, 2]], "rows of different lengths"),
        ({"a": profile([0, 1]).c, "b": profile([0, 2]).c}, "do not fit together"),
        ({"../c": 1}, "cannot name a variable"),
        ({3: 1}, "cannot name a variable"),
        (xr.Dataset({"c": ("x", ["a"])}), "'c' with the type"),
        (xr.Dataset({"c": ("x", np.broadcast_to(0.0, 10**9))}), "limit is 100,000,000"),
    ],
)
def test_what_cannot_be_stored_is_refused(returned, message):
    with pytest.raises(atrm.InputError, match=message):
        flatten(returned)


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (profile([0, 0.1 + 0.2]), None),
        (profile([0, 0.4]), "the coordinate 'x' is [0.  0.4], not [0.  0.3]"),
        (profile([0, 0.3, 0.6]), "the shape of 'c' is (x: 3), not (x: 2)"),
        (profile([0, 0.3]).drop_vars("x"), "the coordinates are [], not ['x']"),
        ({"d": 1}, "the outputs are ['d'], not ['c']"),
    ],
)
def test_differences_between_runs_are_named(other, difference):
    assert flatten(profile([0, 0.3]))[0].difference(flatten(other)[0]) == difference


def test_results_too_large_for_memory_need_a_store():
    check_size(10**6, 10**4, on_disk=True)
    with pytest.raises(atrm.InputError, match="give the sweep a store"):
        check_size(10**6, 10**4, on_disk=False)
    with pytest.raises(atrm.InputError, match="limit in a store is 1,000 GB"):
        check_size(10**6, 10**7, on_disk=True)
