import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import atrm
from atrm.analysis.sensitivity import sensitivity
from atrm.analysis.sensitivity_figure import sensitivity_figure
from tests.verification.references.sobol_indices import ISHIGAMI, LINEAR, G, swept

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def results():
    return swept(LINEAR, 64, replicates=3, noise=0.2)


@pytest.fixture(scope="module")
def in_time(results):
    """Nothing at first, then x alone, then y alone."""
    course = xr.concat([0 * results.x + 0.1, results.x, results.y], "time").assign_coords(time=[0, 1, 2])
    return results.assign(value=(0 * results.value + course).transpose(..., "time"))


@pytest.mark.parametrize("known", [ISHIGAMI, G, LINEAR])
def test_known_indices_are_found(known):
    found = sensitivity(swept(known, 2048), "value")
    assert found.parameter.values.tolist() == ["x", "y", "z"]
    assert found["first"].values == pytest.approx(known.first, abs=0.02)
    assert found.total.values == pytest.approx(known.total, abs=0.02)
    assert (found.noise, found.blocks, found.blocks_lost) == (0, 2048, 0)


@pytest.mark.parametrize("paired", ["", "xz"])
def test_noise_is_taken_out_and_reported(paired):
    found = sensitivity(swept(ISHIGAMI, 4096, 3, noise=0.5, paired=paired), "value")
    # Left in, the noise of these means would raise a total index by up to 0.19. Standard errors are below 0.02.
    assert found["first"].values == pytest.approx(ISHIGAMI.first, abs=0.07)
    assert found.total.values == pytest.approx(ISHIGAMI.total, abs=0.07)
    assert found.noise == pytest.approx(0.5, abs=0.03)


def test_what_the_replicates_cannot_show_is_said(results):
    with pytest.warns(RuntimeWarning, match="cannot be taken out"):
        assert np.isnan(sensitivity(results.isel(replicate=0), "value").noise)
    with pytest.warns(RuntimeWarning, match="too narrow"):
        sensitivity(swept(LINEAR, 64, 2, noise=0.01, paired="xyz"), "value")
    with pytest.warns(RuntimeWarning, match="lost in its noise"):
        assert not np.isfinite(sensitivity(swept(LINEAR, 64, noise=0.9999), "value").total_high).any()
    with pytest.warns(RuntimeWarning, match="is nil"):
        assert sensitivity(results.assign(value=0 * results.value + 0.1), "value").total.isnull().all()


def test_rows_are_known_by_their_values(results):
    shuffled = results.isel(point=np.random.default_rng(0).permutation(results.sizes["point"]))
    assert sensitivity(shuffled.transpose("replicate", "point"), "value").identical(sensitivity(results, "value"))
    with pytest.warns(RuntimeWarning, match="only 32 blocks"):
        half = sensitivity(results.isel(point=slice(160)), "value")
    assert half.blocks == 32
    with pytest.warns(RuntimeWarning) as said:
        assert sensitivity(results.isel(point=slice(163)), "value").identical(half)
    assert "32 of the design's 64 blocks are not whole" in str(said[0].message)


def test_a_discrete_parameter_whose_rows_repeat_is_analysed():
    known = LINEAR._replace(ranges=LINEAR.ranges | {"z": stats.bernoulli(0.5)})
    found = sensitivity(swept(known, 256), "value")
    assert found.total.values == pytest.approx(np.array([9, 4, 3]) / 16, abs=0.02)


def test_a_bad_run_costs_its_own_block(results):
    damaged = results.copy(deep=True)
    damaged.status[0, 0], damaged.status[7, 2], damaged.value[14, 1] = 2, 0, np.inf
    with pytest.warns(RuntimeWarning, match="3 of the 64 blocks are left out"):
        found = sensitivity(damaged, "value")
    assert (found.blocks, found.blocks_lost) == (61, 3)
    with pytest.warns(RuntimeWarning, match="only 61 blocks"):
        xr.testing.assert_allclose(found.total_low, sensitivity(results.isel(point=slice(15, None)), "value").total_low)


def test_under_a_precision_the_replicates_that_every_point_has_are_used(results):
    uneven = results.copy(deep=True).assign_attrs(precision=json.dumps({"least": 2}))
    uneven.status[::2, 2] = 0
    assert sensitivity(uneven, "value").identical(sensitivity(results.isel(replicate=[0, 1]), "value"))


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e150), (0, -1e-150)])
def test_the_outputs_size_does_not_matter(results, offset, scale):
    moved = sensitivity(results.assign(value=offset + scale * results.value), "value")
    xr.testing.assert_allclose(moved, sensitivity(results, "value"), atol=1e-6)


def test_an_outputs_dimensions_are_kept(in_time):
    found = sensitivity(in_time, "value")
    assert (found.total.dims, found.noise.dims) == (("parameter", "time"), ("time",))
    np.testing.assert_allclose(found.total, [[np.nan, 1, 0], [np.nan, 0, 1], [np.nan, 0, 0]], atol=0.05)


def test_results_that_cannot_be_analysed_are_refused(results):
    for bad, message in [
        (results.drop_vars("point"), "no sensitivity design"),
        (results.drop_vars("y"), "lost the coordinate 'y'"),
        (results.isel(point=slice(None, None, 2)), "only 0 of the design's 64"),
        (results.assign(status=0 * results.status), "Finish the sweep"),
        (results.expand_dims(noise=[1]), "results.rename"),
    ]:
        with pytest.raises(atrm.InputError, match=message):
            sensitivity(bad, "value")


def test_the_figure_has_bars_or_curves(results, in_time):
    (ax,) = sensitivity_figure(results, "value").axes
    found = sensitivity(results, "value")
    assert [bar.get_width() for bar in ax.patches] == [*found["first"].values, *found.total.values]
    figure = sensitivity_figure(in_time.expand_dims(method=["a", "b"]), "value")
    assert [ax.get_title() for ax in figure.axes] == ["method = a"] * 2 + ["method = b"] * 2
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), sensitivity(in_time, "value").total[0])
