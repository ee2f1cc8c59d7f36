"""The figures and table of a sweep of simulations, and figures with many series."""

import io
from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import atrm
from atrm.analysis.defaults import default_figures
from atrm.analysis.figures import compose
from atrm.analysis.tables import default_table, write_summary
from tests.verification.references import sobol_indices

pytestmark = pytest.mark.filterwarnings("error")


def figures(results, **choices):
    described = default_figures(results, choices)
    return {figure.pop("name", figure.get("variable", "kymograph")): compose(results, **figure) for figure in described}


def over(run, **sizes):
    """One run at every point of a grid."""
    results = run.expand_dims({name: np.arange(size) for name, size in {**sizes, "replicate": 1}.items()})
    return results.assign(status=xr.ones_like(results["interface"].isel(time=0, drop=True), int))


def test_a_sweep_of_simulations_shows_totals_and_fields(box, swept):
    drawn = figures(swept)
    assert list(drawn) == ["total", "final-total", "field"]
    b = drawn["total"].axes[1]
    assert (b.get_title(), b.get_xlabel()) == ("species = B", "time (s)")
    np.testing.assert_allclose([line.get_ydata() for line in b.lines], np.outer([2, 4], box.total[:, 1]))
    final = drawn["final-total"]
    assert (final.get_suptitle(), final.axes[0].get_xlabel()) == ("time = 4 s", "k (1/s)")
    np.testing.assert_allclose(
        final.axes[0].lines[0].get_ydata()[:2].astype(float), np.outer([2, 4], box.total[2, 0])[:, 0]
    )


def test_the_default_figures_follow_what_is_chosen(box, swept):
    drawn = figures(swept, k="2", species="b", z="0")
    np.testing.assert_allclose(drawn["total"].axes[0].lines[0].get_ydata(), 4 * box.total[:, 1])
    np.testing.assert_allclose(drawn["field"].axes[0].collections[0].get_array().T, 4 * box.field[2, 1, :, :, 0])


def test_one_run_has_figures_and_a_well_mixed_one_only_totals(box):
    assert list(figures(box.drop_vars(["field", "lattice_share"]))) == ["total", "profile"]
    assert list(figures(box[["total", "interface"]])) == ["total"]
    (once,) = figures(box[["total"]].isel(time=[1])).values()
    assert (once.get_suptitle(), once.axes[0].get_xlabel()) == ("time = 1 s", "species")
    long = box.isel(time=[0] * 10, species=[0]).assign_coords(time=range(10))
    assert list(figures(long)) == ["total", "field", "kymograph"]


def test_any_number_of_parameters_leaves_room_for_the_figures(box, monkeypatch):
    monkeypatch.setattr("atrm.analysis.defaults._COMFORTABLE", 4)
    drawn = figures(over(box.isel(z=0, species=[0]), a=5, b=2, c=2, d=2, e=3, f=2))
    assert list(drawn) == ["total", "final-total", "field"]
    assert drawn["field"].get_suptitle() == "c = 1, d = 1, e = 2, f = 1"
    assert drawn["field"].axes[0].get_title().replace("\n", " ") == "species = A, a = 0, b = 0, time = 4 s"


def test_a_sample_is_drawn_against_each_parameter_on_its_own_scale(box, monkeypatch):
    monkeypatch.setattr("atrm.analysis.defaults._COMFORTABLE", 2)
    values = np.random.default_rng(0).uniform(1, 3, (2, 40))
    coords = {"D": ("point", values[0], {"scale": "linear"}), "k": ("point", values[1], {"scale": "log"})}
    results = over(box[["total", "interface"]], point=40).assign_coords(coords)
    scalar = results.assign(speed=results.status * results.k)
    for figure in compose(scalar, **default_figures(scalar)[0]), figures(results)["final-total"]:
        assert [(ax.get_xlabel(), ax.get_xscale()) for ax in figure.axes] == [("D", "linear"), ("k", "log")]
    ax = compose(scalar, "speed", "scatter", x="D", hue="k").axes[0]
    assert type(ax.collections[0].norm).__name__ == "LogNorm"


def test_a_sensitivity_design_gets_its_indices():
    figure = figures(sobol_indices.swept(sobol_indices.LINEAR, 64))["value-sensitivity"]
    assert figure.get_suptitle().startswith("Sensitivity of value")


def test_the_table_gives_each_species_in_time(box, swept):
    description, (heading, *rows) = default_table(swept)
    assert description.startswith("molecules of each species")
    assert heading == ["k (1/s)", "time (s)", "n", "A", "B"]
    assert [row[:3] for row in rows] == [[k, time, n] for k, n in ("12", "22", "30") for time in "014"]
    mean, error = map(float, rows[5][3].split("±"))
    assert (mean, error) == pytest.approx(np.array([4, 2]) * box.total[2, 0].item(), abs=5)


def test_csv_gives_units_in_columns_of_their_own(swept):
    write_summary(swept, "profile", text := io.StringIO())
    heading, first = text.getvalue().splitlines()[:2]
    assert heading == "k,time,species,x,mean,sd,sem,ci_low,ci_high,n,k_units,time_units,x_units,units"
    assert first.endswith(",2,1/s,s,µm,molecules/µm³")


@pytest.fixture
def crowd():
    names, numbers = [f"species {i}" for i in range(30)], np.geomspace(1, 100, 30)
    values = np.arange(30)[:, None] + np.arange(30) / 30
    return xr.Dataset({"profile": (("species", "x"), values)}, {"species": names, "x": numbers})


@pytest.mark.parametrize("kind", ["lines", "errorbars", "scatter", "profile"])
def test_thirty_labels_look_different_and_their_legend_hides_nothing(crowd, kind):
    ax = getattr(atrm.plot, kind)(crowd, *([] if kind == "profile" else ["profile", "x", "species"]))
    ax.figure.draw_without_rendering()
    key = ax.get_legend()
    looks = {(line.get_color(), line.get_marker(), str(line._unscaled_dash_pattern)) for line in key.legend_handles}
    assert len(looks) == 30
    assert not key.get_window_extent().overlaps(ax.bbox)
    assert ax.figure.bbox.contains(*key.get_window_extent().max) and key.get_window_extent().y0 > 0
    assert ax.bbox.width > 4.5 * ax.figure.dpi
    pyplot.close(ax.figure)


def test_thirty_numbers_get_a_colour_bar(crowd, ax):
    atrm.plot.lines(crowd.assign_coords(species=range(30)), "profile", "species", "x", ax=ax)
    (bar,) = ax.child_axes
    assert (ax.get_legend(), bar.get_ylabel(), bar.get_yscale()) == (None, "x", "log")
    assert (np.diff([line.get_color()[1] for line in ax.lines]) > 0).all()  # ever greener


@pytest.mark.parametrize("axis", "xy")
def test_thirty_names_along_an_axis_do_not_overlap(crowd, axis):
    figure = compose(crowd, "profile", "colour", **{axis: "species"})
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in getattr(figure.axes[0], f"get_{axis}ticklabels")()]
    assert len(boxes) == 30
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
