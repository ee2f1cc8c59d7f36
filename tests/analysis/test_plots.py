import io

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import atrm
from atrm.analysis.defaults import default_figures
from atrm.analysis.figures import compose
from atrm.analysis.tables import summary_rows

pytestmark = pytest.mark.filterwarnings("error")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_colour_shows_means_in_per_cent_on_a_scale_centred_on_zero(results, ax):
    trm = results.sel({"method": "trm"})
    assert atrm.plot.colour(trm, "mean_error", "h", "step", ax=ax) is ax
    mesh = ax.collections[0]
    np.testing.assert_allclose(mesh.get_array(), 100 * trm.mean_error.mean("replicate").T, atol=1e-12)
    assert mesh.get_clim() == pytest.approx((-2.999, 2.999))
    assert mesh.colorbar.ax.get_ylabel() == "mean error (%)"
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_ylabel(), ax.get_yscale()) == (
        "h",
        "linear",
        "step",
        "log",
    )
    np.testing.assert_allclose(ax.get_yticks(), np.sqrt(2 * results.dt))


def test_colour_leaves_failed_points_blank_and_sorts_its_axes(results, ax):
    results.status[0, 0, 1] = 2
    atrm.plot.colour(results.isel(method=[0], h=[2, 0, 1]), "step", x="h", ax=ax)
    mesh = ax.collections[0]
    assert np.argwhere(mesh.get_array().mask).tolist() == [[1, 0]]
    assert mesh.get_cmap().name == "viridis"


@pytest.mark.parametrize(("error", "half"), [("sd", 0.1), ("sem", 0.1 / 3**0.5), ("ci", 0.4302653 / 3**0.5)])
def test_error_bars_have_the_length_asked_for(results, ax, error, half):
    atrm.plot.errorbars(results.sel(dt=0.1), "mean_error", error=error, ax=ax)
    assert legend(ax) == ["trm", "atrm"]
    bar = ax.containers[1].lines[2][0].get_segments()[0]
    np.testing.assert_allclose(bar, [[0.1, 1 - half], [0.1, 1 + half]], rtol=1e-6)


def test_lines_and_scatter_draw_the_means(results, ax):
    trm = results.sel({"method": "trm"})
    means = 100 * trm.mean_error.mean("replicate")
    atrm.plot.lines(trm, "mean_error", "dt", "h", ax=ax)
    np.testing.assert_allclose(ax.lines[2].get_ydata(), means[2])
    ax.clear()
    atrm.plot.scatter(trm, "mean_error", "gap", "h", ax=ax)
    expected = np.column_stack([trm.gap[..., 0].values.ravel(), means.values.ravel()])
    np.testing.assert_allclose(ax.collections[0].get_offsets(), expected, atol=1e-12)
    np.testing.assert_allclose(ax.collections[0].get_array(), np.repeat(results.h.values, 4))


def test_without_axes_a_plot_makes_its_own(results):
    ax = atrm.plot.errorbars(results.isel(h=0, dt=0), "mean_error")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["trm", "atrm"]
    pyplot.close(ax.figure)


def test_profile_changes_colour_at_the_interface(run, ax):
    atrm.plot.profile(run, 0.3, ax=ax)
    lattice, particles = (patch.get_data() for patch in ax.patches)
    assert lattice.edges.tolist() == [0, 1, 1.25, 1.25, 1.25]
    assert particles.edges.tolist() == [1.25, 1.25, 2, 3, 4]
    assert particles.values.tolist() == [4, 3, 2, 1]
    assert legend(ax) == ["lattice", "particles", "interface", "mean field"]
    ax.clear()
    assert legend(atrm.plot.profile(run, 0.1, ax=ax)) == ["particles", "mean field"]


def test_profile_takes_a_finished_replicate_and_outlines_species(run, ax):
    scale = xr.DataArray([[np.nan, np.nan], [1, 2]], dims=("replicate", "species"), coords={"species": ["A", "B"]})
    atrm.plot.profile(run.assign(profile=run.profile * scale, status=("replicate", [2, 1])), ax=ax)
    assert legend(ax)[:3] == ["A", "B", "lattice"]
    assert ax.patches[1].get_data().values.tolist() == [8, 6, 4, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("mean_error", "h", "dt"), r"results.sel\({'method': 'trm'}\)"),
        (("mean_error", "h", "gap"), "changes with h and dt"),
        (("mean_error", "dt", "step"), "Choose different ones"),
        (("mean_error", "h", "dtt"), "Did you mean 'dt'"),
    ],
)
def test_a_plot_says_what_it_cannot_show(results, ax, arguments, message):
    with pytest.raises(atrm.InputError, match=message):
        atrm.plot.colour(results, *arguments, ax=ax)


