"""A fixed parameter becomes a varied one, and the reverse."""

import json
import random

import numpy as np
import pytest
import xarray as xr

import atrm
from atrm._units import measure
from atrm.ensemble.inspection import preview, replay, status
from atrm.ensemble.request.units import WithUnit
from atrm.ensemble.store import results
from atrm.ensemble.sweep import plan_sweep

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def experiment(seed, a=1, b=10, c=(100, 200)):
    return {"total": a + b + np.sum(c), "noise": random.Random(seed).random()}


@pytest.fixture
def sweep(sweep_here, store):
    def run(new_runs, vary=None, **keywords):
        arguments = {"experiment": experiment, "vary": vary, "replicates": 2, "store": store} | keywords
        found = sweep_here(**arguments).compute()
        assert len(sweep_here.calls) == new_runs
        return found

    return run


def assert_sound(store):
    """Each run has its own seed, and the result of that seed and of its labels."""
    whole = atrm.open_results(store)
    assert np.unique(whole.seed).size == whole.seed.size
    for run in whole.to_dataframe().reset_index().query("status == 1").to_dict("records"):
        expected = experiment(**{name: run[name] for name in ("seed", "a", "b", "c") if name in run})
        assert expected == {name: run[name] for name in expected}


@pytest.mark.parametrize("fixed", [{}, {"b": 20}], ids=["default", "fixed"])
def test_a_parameter_goes_back_and_forth(fixed, sweep, sweep_here, store):
    value, first = fixed.get("b", 10), sweep(4, {"a": [1, 2]}, fixed=fixed)
    assert preview(plan_sweep(experiment, {"b": [5, value], "a": [1, 2]}, replicates=2, store=store)).to_do == 4
    wider = sweep(4, {"b": [5, value], "a": [1, 2]})
    assert wider.noise.dims == ("b", "a", "replicate")
    assert "b" not in json.loads(wider.fixed) | json.loads(wider.defaults)
    xr.testing.assert_equal(wider.sel(b=value, drop=True), first)
    xr.testing.assert_equal(wider.sel(b=[5]), sweep_here(experiment, {"b": [5], "a": [1, 2]}, replicates=2))

    back = sweep(0, {"a": [1, 2]}, fixed=fixed)
    xr.testing.assert_equal(back, first)
    assert [json.loads(back.attrs[k]) for k in ("fixed", "defaults")] == [fixed, json.loads(first.defaults)]
    aside = sweep(2, fixed={"a": 2, "b": 7})
    assert (aside.total.dims, aside.total.values.tolist()) == (("replicate",), [309, 309])
    xr.testing.assert_equal(sweep(0, {"b": [5, value], "a": [1, 2]}), wider)
    assert status(store).done == 10
    assert_sound(store)
    for b in (value, 5, 7):
        xr.testing.assert_equal(*replay(store, {"a": 2, "b": b}, 1, experiment))


@pytest.mark.parametrize("large", [False, True])
def test_points_gain_and_lose_parameters(large, sweep, store, request, monkeypatch):
    if large:
        request.getfixturevalue("as_if_large")
        monkeypatch.setattr(results, "_LARGEST_LOADED", 0)
    alone = sweep(2)
    listed = sweep(2, points=[{"a": 3}, {"a": 1}])
    xr.testing.assert_equal(listed.isel(point=1, drop=True), alone)
    wider = sweep(2, points=[{"a": 3, "b": 4}, {"a": 3, "b": 10}])
    assert wider.noise.isel(point=1).values.tolist() == listed.noise.isel(point=0).values.tolist()
    xr.testing.assert_equal(sweep(0, points=[{"a": 3}, {"a": 1}]), listed)
    grid = sweep(2, {"b": [4, 10], "a": [1, 3]})  # of parameters that the store lists
    assert (grid.total == grid.b + grid.a + 300).all()
    xr.testing.assert_equal(grid.sel(a=1, b=10, drop=True), alone)
    assert atrm.open_results(store).status.sizes == {"point": 4, "replicate": 2}
    assert_sound(store)


def test_a_varied_parameter_joins_the_points(sweep, store):
    grid = sweep(4, {"a": [1, 2]})
    listed = sweep(2, points=[{"b": 10, "a": 2}, {"b": 0, "a": 5}])
    assert listed.seed.isel(point=0).values.tolist() == grid.seed.sel(a=2).values.tolist()
    xr.testing.assert_equal(sweep(0, {"a": [1, 2]}), grid)
    assert_sound(store)


def test_a_value_that_is_not_on_the_new_axis_keeps_its_runs(sweep, store):
    first = sweep(2)
    assert sweep(4, {"c": [1, 2]}).c.values.tolist() == [1, 2]
    assert atrm.open_results(store).c.values.tolist() == ["(100, 200)", "1", "2"]
    xr.testing.assert_equal(sweep(0), first)


