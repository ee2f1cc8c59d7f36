"""The uncertainties and verdicts of the claims table, on data whose truth is known."""

import numpy as np
import pytest
import xarray as xr
from claims import Above, Range
from estimates import Estimate, Line, mean, time_mean
from scaling import cutoff_speeds, dense_deficits, lattice_speed
from scipy.signal import lfilter


def assert_calibrated(estimates, truth):
    """Deviations from the truth, in stated errors, have mean 0 and variance 1."""
    deviations = np.array([(estimate.value - truth) / estimate.error for estimate in estimates])
    assert abs(deviations.mean()) < 4 / np.sqrt(len(deviations))
    assert abs(deviations.var() - 1) < 4 * np.sqrt(2 / len(deviations))


def test_time_mean_allows_for_correlation():
    # Samples 0.1 apart of molecules that decay at rate 10. Taken as independent, the variance would be 2.2.
    noise = lfilter([1], [1, -np.exp(-1)], np.random.default_rng(1).normal(size=(500, 7, 60)))[..., 20:]
    series = xr.DataArray(noise + np.arange(7)[:, None], dims=("trial", "point", "time"))
    assert_calibrated([time_mean(trial) for trial in series], 3)


def test_differences_between_points_are_not_taken_for_noise():
    values = np.random.default_rng(2).normal([[10], [30]], [[1], [3]], size=(300, 2, 2, 40))
    trials = xr.DataArray(values, dims=("trial", "side", "point", "replicate"))
    pairs = [(mean(trial[0]), mean(trial[1])) for trial in trials]
    assert_calibrated([a - b for a, b in pairs], 0)
    assert_calibrated([a / b for a, b in pairs], 1)


def test_a_fit_recovers_its_line():
    x, errors = np.linspace(1, 2, 200), np.linspace(0.1, 1, 200)
    lines = [Line.fit(x, y, errors) for y in np.random.default_rng(3).normal(3 * x + 1, errors, (500, 200))]
    assert_calibrated([line.slope for line in lines], 3)
    assert_calibrated([line.at(4) for line in lines], 13)


@pytest.mark.parametrize(
    ("claim", "value", "verdict"),
    [
        (Range(-2.5, -1.5), -0.7, "**disagrees**"),
        (Range(-2.5, -1.5), -1.3, "agrees"),
        (Range(0, 0), -0.4, "**disagrees**"),
        (Above(1), 1.4, "agrees"),
        (Above(1), 1.2, "**not seen**"),
        (Above(1), 0.6, "**disagrees**"),
    ],
)
def test_verdicts(claim, value, verdict):
    assert claim.verdict(Estimate(value, 0.1)) == verdict


def test_the_cutoff_equation_has_both_known_limits():
    early, late = cutoff_speeds(np.array([1e6, np.inf]), [(10, 30), (60, 80)])
    # The grid shifts both speeds by about 0.01, and Brunet and Derrida's law has terms in 1/ln³ N.
    assert late[0] == pytest.approx(2 - np.pi**2 / np.log(1e6) ** 2, abs=0.02)
    assert late[1] - early[1] == pytest.approx(1.5 / 20 * (np.log(30 / 10) - np.log(80 / 60)), rel=0.2)


def test_a_deficit_allows_for_the_share_of_the_edge_that_is_lattice():
    excess = lattice_speed(0.1) - 2
    assert excess == pytest.approx(0.1**2 / 12, rel=0.01)
    time = xr.DataArray([150, 400, 650], {"time": [150, 400, 650]})
    grid = {"method": ["mosaic", "lattice"], "molecules": [40, 40**2]}
    runs = xr.Dataset({"position": 1.9 * time, "speed": 1.9}, grid, {"fixed": '{"h": 0.1}'})
    table = dense_deficits(runs).transpose("method", "molecules")
    np.testing.assert_allclose(table["deficit"], 0.1 + excess * np.array([[0, 0.5], [1, 1]]))