def test_panels_share_one_colour_scale(results):
    first, second, bar = compose(results, "mean_error", labels={"h": "size"}, x="h", y="dt").axes
    assert (first.get_title(), second.get_title()) == ("method = trm", "method = atrm")
    assert first.collections[0].get_clim() == second.collections[0].get_clim() == pytest.approx(bar.get_ylim())
    assert first.get_xlabel() == "size"
    assert "long_name" not in results.h.attrs


def test_panels_are_selected_forgivingly_and_empty_ones_left_out(results):
    results.status[:, 1] = 0
    figure = compose(
        results, "mean_error", select={"h": [0.1, 0.2, 0.1 + 0.2], "method": ["ATRM"]}, x="dt", hue="method"
    )
    assert [ax.get_title() for ax in figure.axes] == ["h = 0.1", "h = 0.3"]


def test_every_output_has_a_default_figure(results, run):
    for dataset in (results, results.isel(method=0, h=0, dt=0), run):
        figures = [compose(dataset, **figure) for figure in default_figures(dataset)]
        assert [figure.axes[0].has_data() for figure in figures] == [True] * 3


def test_users_text_is_not_read_as_mathematics(results):
    results = results.assign_coords(method=[r"$\oops$", "_hidden"])
    figure = compose(results, "step", select={"h": 0.1}, title="$1^^2$", labels={"dt": r"$\no$"})
    figure.savefig(io.BytesIO(), format="png")
    assert legend(figure.axes[0]) == [r"\$\oops\$", "_hidden"]


def test_listed_parameters_serve_as_axes_series_selections_and_captions(results, listed, ax):
    atrm.plot.errorbars(listed.sel(dt=0.1), "mean_error", "h", "method", ax=ax)
    assert legend(ax) == ["atrm", "trm"]
    means = [container.lines[0].get_ydata().astype(float) for container in ax.containers]
    np.testing.assert_allclose(means, [[np.nan, 0, np.nan], [0, -1, -2]], atol=1e-12)

    figure = compose(listed, "mean_error", select={"method": "trm"}, x="h", y="dt")
    expected = 100 * results.mean_error[0].mean("replicate").T
    np.testing.assert_allclose(figure.axes[0].collections[0].get_array(), expected, atol=1e-12)

    figure = compose(listed, "mean_error", "scatter", select={"h": 0.2}, x="dt")
    assert [ax.get_title() for ax in figure.axes] == ["h = 0.2, method = trm", "h = 0.2, method = atrm"]


@pytest.mark.parametrize(("options", "message"), [({"x": "h"}, "300 panels"), ({"hue": "dt"}, "'dt' has 300 values")])
def test_a_figure_too_crowded_to_read_is_refused(results, options, message):
    crowded = results.isel(dt=[0] * 300, method=[0] if "hue" in options else [0, 1])
    with pytest.raises(atrm.InputError, match=message):
        compose(crowded, "step", "errorbars", **options)


def test_a_parameter_may_share_its_name_with_a_statistic():
    values = np.arange(1, 4)[:, None, None] * 10 + np.array([0, 100])[:, None] + np.array([-0.5, 0.5])
    results = xr.Dataset(
        {"value": (("n", "sd", "replicate"), values), "status": (("n", "sd", "replicate"), np.ones((3, 2, 2), int))},
        coords={"n": [1, 2, 5], "sd": [7, 9]},
    )
    summary = atrm.summarize(results, "value")
    assert summary["sd"].dims == ("n_", "sd_")
    assert (summary["n"] == 2).all()
    assert [row[:3] for row in summary_rows(results, ["value"])][:2] == [["n", "sd", "n"], ["1", "7", "2"]]

    bars = atrm.plot.errorbars(results, "value", x="n", hue="sd").containers[1].lines[2][0].get_segments()
    assert bars[0] == pytest.approx(np.array([[1, 110 - 0.5**0.5], [1, 110 + 0.5**0.5]]))
    assert len(atrm.plot.scatter(results, "value", "n", "sd").collections[0].get_offsets()) == 6
    assert atrm.plot.colour(results, "value").get_xticks().tolist() == [1, 2, 5]  # and no value that was not run
    assert compose(results, "value", select={"sd": 9}).get_suptitle() == "sd = 9"


def test_a_decade_of_samples_has_plain_ticks():
    k = xr.DataArray(np.geomspace(0.5, 5, 20), dims="point", attrs={"scale": "log"})
    results = xr.Dataset({"peak": (("point", "replicate"), np.ones((20, 1)))}, {"k": k})
    ax = atrm.plot.scatter(results, "peak", "k")
    assert {"0.5", "1", "2", "5"} <= {text.get_text() for text in ax.get_xticklabels()}
    assert not any(text.get_text() for text in ax.get_xticklabels(minor=True))
