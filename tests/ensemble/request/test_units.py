import pytest
from pint import UnitRegistry

import atrm
from atrm._units import Dimension, Measured
from atrm.ensemble.inspection import replay
from atrm.ensemble.request.units import WithUnit
from atrm.ensemble.sweep import plan_sweep


@pytest.fixture(scope="module")
def quantity():
    return UnitRegistry().Quantity


def received(seed, k, times=()):
    return {"rate": k, "power": k.dimension.time, "last": max(times, default=0)}


def declaring(seed, k, times=()):
    return k


declaring._units = {"k": "1/min", "times": "ms"}


def request(experiment=received, **arguments):
    return plan_sweep(experiment, **arguments).request


def test_an_axis_keeps_the_users_unit_and_runs_get_micrometres_and_seconds(sweep, store, quantity):
    fixed = {"times": WithUnit([1, 2], "min")}
    results = sweep(received, {"k": [quantity(60, "1/min"), quantity(2, "1/s")]}, fixed=fixed, store=store)
    for each in (results, atrm.open_results(store)):
        assert (each.k.values.tolist(), each.k.units) == ([60, 120], "1/min")
        assert each.rate.values.ravel().tolist() == [1, 2]
        assert (each.power == -1).all() and (each["last"] == 120).all()
    for chosen in (120, quantity(2, "1/s")):
        fresh, stored = replay(store, {"k": chosen}, 0, received)
        assert fresh.rate == stored.rate == 2
        assert fresh["last"] == 120
    with pytest.raises(atrm.InputError, match="1/min"):
        sweep(received, {"k": quantity([60], "1/s")}, fixed=fixed, store=store)
    with pytest.raises(atrm.InputError, match="times"):
        sweep(received, {"k": quantity([60], "1/min")}, fixed={"times": WithUnit([1, 2], "s")}, store=store)


def test_every_way_to_give_values_takes_units(quantity):
    for arguments in (
        {"vary": {"k": quantity([1, 2], "1/s")}},
        {"vary": {"k": [Measured(2, Dimension(time=-1)), WithUnit(60, "/min")]}},
        {"points": [{"k": quantity(1, "1/s")}, {"k": quantity(120, "1/min")}]},
    ):
        grid = request(**arguments).grid
        assert (grid.axes[0].columns, grid.units) == ({"k": [1, 2]}, {"k": "1/s"})


def test_plain_numbers_are_in_the_declared_unit():
    asked = request(declaring, vary={"k": [30, "1 /s"]}, fixed={"times": [500, "2 s"]})
    assert (asked.grid.axes[0].columns, asked.units) == ({"k": [30, 60]}, {"k": "1/min", "times": "ms"})
    assert asked.arguments == {"times": [0.5, 2]}
    assert asked.arguments["times"][0].dimension == Dimension(time=1)


def test_text_and_fixed_quantities_are_left_alone(quantity):
    heat = quantity(300, "K")
    asked = request(vary={"k": ["1 /s"]}, fixed={"times": {"heat": heat, "wait": quantity(1, "min")}})
    assert (asked.grid.point_of(0), asked.units) == ({"k": "1 /s"}, {})
    assert asked.arguments == {"times": {"heat": heat, "wait": quantity(1, "min")}}


def test_the_check_before_the_runs_gets_units():
    seen = []

    def checked(seed, k, times):
        return k

    checked._check = lambda k, times: seen.append((k, k.dimension, times))
    request(checked, vary={"k": WithUnit(30, "1/min")}, fixed={"times": WithUnit(2, "ms")})
    assert seen == [(0.5, Dimension(time=-1), 0.002)]


@pytest.mark.parametrize(
    ("experiment", "values", "message"),
    [
        (received, [WithUnit(1, "1/s"), WithUnit(1, "um")], "dimension of µm.*a rate per time"),
        (received, [WithUnit(1, "1/s"), 2], "2 has no unit"),
        (received, [WithUnit(1, "furlongs a fortnight!")], "is not a unit for 'k'"),
        (declaring, [WithUnit(1, "um")], "a rate per time"),
    ],
)
def test_units_that_do_not_fit_are_refused(experiment, values, message):
    with pytest.raises(atrm.InputError, match=message):
        request(experiment, vary={"k": values})


def test_a_default_with_a_unit_keeps_its_runs_when_it_is_varied(sweep, store):
    one = Measured(1, Dimension(time=-1))

    def decay(seed, k=one):
        return k + seed % 1000

    decay._units = {"k": "1/min"}
    before = sweep(decay, store=store)
    assert replay(store, {}, 0, decay)[0].value == before.value
    assert sweep(decay, {"k": [60, 120]}, store=store).value.sel(k=60) == before.value
