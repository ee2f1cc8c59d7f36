"""Sweeps that go well: their results, and how they resume and grow."""

import json
import math
import random
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import atrm
from atrm.ensemble.inspection import preview, replay, status
from atrm.ensemble.sweep import plan_sweep


def logged(seed, log, a=1, b="u", scale=1.0):
    with Path(log).open("a") as file:
        file.write(f"{seed}\n")
    return {"y": scale * a + random.Random(seed).random(), "zero": 0, "undefined": math.nan}


def other(seed, log, a=1, b="u", scale=1.0):
    return logged(seed, log, a, b, scale)


@pytest.fixture
def fixed(tmp_path):
    return {"log": str(tmp_path / "log")}


@pytest.fixture
def calls(fixed):
    return lambda: len(Path(fixed["log"]).read_text().split())


def test_the_store_is_plain_xarray(sweep, store, tmp_path):
    def decay(seed, rate, shape):
        time = np.arange(3.0)
        total = xr.DataArray(np.outer(np.exp(-rate * time), [1, len(shape)]), dims=("time", "species"))
        variables = {"total": total.assign_attrs(long_name="molecules"), "echo": seed}
        return xr.Dataset(variables, {"time": time, "species": ["A", "B"], "minutes": ("time", time / 60)})

    results = sweep(decay, {"rate": [2, 0.5], "shape": ["slab", "rod"]}, replicates=3, seed=4, store=store)
    assert results.total.dims == ("rate", "shape", "replicate", "time", "species")
    assert results.total.sel(rate=2, shape="rod", replicate=1, time=1, species="B") == 3 * math.exp(-2)
    assert results.rate.values.tolist() == [0.5, 2]
    assert (results.echo == results.seed).all()
    assert (results.status == 1).all()
    assert results.total.long_name == "molecules"
    assert results.status.flag_meanings == "pending done failed"
    assert (results.format_version, results.root_seed) == (1, 4)
    assert json.loads(results.versions)["numpy"] == np.__version__
    assert not any(folder in str(results.attrs) for folder in (str(tmp_path), str(Path(__file__).parents[2])))
    with warnings.catch_warnings(action="error"):
        xr.testing.assert_identical(xr.open_zarr(store).load(), results)
        xr.testing.assert_identical(xr.open_zarr(store, consolidated=False).load(), results)
        xr.testing.assert_identical(atrm.open_results(store), results)
    results.drop_vars("seed").to_netcdf(tmp_path / "copy.nc", engine="scipy")  # netCDF 3 has no int64
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy.nc", store.name]


def test_a_store_resumes_grows_and_loses_nothing(sweep, store, fixed, calls, contents):
    first = sweep(logged, {"a": [0.1, 0.3], "b": ["u", "w"]}, fixed=fixed, replicates=2, store=store)
    assert (first.zero == 0).all()
    assert first.undefined.isnull().all()

    # Neither the NaN nor the zero looks missing, and a default that is spelt out is no change.
    before = contents(store)
    again = atrm.sweep(logged, {"a": [0.1, 0.1 + 0.2], "b": ["u", "w"]}, fixed=fixed | {"scale": 1}, store=store)
    xr.testing.assert_identical(again, first.isel(replicate=[0]))
    assert (calls(), contents(store)) == (8, before)

    wider = {"b": ["u", "v", "w"], "a": [0.4, 0.1 + 0.2, 0.2, 0.1, 0]}
    plan = preview(plan_sweep(logged, wider, fixed=fixed, replicates=3, store=store))
    assert (plan.shape, plan.to_do, contents(store)) == ({"b": 3, "a": 5, "replicate": 3}, 37, before)
    assert (plan.stored_bytes, plan.expected_bytes) == (sum(map(len, before.values())), 45 * (3 * 8 + 9))
    grown = sweep(logged, wider, fixed=fixed, replicates=3, store=store)
    assert calls() == 45
    assert grown.a.values.tolist() == [0, 0.1, 0.2, 0.3, 0.4]
    xr.testing.assert_identical(grown, sweep(logged, wider, fixed=fixed, replicates=3))

    aside = sweep(logged, {"a": [9], "b": ["x"]}, fixed=fixed, store=store)
    assert aside.y.shape == (1, 1, 1)
    whole = atrm.open_results(store)
    xr.testing.assert_equal(whole.sel(a=grown.a, b=grown.b).transpose(*grown.y.dims), grown)
    assert int(whole.y.count()) == status(store).done == 46
    assert status(store).pending == 6 * 4 * 3 - 46


def test_listed_points_cross_with_a_grid_and_extend(sweep, store, fixed, calls):
    points = [{"a": 2, "scale": 10}, {"a": 1}]
    results = sweep(logged, {"b": [None, 0.5, (1, 2)]}, points=points, fixed=fixed, store=store)
    assert results.y.dims == ("b", "point", "replicate")
    assert results.b.values.tolist() == ["None", "0.5", "(1, 2)"]
    assert (np.floor(results.y) == results.a * results.scale).all()
    more = sweep(logged, {"b": [(1, 2), None]}, points=[{"a": 3}, points[0]], fixed=fixed, store=store)
    assert (calls(), more.point.values.tolist(), more.a.values.tolist()) == (8, [0, 1], [3, 2])
    fresh, stored = replay(store, {"a": 2, "b": None}, 0, logged)
    assert fresh.y == stored.y == results.y.sel(b="None", point=0)
    with pytest.raises(atrm.InputError, match=r"Say which point.*a=2, scale=10"):
        replay(store, {"b": None}, 0, logged)


