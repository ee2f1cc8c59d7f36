import csv
import io

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import atrm
from atrm.analysis.tables import plus_minus, summary_rows, write_csv

pytestmark = pytest.mark.filterwarnings("error")


def replicates(values, status=None):
    return xr.Dataset({"value": ("replicate", values), "status": ("replicate", status or [1] * len(values))})


@pytest.mark.parametrize("confidence", [0.95, 0.5])
def test_summary_agrees_with_scipy(confidence):
    values = 1e6 + np.random.default_rng(1).normal(size=7)
    summary = atrm.summarize(replicates(values), "value", confidence=confidence)
    low, high = stats.t.interval(confidence, 6, values.mean(), stats.sem(values))
    assert list(summary) == ["mean", "sd", "sem", "ci_low", "ci_high", "n"]
    expected = [values.mean(), values.std(ddof=1), stats.sem(values), low, high, 7]
    np.testing.assert_allclose(summary.to_dataarray(), expected, rtol=1e-12)


def test_only_finished_runs_with_a_number_count():
    summary = atrm.summarize(replicates([0, 2, 100, 100, np.nan], status=[1, 1, 0, 2, 1]), "value")
    assert (summary["mean"], summary["n"]) == (1, 2)


@pytest.mark.parametrize(
    ("values", "status", "mean", "n"),
    [([3.0], [1], 3, 1), ([3.0, 4.0], [0, 2], np.nan, 0), ([np.inf, 1.0], [1, 1], np.inf, 2)],
)
def test_a_spread_that_does_not_exist_is_nan(values, status, mean, n):
    summary = atrm.summarize(replicates(values, status), "value")
    np.testing.assert_array_equal(summary.to_dataarray(), [mean, *[np.nan] * 4, n])


def test_an_output_keeps_its_own_dimensions(run):
    summary = atrm.summarize(run, "profile")
    np.testing.assert_array_equal(summary["mean"], run.profile)
    assert (summary["n"] == 1).all()


def test_bad_arguments_are_named(results):
    with pytest.raises(atrm.InputError, match="Did you mean 'mean_error'"):
        atrm.summarize(results, "mean_eror")
    with pytest.raises(atrm.InputError, match="confidence = 95"):
        atrm.summarize(results, "step", confidence=95)
    with pytest.raises(atrm.InputError, match="not a DataArray"):
        atrm.summarize(results.step, "step")


def table(results, variable):
    file = io.StringIO()
    write_csv(atrm.summarize(results, variable), file)
    return list(csv.DictReader(io.StringIO(file.getvalue(), newline="")))


def test_csv_has_every_point_with_every_digit(results):
    results.status[0, 0, 0] = 2
    rows = table(results, "mean_error")
    assert len(rows) == 24
    assert (rows[0]["n"], rows[0]["mean"]) == ("0", "")
    for row in rows[1:]:
        point = results.mean_error.loc[row["method"], float(row["h"]), float(row["dt"])]
        assert float(row["mean"]) == point.sum() / 3


def test_csv_text_cannot_become_a_formula():
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", 'a,"=b"', "a\r=b"]
    results = xr.Dataset({"value": ("=name", [-1.0] * 8)}, coords={"=name": names})
    rows = table(results, "value")
    assert [row["'=name"] for row in rows] == [*("'" + name for name in names[:6]), 'a,"=b"', "a\n=b"]
    assert rows[0]["mean"] == "-1.0"


def test_printed_summary_leaves_out_points_never_tried(results):
    results.status[1] = 0
    results.status[0, 0, 0, 0] = 2
    heading, first, *rest = summary_rows(results, ["mean_error"])
    assert heading == ["method", "h", "dt", "n", "mean_error"]
    assert first == ["trm", "0.1", "0.0001", "2", "-0.00949 ± 0.00050"]
    assert len(rest) == 11


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.6554, 0.0123, "1.655 ± 0.012"),
        (38512.3, 912, "3.851e+04 ± 9.1e+02"),
        (1.234e-9, 1.1e-11, "1.234e-09 ± 1.1e-11"),
        (1.908, 1e-17, "1.908"),
        (2.0, np.nan, "2"),
        (np.nan, np.nan, "-"),
    ],
)
def test_digits_follow_the_uncertainty(value, error, text):
    assert plus_minus(value, error) == text


def test_tables_give_the_parameters_of_listed_points(listed):
    row = table(listed, "gap")[3]
    assert (row["dt"], row["point"], row["method"], row["h"]) == ("0.0001", "3", "atrm", "0.2")
    assert float(row["mean"]) == pytest.approx(0.1999)
    assert list(summary_rows(listed, ["gap"]))[4] == ["0.0001", "3", "0.2", "atrm", "3", "0.1999"]