def test_an_object_is_labelled_by_its_digest(sweep, store):
    first = sweep(2, fixed={"c": np.ones(3)})
    sweep(4, {"c": [1, 2]})
    assert "ndarray" in atrm.open_results(store).c.values[0]
    xr.testing.assert_equal(sweep(0, fixed={"c": np.ones(3)}), first)
    assert (sweep(2, fixed={"c": np.ones(4)}).total == 15).all()
    with pytest.raises(atrm.InputError, match="'c' is an object"):
        replay(store, {"c": json.loads(first.fixed)["c"]}, 0, experiment)


def test_a_default_object_is_replayed(sweep, store):
    def shaped(seed, shape=np.sqrt):
        return shape(seed) if callable(shape) else shape

    first = sweep(2, experiment=shaped)
    sweep(2, {"shape": [1]}, experiment=shaped)
    xr.testing.assert_equal(*replay(store, json.loads(first.defaults), 0, shaped))


def test_other_changes_are_still_refused(sweep, store, contents):
    sweep(2, {"a": [1]})
    sweep(2, {"a": [1], "b": [10, 11]})
    before = contents(store)
    for change, message in [
        ({"vary": {"a": [1]}, "fixed": {"c": 3}}, r"c is 3, and was \[100, 200\]"),
        ({"vary": {"b": [1]}, "seed": 1}, "root seed"),
        ({"vary": {"b": [1]}, "paired": ["b"]}, "b is paired, and was not"),
        ({"vary": {"b": ["10"]}}, "reads alike"),
    ]:
        with pytest.raises(atrm.InputError, match=message):
            sweep(0, **change)
    assert contents(store) == before


def test_what_cannot_become_an_axis_is_refused(sweep):
    def loose(seed, h=1, **more):
        return {"h": h}

    sweep(2, experiment=loose)
    with pytest.raises(atrm.InputError, match="k is varied, and was not set"):
        sweep(0, {"k": [1]}, experiment=loose)
    with pytest.raises(atrm.InputError, match="returns something called 'h'"):
        sweep(0, {"h": [1]}, experiment=loose)


def test_a_fixed_parameter_can_become_a_paired_one(sweep, store):
    first = sweep(4, {"a": [1, 2]})
    paired = sweep(4, {"a": [1, 2], "b": [10, 20]}, paired=["b"])
    assert (paired.seed == first.seed).all()
    back = sweep(4, {"a": [1, 2]}, fixed={"b": 30})
    assert (back.seed == first.seed).all()
    assert ("paired" in back.attrs, json.loads(atrm.open_results(store).paired)) == (False, ["b"])


def test_units_follow_a_parameter_onto_its_axis(sweep, store):
    def timed(seed, wait=measure("wait", "2 s")):  # noqa: B008
        return wait

    seconds = [measure("wait", text) for text in ("2 s", "3 s")]
    first = sweep(2, experiment=timed)
    assert sweep(2, {"wait": seconds}, experiment=timed).wait.units == atrm.open_results(store).wait.units == "s"
    xr.testing.assert_equal(sweep(0, experiment=timed), first)
    assert (sweep(0, fixed={"wait": seconds[1]}, experiment=timed).value == 3).all()
    with pytest.raises(atrm.InputError, match="wait has no unit, and was in s: give it in s"):
        sweep(0, {"wait": [2]}, experiment=timed)


def test_a_model_files_parameter_is_varied_and_stated_in_any_unit(sweep, store, tmp_path):
    model = tmp_path / "decay.toml"
    model.write_text(
        'size = ["1 um"]\ndiffusion = { A = 0 }\nreactions = [{ equation = "A -> 0", rate = "k" }]\n'
        'initial = [{ species = "A", count = 100 }]\n[parameters]\nk = "6 /min"\n'
    )
    same, fixed = {"experiment": str(model)}, {"times": [5], "h": 1}
    first = sweep(2, fixed=fixed, **same)
    xr.testing.assert_equal(sweep(0, fixed=fixed | {"k": WithUnit(6, "1/min")}, **same), first)
    with pytest.raises(atrm.InputError, match="k has the unit 1/min, and was in 1/s"):
        sweep(0, fixed=fixed | {"k": WithUnit(7, "1/min")}, **same)
    wider = sweep(2, {"k": WithUnit([3, 6], "1/min")}, fixed=fixed, **same)
    xr.testing.assert_equal(wider.sel(k=6, drop=True), first)
    xr.testing.assert_equal(sweep(0, fixed=fixed, **same), first)
    assert sweep(0, fixed=fixed | {"k": WithUnit(0.05, "1/s")}, **same).total.equals(wider.total.sel(k=3, drop=True))
    fresh, stored = replay(store, {"k": 6}, 1)
    assert fresh.total.equals(stored.total)


def test_paired_runs_keep_their_own_causes_of_failure(client, store):
    def failing(seed, a):
        raise ValueError(a)

    with pytest.warns(RuntimeWarning):
        atrm.sweep(failing, {"a": [1, 2]}, paired=["a"], store=store, client=client, progress=False)
    assert [(f.cause, f.parameters) for f in status(store).failures] == [(f"ValueError: {a}", {"a": a}) for a in (1, 2)]