def test_a_change_is_refused_by_name_until_a_flag_says_what_to_do(sweep, store, fixed, calls, contents):
    same = {"experiment": logged, "vary": {"a": [1, 2]}, "fixed": fixed, "store": store}
    first, before = sweep(**same), contents(store)
    for change, message in [
        ({"experiment": other}, "code has changed(?s:.*)another store(?s:.*)accept_changed_code=True"),
        ({"fixed": fixed | {"scale": 2}}, "scale is 2, and was 1.0(?s:.*)overwrite=True"),
        ({"fixed": fixed | {"scale": np.ones(2)}}, "scale is <ndarray with digest"),
        ({"seed": 1}, "root seed is 1, and was 0"),
        ({"seed": 1, "accept_changed_code": True}, "root seed"),
        ({"vary": {"a": range(3, 5000)}, "replicates": 2001}, "Extended to hold both grids"),
    ]:
        with pytest.raises(atrm.InputError, match=message):
            sweep(**same | change)
    assert contents(store) == before

    accepted = sweep(**same | {"experiment": other, "vary": {"a": [1, 2, 3]}}, accept_changed_code=True)
    assert json.loads(accepted.accepted_changes) == [
        {"from": first.fingerprint, "to": accepted.fingerprint, "runs_done": 2}
    ]
    sweep(**same | {"experiment": other})
    assert calls() == 3

    sweep(**same, seed=1, overwrite=True)
    replaced = atrm.open_results(store)
    assert (calls(), replaced.a.size, "accepted_changes" in replaced.attrs) == (5, 2, False)
    assert (replaced.y != first.y).all()


def test_a_sweep_that_is_refused_by_its_runs_changes_nothing(sweep, store, contents):
    def refusing(seed, a):
        raise atrm.InputError("a is wrong.")

    sweep(lambda seed, a: {"y": a}, {"a": [1, 2]}, store=store)
    before = contents(store)
    for experiment, flag, message in [
        (lambda seed, a: {"y": a, "z": 1}, "accept_changed_code", "does not match"),
        (lambda seed, a: {"a": 1}, "overwrite", "also the name of a varied parameter"),
        (refusing, "overwrite", "a is wrong"),
    ]:
        with pytest.raises(atrm.InputError, match=message):
            sweep(experiment, {"a": [1, 2, 3]}, store=store, **{flag: True})
        assert contents(store) == before


@pytest.mark.parametrize("kind", ["file", "folder", "zarr"])
def test_a_path_that_holds_something_else_is_never_overwritten(kind, sweep, store, fixed, contents):
    if kind == "file":
        store.write_text("thesis")
    elif kind == "folder":
        store.mkdir()
        (store / "thesis.tex").write_text("thesis")
    else:
        xr.Dataset({"status": ("x", [1])}).to_zarr(store, consolidated=False)
    before = contents(store.parent)
    with pytest.raises(atrm.InputError, match="not an atrm store"):
        sweep(logged, fixed=fixed, store=store, overwrite=True)
    assert contents(store.parent) == before


def test_runs_cannot_affect_each_other_through_a_parameter(sweep):
    def appending(seed, items):
        items.append(seed)
        return len(items)

    assert (sweep(appending, fixed={"items": []}, replicates=30).value == 1).all()


def test_a_runs_warning_reaches_the_user_once(sweep):
    def coarse(seed):
        warnings.warn("dt is coarse", stacklevel=1)
        return 0

    with pytest.warns(UserWarning, match="dt is coarse") as caught:
        sweep(coarse, replicates=5)
    assert len(caught) == 1


def test_many_short_runs_share_tasks_and_files(sweep, store, client, capsys):
    def tasks():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = tasks()
    results = sweep(lambda seed, x: x + seed % 7, {"x": range(200)}, replicates=100, store=store, progress=True)
    assert (results.value == results.x + results.seed % 7).all()
    assert tasks() - before < 2000
    assert sum(path.is_file() for path in store.rglob("*")) < 20
    output = capsys.readouterr()
    assert output.out == ""
    assert output.err.splitlines()[0] == "20,000 runs to do"
    assert output.err.splitlines()[-1].startswith("20,000/20,000 runs done in ")


def test_bins_that_follow_a_swept_h_get_the_remedy(sweep):
    def spread(seed, h, bin_width=None):
        model = atrm.Model(size=(4, 2), diffusion={"A": 1}, initial=[atrm.Fill("A", 40)])
        return atrm.simulate(model, atrm.Lattice(h), [1], seed, bin_width, field=True)

    with pytest.raises(atrm.InputError, match="give simulate a bin_width"):
        sweep(spread, {"h": [0.5, 1]})
    field = sweep(spread, {"h": [0.5, 1]}, fixed={"bin_width": 1}).field
    assert field.dims == ("h", "replicate", "time", "species", "x", "y")
    assert field.sum(["x", "y"]).values.ravel().tolist() == [40, 40]


def test_a_run_cannot_change_the_next_runs_model(sweep):
    def doubling(seed, model):
        model.diffusion["A"] *= 2
        return model.diffusion["A"]

    fixed = {"model": atrm.Model(size=(1,), diffusion={"A": 1})}
    assert sweep(doubling, fixed=fixed, replicates=8).value.values.tolist() == [2] * 8


def test_a_fixed_tuple_is_replayed_as_one(sweep, store):
    def looked_up(seed, shapes):
        return {(1, 2): 3}[shapes[0]]

    sweep(looked_up, fixed={"shapes": [(1, 2)]}, store=store)
    assert replay(store, {}, 0, looked_up)[0].value == 3
