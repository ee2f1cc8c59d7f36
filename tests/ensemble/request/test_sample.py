import numpy as np
import pandas as pd
import pytest
from scipy import stats

import atrm
from atrm.ensemble.inspection import preview, replay, status
from atrm.ensemble.request.sample import Sample
from atrm.ensemble.sweep import plan_sweep

RANGES = {"k": (0.1, 10, "log"), "D": (1, 2)}


def frame(*arguments, **options):
    return pd.DataFrame(list(Sample(*arguments, **options)))


def noisy(seed, k=1.0, D=1.0, gain=1):
    if k < 0:
        raise ValueError(f"k is {k}")
    return gain * np.log(k) + D + 0.1 * np.random.default_rng(seed).normal()


@pytest.mark.parametrize("design", ["sobol", "lhs"])
def test_each_stratum_of_each_range_has_one_point(design):
    points = frame(RANGES | {"x": stats.norm(3, 2), "count": stats.randint(1, 5)}, 64, design)
    for shares in ((np.log10(points.k) + 1) / 2, points.D - 1, stats.norm(3, 2).cdf(points.x)):
        assert sorted((64 * shares).astype(int)) == list(range(64))
    assert points["count"].dtype.kind == "i"
    assert points["count"].value_counts().to_dict() == dict.fromkeys([1, 2, 3, 4], 16)
    assert abs(points.corr("spearman").values[np.triu_indices(4, 1)]).max() < 0.4


def test_scrambling_keeps_sobol_points_a_net():
    points = frame({"a": (0, 1), "b": (0, 1)}, 64)
    assert (np.histogram2d(points.a, points.b, 8, [(0, 1)] * 2)[0] == 1).all()


def test_the_points_never_change():
    """Stores resume by these values."""
    assert frame(RANGES, 2).values.tolist() == [[9.286326058, 1.765759582], [0.7864090298, 1.23309767]]
    assert frame(RANGES, 2, "lhs").values.tolist() == [[1.723352246, 1.936925403], [0.1988591927, 1.334747256]]
    assert frame(dict(reversed(RANGES.items())), 8)[["k", "D"]].equals(frame(RANGES, 8))
    assert not frame(RANGES, 8, seed=1).isin(frame(RANGES, 8)).any(axis=None)


@pytest.mark.parametrize("design", ["sobol", "sensitivity"])
def test_doubling_keeps_every_point(design):
    assert list(Sample(RANGES, 16, design))[: len(small := Sample(RANGES, 8, design))] == list(small)


def test_a_size_that_is_no_power_of_two_gets_a_word():
    with pytest.warns(RuntimeWarning, match="64 or 128"):
        assert len(list(Sample(RANGES, 100))) == 100


@pytest.mark.filterwarnings("ignore:With only")
def test_a_stored_design_doubles_and_is_analysed_among_other_points(sweep, store):
    def run(points):
        return sweep(noisy, {"gain": [0, 1]}, points=points, replicates=2, store=store)

    ranges = RANGES | {"k": ("6 /min", "10 /s", "log")}
    small, large = (Sample(ranges, n, "sensitivity") for n in (16, 32))
    before = atrm.sensitivity(run(small), "value")
    plan = plan_sweep(noisy, {"gain": [0, 1]}, points=large, replicates=2, store=store)
    assert preview(plan).to_do == 4 * len(small)
    after = atrm.sensitivity(run(large), "value")
    run(Sample(ranges, 4, "lhs"))
    assert atrm.sensitivity(run(small), "value").identical(before)
    stored = atrm.open_results(store)
    assert atrm.sensitivity(stored, "value").identical(after)
    assert (stored.k.units, stored.k.scale, stored.D.scale) == ("1/min", "log", "linear")
    assert after.total.sel(parameter="k").values == pytest.approx([0, 0.95], abs=0.1)


def test_a_studys_table_gives_the_same_points():
    ranges = {"k": [0.1, "10", "Log"], "n": {"distribution": "randint", "low": 1, "high": 9}, "h": {"values": [1, 0.5]}}
    halves = stats.rv_discrete(values=([0.5, 1], [0.5, 0.5]))
    expected = list(Sample({"k": RANGES["k"], "n": stats.randint(1, 9), "h": halves}, 8, "lhs"))
    assert list(Sample.from_table({"n": 8, "design": "LHS", "ranges": ranges})) == expected
    table = {"n": 1, "x": {"distribution": "uniform", "loc": 1, "units": "mm"}}
    assert 1000 < next(iter(Sample.from_table(table)))["x"] < 2000


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"n": 4, "k": [2, 1]}, "low end first"),
        ({"n": 4, "k": [1, 1]}, "fix the parameter"),
        ({"n": 4, "k": [0, 1, "log"]}, "both ends above zero"),
        ({"n": 4, "k": [1, 2, 4]}, r"Give \(low, high\)"),
        ({"n": 4, "k": [1, 2, "lg"]}, "Did you mean 'log'"),
        ({"n": 4, "k": [1, float("inf")]}, "a finite number"),
        ({"n": 4, "k": ["1 um", "2 s"]}, "a length"),
        ({"n": 4, "k": ["1 um", 2]}, "2 has no unit"),
        ({"n": 4, "k": {"distribution": "normal"}}, "Did you mean 'norm'"),
        ({"n": 4, "k": {"distribution": "norm", "mean": 1}}, "takes loc, scale, not mean"),
        ({"n": 4, "k": {"distribution": "norm", "scale": -1}}, "Check its arguments"),
        ({"n": 4, "k": {"distribution": "norm", "loc": 1e9, "scale": 0.1}}, "Sample an offset"),
        ({"n": 4, "k": {"values": []}}, "list of numbers"),
        ({"n": 4, "k": 1}, r"k = \[low, high\]"),
        ({"k": [1, 2]}, "needs n"),
        ({"n": 0, "k": [1, 2]}, "1 or more"),
        ({"n": 2**40, "k": [1, 2]}, "Lower n"),
        ({"n": 4, "k": [1, 2], "design": "morris"}, "sobol, lhs, sensitivity"),
    ],
)
def test_a_bad_sample_is_refused(table, message):
    with pytest.raises(atrm.InputError, match=message):
        Sample.from_table(table)


def test_runs_that_differ_only_in_paired_parameters_share_a_seed(sweep, store):
    points = [{"k": k, "D": D} for k in (1, 2) for D in (1, 2)]
    results = sweep(noisy, {"gain": [1, 2]}, points=points, paired=["k", "gain"], replicates=2, store=store)
    seeds = results.seed.set_index(point=["k", "D"]).unstack("point")
    assert (seeds == seeds.isel(k=0, gain=0)).all()
    assert len(np.unique(seeds)) == 4
    fresh, stored = replay(store, {"k": 2, "D": 1, "gain": 2}, 1, noisy)
    assert fresh.value == stored.value
    with pytest.raises(atrm.InputError, match="paired"):
        sweep(noisy, {"gain": [1, 2]}, points=points, paired="k", replicates=2, store=store)
    with pytest.raises(atrm.InputError, match="in paired: 'D'"):
        sweep(noisy, {"k": [1, 2]}, fixed={"D": 1}, paired=["D"])


def test_paired_runs_keep_their_own_causes_of_failure(sweep, store):
    with pytest.warns(RuntimeWarning, match="failed"):
        sweep(noisy, {"k": [-2, -1, 1]}, paired="k", store=store)
    assert {f.parameters["k"]: f.cause[-2:] for f in status(store).failures} == {-2: "-2", -1: "-1"}
