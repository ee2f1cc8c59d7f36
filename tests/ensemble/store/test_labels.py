"""The results line up with the request: its rows, its values, its names and its units."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import atrm
from atrm.analysis.tables import write_csv
from atrm.ensemble.store import results as module
from atrm.ensemble.store.labels import labelled
from atrm.ensemble.sweep import plan_sweep

AXES = {
    "arange": np.arange(0, 0.75, 0.1),
    "through zero": np.arange(-0.3, 0.35, 0.1),
    "geomspace": np.geomspace(1, 1024, 11),
    "float32": np.linspace(0.1, 0.9, 7, dtype=np.float32),
    "ints and floats": [1, 2.5, 3],
    "big ints": [2**60, 2**60 + 1],
    "huge ints": [1, 2**70, 2**70 + 1],
    "mixed": [None, 0.1 + 0.2, "auto", 2, np.inf],
    "text and numbers": ["auto", 0.1 + 0.2],
    "text and None": [None, "auto"],
    "tuples": [(0.5, 1), (2, 3)],
}


def echo(seed, r):
    return seed % 10**6


@pytest.mark.parametrize("kind", AXES)
def test_the_values_swept_select_their_own_runs(kind, sweep_here, store):
    values = AXES[kind]
    for results in (sweep_here(echo, {"r": values}, store=store), atrm.open_results(store)):
        in_order = results.value.values.ravel().tolist()
        assert results.value.sel(r=values).values.ravel().tolist() == in_order
        assert [results.value.sel(r=value).item() for value in values] == in_order
        assert [results.value.sel(r=label).item() for label in results.r.values] == in_order
        for absent in (0.30001, 1e-9, "other"):
            with pytest.raises((KeyError, ValueError)):
                results.sel(r=absent)


def test_an_axis_that_later_sweeps_extend_with_other_types_and_roundings(sweep_here, store):
    sweep_here(echo, {"r": [None, (1, 2), 1 / 3]}, store=store)
    later = sweep_here(echo, {"r": [0.2, third := 1 / 3 + 1e-15]}, store=store)
    assert later.r.values.tolist() == [0.2, 1 / 3]
    whole = atrm.open_results(store)
    assert whole.r.values.tolist() == ["None", "(1, 2)", str(1 / 3), "0.2"]
    assert whole.value.sel(r=third) == later.value.sel(r=third) == later.value[1]
    with pytest.raises(atrm.InputError, match="reads alike"):
        sweep_here(echo, {"r": ["None"]}, store=store)


def test_xarray_and_pandas_keep_the_index_subclass_and_call_its_lookups_only_to_select():
    """It rests on how xarray calls `get_loc` and `get_indexer`, and on pandas keeping the class in copies."""
    ours = xr.DataArray([1.0, 2, 3], {"r": labelled("r", xr.Variable("r", [0.1, 0.2, 0.3]))}, name="y")
    for derived in (ours.copy(), ours[1:], ours[[2, 0]], ours.where(ours > 0), (ours + ours) / 2, ours.sortby("r")):
        assert derived.sel(r=0.1 + 0.2) == derived.sel(r=[0.1 + 0.2]) == 3
    assert ours.sel(r=0.26, method="nearest") == 3
    assert ours.sel(r=slice(0.15, 0.3)).size == 2
    theirs = xr.DataArray([1.0, 2, 3], {"r": [0.1, 0.2, 0.3]}, name="y")
    xr.testing.assert_identical(ours, theirs)
    assert (ours[1:] - theirs).values.tolist() == (theirs - ours[1:]).values.tolist() == [0, 0]
    rounded = pd.Index([0.1 + 0.2])
    assert (len(ours.indexes["r"].union(rounded)), len(ours.indexes["r"].intersection(rounded))) == (4, 0)
    pickled = pickle.dumps(ours)
    assert b"atrm" not in pickled
    xr.testing.assert_identical(pickle.loads(pickled), theirs)


def test_listed_points_keep_their_rows_in_any_store(sweep, store):
    def tenfold(seed, a):
        return 10 * a

    sweep(tenfold, points=[{"a": a} for a in (3, 7, 2)], store=store)
    for path in (store, None):
        with pytest.warns(RuntimeWarning, match="point 2 is point 0 again.*not independent") as caught:
            results = sweep(tenfold, points=[{"a": a} for a in (1, 2, 1.0, 3)], store=path)
        assert caught[0].filename == __file__
        assert results.value.values.ravel().tolist() == [10, 20, 10, 30]
        assert (results.point.values.tolist(), results.a.values.tolist()) == ([0, 1, 2, 3], [1, 2, 1, 3])
    ax = atrm.plot.errorbars(results, "value", "a", ax=Figure().subplots())
    assert ax.lines[0].get_ydata().tolist() == [10, 20, 30]
    assert atrm.open_results(store).a.values.tolist() == [3, 7, 2, 1]


def test_repeats_under_vary_and_a_dict_of_columns_get_a_word(capsys):
    assert plan_sweep(echo, {"r": [1, 2, 1]}).request.grid.points == 2
    assert "values of 'r' include repeats" in capsys.readouterr().err
    with pytest.warns(RuntimeWarning, match="read as one point.*For 3 points"):
        assert plan_sweep(echo, points={"r": [1, 2, 3]}).request.grid.point_of(0) == {"r": [1, 2, 3]}
    with warnings.catch_warnings(action="error"):
        plan_sweep(echo, points=[{"r": [1, 2, 3]}])
        plan_sweep(lambda seed, size, h: 0, points={"size": [1, 2, 3], "h": 1})


def test_names_and_attributes_stay_text(sweep_here, store):
    keys = ("coordinates", "calendar", "_FillValue", "missing_value", "scale_factor", "add_offset", "dtype", "bounds")
    attrs = dict.fromkeys(keys, "wait") | {"units": "hours since $infection$", "atrm:units": "mine", "dtype": "bool"}

    def lag(seed, **parameters):
        outputs = {"lag time": ("t", [1.5, 2], attrs), "wait": ((), 2.5, {"units": "days"})}
        return xr.Dataset(outputs, {"t": ("t", [1, 2], {"units": "days since 2020-01-01"}), "my wait": ("t", [3, 4])})

    swept = sweep_here(lag, {"dose rate": [1]}, points=[{"cell size": 2}], store=store)
    xr.testing.assert_identical(swept, atrm.open_results(store))
    assert swept["lag time"].attrs == {"long_name": "lag time"} | attrs
    assert (swept.t.units, swept.wait.units) == ("days since 2020-01-01", "days")
    assert {"my wait", "cell size"} < set(swept.coords)

    plain = xr.open_zarr(store, decode_timedelta=False)
    xr.testing.assert_equal(plain.set_coords(["my wait", "cell size"]), swept)
    assert plain["lag time"].attrs["atrm:units"] == attrs["units"]

    ax = atrm.plot.lines(swept, "lag time", "t", ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t (days since 2020-01-01)", r"lag time (hours since \$infection\$)")
    write_csv(atrm.summarize(swept, "lag time"), table := io.StringIO())
    assert table.getvalue().startswith("dose rate,point,cell size,t,mean,sd,sem,ci_low,ci_high,n\n1,0,2,1,1.5,")


def test_a_name_that_sel_takes_for_its_own_gets_a_note_with_a_form_that_works(sweep, store, capsys, monkeypatch):
    def profile(seed, method, drop):
        return xr.Dataset({"y": ("tolerance", [1, 2])}, {"tolerance": [0.1, 0.2]})

    arguments = {"vary": {"method": ["a", "b"]}, "points": [{"drop": 1}, {"drop": 2}], "store": store}
    with warnings.catch_warnings(action="error", category=UserWarning):
        results = sweep(profile, **arguments, progress=True)
    notes = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Note")]
    assert len(notes) == 3
    for note in notes:
        assert eval(note.partition("Write ")[2].rstrip("."), {"results": results}).y.size == 4
    sweep(profile, **arguments)
    assert not capsys.readouterr().err
    monkeypatch.setattr(module, "_noted_keywords", set())
    for expected in (notes, []):
        atrm.open_results(store)
        assert capsys.readouterr().err.splitlines() == expected
